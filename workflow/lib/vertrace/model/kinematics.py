"""The velocities of a component's stars, in km/s in the Galaxy's frame.

The axes are (R, φ, z), or for a halo (r, φ, θ), and φ is the way that the discs turn. At the
Galactocentric radius r and the height z, the mean rotation and the dispersions are

    ⟨v_φ⟩ = v_phi + v_phi_by_radius × ρ + v_phi_by_height × ζ,
    σ_a = sigma_a × exp(sigma_by_radius × ρ + sigma_by_height × ζ),

where ρ ≈ ln(r / R0) and ζ ≈ |z| are `gradient_axes`. A disc's ellipsoid leans towards the centre
(Binney et al. 2014, MNRAS 439, 1231): v_R and v_z have the correlation tilt × sin 2ψ at the
Galactocentric latitude ψ.

The distribution with those moments is the sum of a cold and a hot Schwarzschild ellipsoid (Binney &
Tremaine 2008, Galactic Dynamics, section 4.4.3). The hot one holds `SHARES[1]` of the stars. It is
wider by exp(tails_r) along the radius and by exp(tails) across it, and lags by `skew` times their
rms dispersion in φ. That gives a disc its skewed rotation, and a halo a radial and a rounder part.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array, Mask
from vertrace.errors import InputError
from vertrace.model.priors import LogNormal, Normal, Setting, Shared, Uniform
from vertrace.model.trait import Trait

#: Of the cold and the hot ellipsoid. Were they free, they would only trade against the tails.
SHARES = np.array([0.7, 0.3])
#: The parameters that people quote.
MOMENTS = ("v_phi", "sigma_r", "sigma_phi", "sigma_z")
#: Those are, for the old populations, from table 1 of Bensby et al. (2003, A&A 410, 527), with a
#: circular speed of 239 km/s. Last comes the width of the prior on v_phi.
_USUAL = {
    "young": (233, 25, 15, 10, 15),
    "thin": (224, 35, 20, 16, 15),
    "thick": (193, 67, 38, 35, 30),
    "halo": (0, 160, 90, 90, 30),
}
_OF_A_DISC: dict[str, Setting] = {
    **{"v_phi_by_radius": Normal(0, 40), "v_phi_by_height": Normal(-20, 15)},
    **{"sigma_by_radius": Normal(-0.5, 0.4), "sigma_by_height": Normal(0.15, 0.2)},
    **{"tails_r": Normal(0.4, 0.25), "tails": Normal(0.4, 0.25), "skew": Normal(0.7, 0.5)},
    **{"tilt": Shared("motion_tilt", Uniform(-1, 1)), "spherical": 0.0},
}
_OF_A_HALO: dict[str, Setting] = {
    **{"v_phi_by_radius": Normal(0, 20), "v_phi_by_height": 0.0},
    **{"sigma_by_radius": Normal(-0.2, 0.3), "sigma_by_height": 0.0},
    **{"tails_r": Normal(0, 0.25), "tails": Normal(0.5, 0.3), "skew": 0.0},
    **{"tilt": 0.0, "spherical": 1.0},
}
#: All components have these in common.
_COMMON: dict[str, Setting] = {
    "error_scale": Shared("motion_error_scale", LogNormal(1.1, 0.2)),
    "strays": Shared("motion_strays", LogNormal(0.002, 1)),
}
#: The parameters, in the order of the last axis of `Galaxy.traits["motion"]`.
NAMES = [*MOMENTS, *_OF_A_DISC, *_COMMON]
#: In kpc: ζ is rounded within the first, and levels off at the second.
_ROUNDED, _LEVELLED = 0.3, 4.0


class Kinematics(Trait):
    """The velocities of a component's stars, which their proper motions measure.

    They are fitted with the density, so they also help to tell the components apart.

    Parameters
    ----------
    anchor : {"young", "thin", "thick", "halo"}
        The population whose usual velocities centre the priors. The halo's axes are spherical.
    v_phi, sigma_r, sigma_phi, sigma_z : float or Prior
        The mean rotation and the dispersions in km/s, in the plane at the Sun's radius. The halo's
        `sigma_z` is σ_θ.
    **settings : float or Prior
        The gradients, the tails and what all components share. The manual lists them.

    Examples
    --------
    >>> vt.Component(vt.Disc(), motion=vt.Kinematics("thick", sigma_z=40 * u.km / u.s)).motion
    <Kinematics: anchored to thick>
    """

    columns = ("pmra", "pmdec", "pmra_error", "pmdec_error")
    optional_columns = ("pmra_pmdec_corr",)
    minor = frozenset(NAMES) - {*MOMENTS, "error_scale"}

    def __init__(self, anchor: str, **settings: Setting) -> None:
        if not isinstance(anchor, str) or anchor not in _USUAL:
            raise InputError(f"anchor is {anchor!r}; use one of {', '.join(_USUAL)}")
        self.anchor, (rotation, *dispersions, width) = anchor, _USUAL[anchor]
        moments = [Normal(rotation, width), *(LogNormal(sigma, 0.35) for sigma in dispersions)]
        self.parameters = (
            dict(zip(MOMENTS, moments, strict=True))
            | (_OF_A_HALO if anchor == "halo" else _OF_A_DISC)
            | _COMMON
        )
        self.typical = {name: _centre(setting) for name, setting in self.parameters.items()}
        super().__init__(**settings)

    @classmethod
    @override
    def implied_keywords(cls, component: str, shared: Mapping[str, Shared]) -> dict[str, Any]:
        common = {name: shared[key] for name in _COMMON if (key := f"motion_{name}") in shared}
        return {"anchor": component} | common

    @classmethod
    @override
    def possible(cls, values: Array) -> Mask:
        own = by_name(values)
        positive = [own[name] > 0 for name in (*MOMENTS[1:], "error_scale")]
        shares = [(own[name] >= 0) & (own[name] <= 1) for name in ("spherical", "strays")]
        within = np.all([*positive, *shares, np.abs(own["tilt"]) <= 1], axis=0)
        return super().possible(values) & within

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        return {"anchor": self.anchor}

    def __repr__(self) -> str:
        return f"<Kinematics: anchored to {self.anchor}>"


def by_name(values: Array) -> dict[str, Array]:
    """The last axis of `Galaxy.traits["motion"]`, taken apart."""
    return {name: values[..., i] for i, name in enumerate(NAMES)}


def gradient_axes(radius: Array, z: Array, sun_radius: float) -> Array:
    """ρ and ζ along a new first axis, at a cylindrical radius and a height in kpc.

    Both are smooth, and neither runs away where a component has no stars to hold it.
    """
    rho = np.log((radius**2 + z**2 + 1) / (sun_radius**2 + 1)) / 2
    zeta = _LEVELLED * np.tanh((np.hypot(z, _ROUNDED) - _ROUNDED) / _LEVELLED)
    return np.array([rho, zeta])


def moments(values: Array, z: Array, sun_radius: float) -> dict[str, Array]:
    """The `MOMENTS` at the Sun's radius, with a last axis for the heights z."""
    own, (rho, zeta) = (
        by_name(values[..., None, :]),
        gradient_axes(0 * z + sun_radius, z, sun_radius),
    )
    heating = np.exp(own["sigma_by_radius"] * rho + own["sigma_by_height"] * zeta)
    rotation = own["v_phi"] + own["v_phi_by_radius"] * rho + own["v_phi_by_height"] * zeta
    return {"v_phi": rotation} | {name: own[name] * heating for name in MOMENTS[1:]}


def ellipsoids(values: Array) -> Array:
    """The cold and the hot one where ρ = ζ = 0, of shape (…, 2, 6).

    The last axis has the coefficients of the five `tensors` in its covariance, and then its mean
    v_φ less that of both.
    """
    own = by_name(values[..., None, :])

    def widths(tails: Array) -> Array:
        ratio = np.exp(tails * [0, 1])
        return ratio / np.sqrt(ratio**2 @ SHARES)[..., None]

    across = widths(own["tails"])
    # The gap between the two means makes up the rest of sigma_phi.
    within = own["sigma_phi"] / np.sqrt(1 + own["skew"] ** 2 * SHARES.prod())
    radial, vertical = own["sigma_r"] * widths(own["tails_r"]), own["sigma_z"] * across
    coefficients = (
        radial**2,
        (within * across) ** 2,
        vertical**2,
        (1 - own["spherical"]) * own["tilt"] * radial * vertical,
        own["spherical"] * (radial**2 - vertical**2),
        within * own["skew"] * [SHARES[1], -SHARES[0]],
    )
    return np.stack(coefficients, axis=-1)


def tensors(outwards: Array, forwards: Array, upwards: Array, latitude: Array) -> Array:
    """The five of which a covariance is made, of shape (5, 3, points).

    The first three arguments are e_R, e_φ and e_z as seen on two axes, each (2, points). The second
    axis of the result has the elements 00, 01 and 11 on those.
    """

    def outer(first: Array, second: Array) -> Array:
        return (first[[0, 0, 1]] * second[[0, 1, 1]] + second[[0, 0, 1]] * first[[0, 1, 1]]) / 2

    radial = np.cos(latitude) * outwards + np.sin(latitude) * upwards
    squares = [outer(axis, axis) for axis in (outwards, forwards, upwards)]
    leaning = 2 * np.sin(2 * latitude) * outer(outwards, upwards)
    return np.array([*squares, leaning, outer(radial, radial) - squares[0]])


def _centre(setting: Any) -> float:
    if isinstance(setting, Shared):
        return _centre(setting.setting)
    if isinstance(setting, Uniform):
        return 0.5  # A tilt that points at the Galactic centre, for a usual σ_z / σ_R.
    return float(getattr(setting, "mean", getattr(setting, "median", setting)))
