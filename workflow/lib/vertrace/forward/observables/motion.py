"""The observable μ = (μ_α*, μ_δ), in mas/yr. A star at the distance s has

    μ ~ (1 − strays) Σ_e share_e N(A (v_e − v_☉), A Σ_e Aᵀ + error_scale² E) + strays × t(μ).

v_e and Σ_e are the mean and the covariance of the ellipsoid e of `model/kinematics.py`, and E is
the stated covariance of the errors. A projects a velocity on east and north, and divides it by
4.74047 s, so it is 0 for a quasar. The velocity along the line of sight is thereby integrated out
(Dehnen & Binney 1998, MNRAS 298, 387).

t is a wide Student's distribution on each axis. It takes runaway stars and wrong solutions, so that
none of them can pull a fit. The correlation of μ with the parallax is left out. Heights are from
the Sun, whose own is too small to matter here.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr
from typing_extensions import override

from vertrace._util import differences, sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.sky import KM_PER_S
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.grid import exp_or_zero
from vertrace.forward.observables.observable import Backpropagate, Measured, Unbinned
from vertrace.model import kinematics
from vertrace.model.galaxy import Galaxy
from vertrace.model.kinematics import NAMES, SHARES
from vertrace.model.observer import SUN_VELOCITY
from vertrace.model.space import Points
from vertrace.survey.spread import Spread

#: EDR3's errors in pmra and pmdec over that in parallax, on average (Gaia's performance pages).
_ERROR_RATIOS = np.array([1.03, 0.89])
#: The strays' scale is so many km/s and mas/yr, added in quadrature. Then their degrees of freedom.
_STRAY_SPEED, _STRAY_MOTION, _STRAY_FREEDOM = 100, 2, 4
_ROTATION = [NAMES.index(name) for name in ("v_phi", "v_phi_by_radius", "v_phi_by_height")]
_HEATING = [NAMES.index(name) for name in ("sigma_by_radius", "sigma_by_height")]
_ERROR_SCALE, _STRAYS = NAMES.index("error_scale"), NAMES.index("strays")
_DRAWN_AT_ONCE = 100_000
#: Nodes of the trapezoid rule for a standard normal. They serve correlations up to about 0.8.
_COMMON = np.linspace(-3.5, 3.5, 11)


class _Geometry(NamedTuple):
    """What no parameter changes. The last axis is that of the sources."""

    #: A, by (Galactic x, y or z; east or north), and A e_φ.
    projection: Array
    forwards: Array
    #: `kinematics.tensors`, projected.
    tensors: Array
    #: 1, ρ and ζ.
    gradient_axes: Array


class _Gaussians(NamedTuple):
    """The ellipsoids on the sky, by (component, ellipsoid, element, source)."""

    mean: Array
    #: The elements east², east × north and north²: without the errors, and with them.
    intrinsic: Array
    covariance: Array
    #: `kinematics.ellipsoids`, and by (component, 1, source) the factor on their dispersions.
    ellipsoids: Array
    heating: Array


class _Terms(NamedTuple):
    """Those of a density. C is an ellipsoid's covariance, and d the measurement less its mean."""

    gaussians: _Gaussians
    #: 1/det C, C⁻¹d by element, and share × N.
    inverse: Array
    pull: tuple[Array, Array]
    density: Array
    total: Array


class Motion(Unbinned):
    """The proper motion."""

    trait, axes = "motion", {"pmra": "mas/yr", "pmdec": "mas/yr"}

    @override
    def log_density(self, galaxy: Galaxy) -> Array:
        return np.log(self._terms(galaxy).total) * self._is_measured

    @override
    def with_gradient(self, chain: ChainRule) -> tuple[Array, Backpropagate]:
        terms = self._terms(chain.galaxy)
        return np.log(terms.total) * self._is_measured, partial(self._backpropagate, chain, terms)

    @override
    def draw(self, galaxy: Galaxy, component: Indices, rng: np.random.Generator) -> Measured:
        motion, errors = np.empty((2, len(self.sources))), self._errors
        for index in np.unique(component):
            members = np.flatnonzero(component == index)
            for some in np.array_split(members, 1 + len(members) // _DRAWN_AT_ONCE):
                stated = {name: column[some] for name, column in errors.items()}
                part = Motion(self.model, self.sources[some], None, stated)
                motion[:, some] = part._draw(galaxy.only(index), rng)
        return {"pmra": motion[0], "pmdec": motion[1], **errors}

    @override
    def probability(self, galaxy: Galaxy, edges: Mapping[str, Array]) -> Array:
        """Given one common normal variable t, the two axes are independent.

        So a rectangle's probability is a sum over t of products.
        """
        gaussians, limits = self._gaussians(galaxy), [edges[name] for name in self.axes]
        sigma = np.sqrt(gaussians.covariance[:, :, ::2])
        both = all(np.isfinite(ends).any() for ends in limits)
        correlation = both * gaussians.covariance[:, :, 1] / sigma.prod(axis=2)
        weights = np.exp(-((common := _COMMON if both else np.zeros(1)) ** 2) / 2)
        loading, strays = np.sqrt(np.abs(correlation)), galaxy.traits["motion"][0, :, _STRAYS]
        factors = []  # each by (component, source, term, bin)
        for axis, sign in enumerate([1, np.sign(correlation)]):
            t = (limits[axis] - gaussians.mean[:, :, axis, :, None]) / sigma[:, :, axis, :, None]
            t = t[..., None, :] - (sign * loading)[..., None, None] * common[:, None]
            below = ndtr(t / np.sqrt(1 - loading**2)[..., None, None]).swapaxes(1, 2)
            stray = stdtr(_STRAY_FREEDOM, limits[axis] / self._stray_scale[:, None, None])
            parts = (
                below.reshape(*below.shape[:2], -1, below.shape[-1]),
                stray + 0 * below[:, :, 0, :1],
            )
            factors.append(np.diff(np.concatenate(parts, axis=2)))
        shares = np.outer(1 - strays, np.outer(SHARES, weights / weights.sum()))
        shares = np.column_stack([shares, strays])[:, None, :, None]
        return (shares * factors[0]).swapaxes(2, 3) @ factors[1]

    @override
    def alike(self) -> Array:
        """Those within about 3° at one distance, whose errors add about as much to the spread."""
        sources, frame = self.sources, np.vstack(sky.east_and_north(self.sources.l, self.sources.b))
        coldest = 15 / (KM_PER_S * sources.distance)
        spread = np.log(coldest**2 + self._errors["pmra_error"] ** 2)
        place = np.round((frame - frame[:, :1]) / 0.05)
        return np.column_stack([*place, sources.distance, spread // 0.3])

    def _gaussians(self, galaxy: Galaxy) -> _Gaussians:
        geometry, values = self._geometry, galaxy.traits["motion"][0]
        ellipsoids, values = self.rounded(kinematics.ellipsoids(values)), self.rounded(values)
        sun = self.rounded(np.array([galaxy.observer[f"sun.{name}"][0] for name in SUN_VELOCITY]))
        heating = np.exp(values[:, _HEATING] @ geometry.gradient_axes[1:])[:, None]
        rotation = (values[:, _ROTATION] @ geometry.gradient_axes)[:, None]
        mean = (rotation + ellipsoids[..., 5:] * heating)[:, :, None] * geometry.forwards
        mean -= np.einsum("a,ais->is", sun, geometry.projection)
        intrinsic = np.einsum("ket,tis->keis", ellipsoids[..., :5], geometry.tensors)
        intrinsic *= np.square(heating)[:, :, None]
        covariance = intrinsic + values[:, _ERROR_SCALE, None, None, None] ** 2 * self._covariance
        return _Gaussians(mean, intrinsic, covariance, ellipsoids, heating)

    def _terms(self, galaxy: Galaxy) -> _Terms:
        gaussians = self._gaussians(galaxy)
        east, north = np.moveaxis(self._motion - gaussians.mean, 2, 0)
        a, b, c = np.moveaxis(gaussians.covariance, 2, 0)
        inverse = 1 / (a * c - b * b)
        pull = (c * east - b * north) * inverse, (a * north - b * east) * inverse
        density = exp_or_zero(-0.5 * (east * pull[0] + north * pull[1])) * np.sqrt(inverse)
        density *= self.rounded(SHARES[:, None] / (2 * np.pi))
        strays = self.rounded(galaxy.traits["motion"][0, :, _STRAYS, None])
        total = (1 - strays) * density.sum(axis=1) + strays * self._stray_density
        return _Terms(gaussians, inverse, pull, density, total + np.finfo(self.precision).tiny)

    def _backpropagate(self, chain: ChainRule, terms: _Terms, d_log_density: Array) -> Array:
        """∂ln N/∂mean = C⁻¹d, and ∂ln N/∂C = (C⁻¹d dᵀC⁻¹ − C⁻¹)/2."""
        geometry, gaussians = self._geometry, terms.gaussians
        values = chain.galaxy.traits["motion"][0]
        d_total, d_values = d_log_density * self._is_measured / terms.total, np.zeros(values.shape)
        d_values[:, _STRAYS] = np.vecdot(d_total, self._stray_density - terms.density.sum(axis=1))
        d_total *= self.rounded(1 - values[:, _STRAYS, None])
        d_log_normal = d_total[:, None] * terms.density

        # By (component, ellipsoid, element, source). C holds its middle element twice.
        d_mean = np.stack([d_log_normal * pull for pull in terms.pull], axis=2)
        d_covariance = gaussians.covariance[:, :, ::-1] * (d_log_normal * terms.inverse)[:, :, None]
        for element, (i, j) in enumerate([(0, 0), (0, 1), (1, 1)]):
            adjugate = d_covariance[:, :, element] if i != j else -d_covariance[:, :, element]
            d_covariance[:, :, element] = d_mean[:, :, i] * terms.pull[j] + adjugate
        d_covariance[:, :, ::2] *= 0.5

        d_rotation = np.einsum("keis,is->kes", d_mean, geometry.forwards)
        d_lag = d_rotation * gaussians.heating
        d_log_heating = 2 * np.einsum("keis,keis->ks", d_covariance, gaussians.intrinsic)
        d_log_heating += np.einsum("kes,ke->ks", d_lag, gaussians.ellipsoids[..., 5])
        d_values[:, _ROTATION] = d_rotation.sum(axis=1) @ geometry.gradient_axes.T
        d_values[:, _HEATING] = d_log_heating @ geometry.gradient_axes[1:].T
        by_variance = np.vecdot(d_covariance, self._covariance).sum(axis=(1, 2))
        d_values[:, _ERROR_SCALE] = 2 * values[:, _ERROR_SCALE] * by_variance

        d_covariance *= np.square(gaussians.heating)[:, :, None]
        by_tensor = np.vecdot(d_covariance[:, :, None], geometry.tensors).sum(axis=3)
        d_ellipsoids = np.dstack([by_tensor, d_lag.sum(axis=2)]).reshape(len(values), 1, -1)
        d_values += np.vecdot(
            differences.slopes_of_each(kinematics.ellipsoids, values, 0.1), d_ellipsoids
        )
        d_sun = -np.vecdot(geometry.projection, d_mean.sum(axis=(0, 1))).sum(axis=1)
        by_sun = {f"sun.{name}": slope for name, slope in zip(SUN_VELOCITY, d_sun, strict=True)}
        return chain.through_trait("motion", d_values) + chain.through_observer(by_sun)

    def _draw(self, galaxy: Galaxy, rng: np.random.Generator) -> Array:
        """Of shape (2, sources), from a Galaxy with one component."""
        gaussians, size = self._gaussians(galaxy), len(self.sources)
        chosen = 0, (rng.random(size) < SHARES[1]).astype(int), slice(None), np.arange(size)
        (a, b, c), (first, second) = gaussians.covariance[chosen].T, rng.normal(size=(2, size))
        noise = np.sqrt(a) * first, b / np.sqrt(a) * first + np.sqrt(c - b * b / a) * second
        stray = rng.random(size) < galaxy.traits["motion"][0, 0, _STRAYS]
        wild = self._stray_scale * rng.standard_t(_STRAY_FREEDOM, (2, size))
        return np.where(stray, wild, gaussians.mean[chosen].T + noise)

    @cached_property
    def _geometry(self) -> _Geometry:
        sources, sun_radius = self.sources, self.model.sun.radius
        distance = np.where(sources.is_quasar, 1, sources.distance)
        place = Points.along(sky.unit_vectors(sources.l, sources.b), distance, sun_radius)
        radius = np.maximum(np.hypot(place.x, place.y), 1e-9)
        projection = np.stack(sky.east_and_north(sources.l, sources.b), axis=1)
        projection /= KM_PER_S * sources.distance
        outwards = (place.x * projection[0] + place.y * projection[1]) / radius
        forwards = (place.y * projection[0] - place.x * projection[1]) / radius
        latitude = np.arctan2(place.above, radius)
        tensors = kinematics.tensors(outwards, forwards, projection[2], latitude)
        axes = np.vstack(
            [0 * radius + 1, kinematics.gradient_axes(radius, place.above, sun_radius)]
        )
        return _Geometry(*map(self.rounded, (projection, forwards, tensors, axes)))

    @cached_property
    def _errors(self) -> dict[str, Array]:
        """The stated ones, or else EDR3's."""
        names = "pmra_error", "pmdec_error", "pmra_pmdec_corr"
        if names[0] in self.measured:
            return {name: self.measured[name] for name in names if name in self.measured}
        usual = Spread.embedded()(self.sources.l, self.sources.b, self.sources.g)
        return dict(zip(names, np.outer(_ERROR_RATIOS, usual), strict=False))

    @cached_property
    def _covariance(self) -> Array:
        """The elements of E. Any will do for a star without a motion."""
        east, north = (np.nan_to_num(self._errors[f"{name}_error"], nan=1) for name in self.axes)
        correlation = np.nan_to_num(self._errors.get("pmra_pmdec_corr", 0))
        return self.rounded(np.array([east**2, correlation * east * north, north**2]))

    @cached_property
    def _is_measured(self) -> Array:
        needed = [self.measured[name] for name in kinematics.Kinematics.columns]
        return self.rounded(np.isfinite(np.sum(needed, axis=0)))

    @cached_property
    def _motion(self) -> Array:
        return self.rounded(np.nan_to_num([self.measured[name] for name in self.axes]))

    @cached_property
    def _stray_scale(self) -> Array:
        return np.hypot(_STRAY_SPEED / (KM_PER_S * self.sources.distance), _STRAY_MOTION)

    @cached_property
    def _stray_density(self) -> Array:
        """t(μ), for 4 degrees of freedom."""
        along = (
            3 / 8 * (1 + (self._motion / self._stray_scale) ** 2 / 4) ** -2.5 / self._stray_scale
        )
        return self.rounded(np.maximum(along.prod(axis=0), 1e-22))
