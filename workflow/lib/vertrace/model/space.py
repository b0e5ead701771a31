"""A Galaxy's densities at points around the Sun."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from vertrace._util import differences, sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import Panels, subdivide
from vertrace.model.galaxy import Galaxy
from vertrace.model.model import REACH, Model
from vertrace.model.profiles import Profile
from vertrace.survey.cells import cells_of
from vertrace.survey.footprint import Footprint

#: ln of no density at all. It is finite, so that differences of it are.
NOTHING = -1e4


@dataclass(frozen=True)
class Points:
    """x and y from the Galactic centre, and the height above the Sun, in kpc."""

    x: Array
    y: Array
    above: Array

    @classmethod
    def along(cls, directions: Array, distance: Array, sun_radius: float) -> "Points":
        """At distances along unit vectors, whose last axis is dropped before broadcasting."""
        x, y, z = np.moveaxis(directions, -1, 0)
        return cls(distance * x - sun_radius, distance * y, distance * z)

    @classmethod
    def at_height(cls, l: Array, b: Array, height: Array, sun_radius: float) -> "Points":
        """Where lines of sight are this far above or below the Sun."""
        directions = sky.unit_vectors(l, b)
        return cls.along(directions, height / np.abs(directions[..., 2]), sun_radius)

    def astype(self, precision: type) -> "Points":
        """In single or double precision."""
        return Points(*(np.ascontiguousarray(axis, precision) for axis in vars(self).values()))


def log_shape(profile: object, x: Array, y: Array, z: Array, **values: Array) -> Array:
    """ln of a `Profile` or a `Density` at Galactocentric points, up to a constant."""
    with np.errstate(divide="ignore"):
        if not isinstance(profile, Profile):
            result = profile.log_density(x, y, z, **values)  # type: ignore[attr-defined]
        elif np.isfinite(profile.z_max):
            result = np.where(
                abs(z) > profile.z_max, NOTHING, profile.log_density(abs(z), **values)
            )
        else:
            result = profile.log_density(abs(z), **values)
    shape, precision = np.broadcast(result, x, z).shape, np.result_type(x, np.float32)
    return np.maximum(result, NOTHING, out=np.empty(shape, precision))


class Space:
    """A model's densities ν at each row of `theta`, in stars with M_G < 12 per kpc³.

    ln ν = `log_shape` + `log_scale`. The scale makes a component's `density` its value at the
    Sun's radius, or its `w` the number of its stars behind the footprint.
    """

    def __init__(self, model: Model, footprint: Footprint, theta: Array) -> None:
        self.model, self.footprint, self.theta = model, footprint, model.as_rows(theta)
        self.galaxy = model.at(self.theta)
        self.components = range(len(model.components))
        #: (rows, components): what to add to `log_shape`.
        self.log_scale = np.log(self.galaxy.weights) - np.column_stack(
            [
                self._log_volume(i) if component.density is None else self._log_local(i)
                for i, component in enumerate(model.components.values())
            ]
        )

    @classmethod
    def stencil(cls, model: Model, footprint: Footprint, theta: Array) -> tuple["Space", Array]:
        """At θ and a small step along each parameter, for finite differences. And the steps."""
        steps = model.difference_steps(theta)
        return cls(model, footprint, differences.stencil(theta, steps)), steps

    def __len__(self) -> int:
        return len(self.log_scale)

    def row(self, row: int) -> Galaxy:
        """The Galaxy at one row."""
        return self.galaxy if len(self) == 1 else self.galaxy.rows(np.array([row]))

    def same_densities(self, row: int) -> bool:
        """Whether a row has the first row's densities."""
        reshaped = any(row in self._reshaped(i) for i in self.components)
        return not reshaped and np.array_equal(self.log_scale[row], self.log_scale[0])

    def same_luminosities(self, row: int) -> bool:
        """Whether a row has the first row's luminosity functions, and its quasars."""
        quasars = [v for name, v in self.galaxy.observer.items() if name.startswith("quasars")]
        parts = self.galaxy.intercept, self.galaxy.slope, *quasars
        return all(np.array_equal(values[row], values[0]) for values in parts)

    def same_trait(self, key: str, row: int) -> bool:
        """Whether a row has the first row's values of a trait, if it has that trait."""
        values = self.galaxy.traits.get(key)
        return values is None or np.array_equal(values[row], values[0])

    def same_parallaxes(self, row: int) -> bool:
        """Whether a row has the first row's parallax offset and error scale."""
        names = "parallax.offset", "parallax.error_scale"
        return all(self.observer(name, row) == self.observer(name) for name in names)

    def observer(self, name: str, row: int = 0) -> float:
        """The value of a parameter such as "sun.height"."""
        return self.galaxy.observer[name][row]

    def arguments(self, component: int, points: Points, row: int = 0) -> dict[str, Array]:
        """x, y, z and the parameters of a component's profile, all in the points' precision."""
        number = points.x.dtype.type
        values = {k: number(v) for k, v in self.galaxy.profile_at(component, row)[1].items()}
        z = points.above + number(self.observer("sun.height", row))
        return {"x": points.x, "y": points.y, "z": z} | values

    def log_shape(self, component: int, points: Points, row: int = 0) -> Array:
        """At one row of parameters."""
        return log_shape(
            self.galaxy.profiles[component][0], **self.arguments(component, points, row)
        )

    def log_density(self, points: Points, row: int = 0) -> Array:
        """By (component, point), at one row of parameters."""
        result = np.empty((len(self.components), *points.x.shape), points.x.dtype)
        for i in self.components:
            np.add(self.log_shape(i, points, row), float(self.log_scale[row, i]), out=result[i])
        return result

    def density(self, radius: Array, z: Array) -> Array:
        """Per pc³, by (row, component, point), on the Sun's side of the Galactic centre."""
        radius, z = np.broadcast_arrays(radius, z)
        return self.density_at(-radius, 0 * z, z, self.components)

    def density_at(self, x: Array, y: Array, z: Array, components: Sequence[int]) -> Array:
        """The same for some components, at any Galactocentric points."""
        logs = [
            log_shape(self.galaxy.profiles[k][0], x, y, z, **self.galaxy.profiles[k][1])
            + self.log_scale[:, k, None]
            for k in components
        ]
        return np.exp(np.stack(logs, axis=1)) / 1e9

    def totals(self) -> Array:
        """The stars of any magnitude in the footprint, by (row, component)."""
        volumes = np.column_stack([self._log_volume(i) for i in self.components])
        return np.exp(self.log_scale + volumes) * self.galaxy.stars_per_counted()

    def _reshaped(self, component: int) -> Indices:
        """The rows in which a component's shape, as seen from the Sun, differs from the first's."""
        height = self.galaxy.observer["sun.height"][:, None]
        columns = np.hstack([height, *self.galaxy.profiles[component][1].values()])
        return np.flatnonzero((columns != columns[0]).any(axis=1))

    def _log_local(self, component: int) -> Array:
        profile, values = self.galaxy.profiles[component]
        zero = np.zeros((len(self.galaxy.weights), 1))
        at_sun = log_shape(profile, zero - self.model.sun.radius, zero, zero + 1e-12, **values)
        return at_sun[:, 0] - np.log(1e9)

    def _log_volume(self, component: int) -> Array:
        """ln of the shape's integral over all that lies behind the footprint."""
        profile, values = self.galaxy.profiles[component]
        if isinstance(profile, Profile):
            return _log_profile_volume(self.galaxy, profile, values, self.footprint)
        points, weights = _volume_rule(
            self.footprint, self.model.mirror_symmetric, self.model.sun.radius
        )

        def integral(row: int) -> float:
            return np.log(np.vdot(weights, np.exp(self.log_shape(component, points, row))))

        result = np.full(len(self.galaxy.weights), integral(0))
        for row in self._reshaped(component):
            result[row] = integral(row)
        return result


_DEPTHS = Panels(subdivide([-8, np.log(REACH)], 0.8), 5)


@cache
def _volume_rule(footprint: Footprint, mirrored: bool, sun_radius: float) -> tuple[Points, Array]:
    cells, distance = cells_of(footprint, mirrored), np.exp(_DEPTHS.nodes)[:, None]
    points = Points.along(sky.unit_vectors(cells.l.ravel(), cells.b.ravel()), distance, sun_radius)
    return points, _DEPTHS.weights[:, None] * distance**3 * cells.solid_angle.ravel()


def _log_profile_volume(
    galaxy: Galaxy, profile: Profile, values: dict[str, Array], footprint: Footprint
) -> Array:
    """The profile's own norm, corrected for the Sun's height, which tells only near the plane."""
    height, t = galaxy.observer["sun.height"][:, None], np.exp(_DEPTHS.nodes)
    log_norm = profile.log_norm(**values) + 0 * height
    ratio = np.ones(len(height))
    if height.any():
        level = np.exp(profile.log_density(t, **values) - log_norm)
        weights = _DEPTHS.weights * t**3 * (t < profile.z_max)
        north = footprint.northern_share
        for sign, share in ((1, north), (-1, 1 - north)):
            raised = np.exp(profile.log_density(abs(height + sign * t), **values) - log_norm)
            ratio += share * (raised - level) @ weights
    return log_norm[:, 0] + np.log(footprint.volume * ratio)
