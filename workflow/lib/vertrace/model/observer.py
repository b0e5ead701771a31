"""The parts of a model that are not stars: where we are, our parallaxes, quasars and lumps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace.errors import InputError
from vertrace.model.part import Part
from vertrace.model.priors import LogNormal, Normal, Setting, is_number
from vertrace.model.profiles import SOLAR_RADIUS

#: u and w are about those of Schönrich et al. (2010, MNRAS 403, 1829). v is Sgr A*'s 6.411 mas/yr
#: (Reid & Brunthaler 2020, ApJ 892, 39) at 8.27 kpc: stars measure it only with their own rotation.
SUN_VELOCITY: dict[str, Setting] = {"u": Normal(11, 4), "v": 251.3, "w": Normal(7, 3)}


class Sun(Part):
    """The Sun's place in the Galaxy, and its velocity.

    Parameters
    ----------
    radius : float, default 8.27
        R0, its distance from the Galactic centre in kpc. It cannot be fitted.
    height : float or Prior, default 0
        Its height above the plane, in kpc.
    u, v, w : float or Prior, optional
        For a model with motions: its velocity in the Galaxy's frame in km/s, towards the centre,
        along the rotation and to the north. By default u and w are fitted, and v is 251.3.

    Examples
    --------
    >>> vt.Sun(height=20.8 * u.pc)
    Sun(height=0.0208, radius=8.27)
    """

    parameters = {"height": 0.0}

    def __init__(self, *, radius: float = SOLAR_RADIUS, **settings: Setting) -> None:
        self.parameters = {**self.parameters, **{k: 0.0 for k in SUN_VELOCITY if k in settings}}
        super().__init__(**settings)
        radius = units.in_unit(radius, "kpc", "radius")
        if not (is_number(radius) and 1 < radius < 30):
            raise InputError(f"radius must be a fixed number of kpc, such as 8.27, not {radius!r}")
        self.radius = float(radius)

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        return {"radius": self.radius}


class Parallax(Part):
    """How parallaxes are measured: ϖ ~ N(1/s + offset, error_scale × σ).

    Parameters
    ----------
    offset : float or Prior, default 0
        The zero point that is left in the parallaxes, in mas.
    error_scale : float or Prior, default 1
        The true errors over the stated ones.

    Examples
    --------
    >>> vt.Parallax(offset=vt.Normal(0, 0.02), error_scale=1.1)
    Parallax(offset=Normal(0, 0.02), error_scale=1.1)
    """

    parameters = {"offset": 0.0, "error_scale": 1.0}


class Quasars(Part):
    """Sources of parallax zero, alike in all directions, and behind all the dust.

    Per deg², density × 10^(slope (G₀ − 20)) are brighter than G₀, their G without the dust. Beyond
    G₀ = 21 their number per magnitude stays level, much as in Palanque-Delabrouille et al. (2016).

    Parameters
    ----------
    density : float or Prior
        Their number per deg² to G₀ = 20. The default is `LogNormal(25, 0.5)`.
    slope : float or Prior, default 0.55
        That of their counts, per magnitude.

    Examples
    --------
    >>> vt.Quasars()
    Quasars(density=LogNormal(25, 0.5), slope=0.55)
    """

    parameters = {"density": LogNormal(25.0, 0.5), "slope": 0.55}


class Lumpiness(Part):
    """How far real counts scatter about a smooth Galaxy, besides their Poisson noise.

    Maps of counts measure it, and a prediction states it. As a share of a count in one magnitude,

        σ = scatter × (sin |b| / sin 45°)^−by_latitude × exp(by_magnitude × (G − 18)).

    Parameters
    ----------
    scatter : float or Prior
        The default is `LogNormal(0.03, 1)`.
    by_latitude, by_magnitude : float or Prior
        The defaults are `Normal(0, 1)` and `Normal(0, 0.1)`.

    Examples
    --------
    >>> vt.Lumpiness(by_latitude=0, by_magnitude=0)
    Lumpiness(scatter=LogNormal(0.03, 1), by_latitude=0, by_magnitude=0)
    """

    parameters = {
        "scatter": LogNormal(0.03, 1),
        "by_latitude": Normal(0, 1),
        "by_magnitude": Normal(0, 0.1),
    }


def lumpiness_terms(b: Array, g_min: Array, g_max: Array) -> Array:
    """∂ ln σ by ln `scatter`, `by_latitude` and `by_magnitude`, along the first axis."""
    g = g_max - np.minimum((g_max - g_min) / 2, 1)  # Most of a wide bin's stars are at its end.
    latitude = -np.log(np.sin(np.radians(np.abs(b))) * np.sqrt(2))
    return np.array(np.broadcast_arrays(1.0, latitude, np.clip(g, 6, 21) - 18))


def lumpiness_at(observer: Mapping[str, Array], terms: Array) -> Array:
    """σ for each row of `Galaxy.observer`, along the first axis."""
    scatter, *slopes = (observer[f"lumpiness.{name}"] for name in Lumpiness.parameters)
    return np.exp(np.tensordot(np.transpose([np.log(scatter), *slopes]), terms, 1))


QUASARS_LEVEL_OFF = 21.0
#: The sections of a model besides its components. The first two are there by default.
OBSERVER: dict[str, type[Part]] = {
    "sun": Sun,
    "parallax": Parallax,
    "quasars": Quasars,
    "lumpiness": Lumpiness,
}


def quasar_counts(g: Array | float, density: float, slope: float) -> Array:
    """Quasars per steradian and per magnitude of G₀."""
    rate = slope * np.log(10)
    return (
        density * np.degrees(1) ** 2 * rate * np.exp(rate * (np.minimum(g, QUASARS_LEVEL_OFF) - 20))
    )
