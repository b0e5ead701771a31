"""Densities in three dimensions, in kpc from the Galactic centre. The Sun is at x = −R0, y = 0."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.model.part import Part
from vertrace.model.priors import LogUniform, Setting, Uniform
from vertrace.model.profiles import SOLAR_RADIUS


class Density(Part):
    """The base class of a density in three dimensions. Subclass it to make your own.

    A subclass lists its `parameters` with their default priors or values, and defines
    ``log_density(x, y, z, **parameters)``: ln of the number density, up to a constant. x, y and z
    are in kpc from the Galactic centre. The Sun is at x = −R0, l = 90° lies along y, and north is
    z > 0. It must be smooth, and must broadcast.

    Two optional declarations make its fits quicker. ``mirror_symmetric = True`` says that it is the
    same at y and −y. ``derivatives(x, y, z, **parameters)`` returns a dict of the derivatives of
    `log_density` by any of its parameters, and by "z"; the others are found by finite differences.
    A `Model` tests both, and warns and does without one that is wrong.

    Parameters
    ----------
    **settings : float, Prior or Shared
        For any parameter. A number fixes it, and a prior fits it.

    Examples
    --------
    >>> class Triaxial(vt.Density):
    ...     parameters = {"n": vt.Uniform(2, 5), "p": vt.Uniform(0.5, 1.5), "q": 0.7}
    ...
    ...     def log_density(self, x, y, z, n, p, q):
    ...         return -n / 2 * np.log(x**2 + (y / p) ** 2 + (z / q) ** 2)
    >>> Triaxial(n=3)
    Triaxial(n=3, p=Uniform(0.5, 1.5), q=0.7)
    """

    log_density: Callable[..., Array]
    derivatives: Callable[..., dict[str, Array]]
    mirror_symmetric: bool = False


class Disc(Density):
    """A disc, ν ∝ exp(−(√(z² + core²) − core)/h − R/scale_length).

    Parameters
    ----------
    h : float or Prior
        Scale height in kpc, far from the plane. The default is `Uniform(0.1, 3)`.
    core : float or Prior, default 0
        The height in kpc below which it is rounded. 0 is exponential.
    scale_length : float or Prior
        In kpc. The default is `LogUniform(0.5, 20)`.
    flare : float or Prior, optional
        Per kpc. With it, h and the core grow outwards as exp(flare × (R − 8.27)), and the scale
        length is that in the plane.

    Examples
    --------
    >>> vt.Disc(h=0.3, core=100 * u.pc)
    Disc(h=0.3, core=0.1, scale_length=LogUniform(0.5, 20))
    """

    parameters = {"h": Uniform(0.1, 3.0), "core": 0.0, "scale_length": LogUniform(0.5, 20.0)}
    mirror_symmetric = True

    def __init__(self, **settings: Setting) -> None:
        if "flare" in settings:
            self.parameters = {**self.parameters, "flare": 0.0}
        super().__init__(**settings)

    @override
    def log_density(
        self,
        x: Array,
        y: Array,
        z: Array,
        h: Array,
        core: Array,
        scale_length: Array,
        flare: Array | None = None,
    ) -> Array:
        radius = np.sqrt(x * x + y * y)
        if flare is not None:
            z = z * np.exp(flare * _inwards(radius))
        height = np.sqrt(z * z + np.where(core >= 0, core**2, np.nan))
        return height * (-1 / _positive(h)) - radius * (1 / _positive(scale_length))

    @override
    def derivatives(
        self,
        x: Array,
        y: Array,
        z: Array,
        h: Array,
        core: Array,
        scale_length: Array,
        flare: Array | None = None,
    ) -> dict[str, Array]:
        """∂ ln ν by each parameter and by z, at each point."""
        radius = np.sqrt(x * x + y * y)
        if flare is not None:
            inwards = _inwards(radius)
            z = z * (shrinking := np.exp(flare * inwards))
        height = np.sqrt(z * z + (core**2 + 1e-30))
        by_height = (-1 / h) / height
        result = {
            "h": height * h**-2,
            "core": by_height * core,
            "scale_length": radius * scale_length**-2,
            "z": by_height * z,
        }
        if flare is not None:
            result |= {"flare": result["z"] * z * inwards, "z": result["z"] * shrinking}
        return result


class Spheroid(Density):
    """A flattened power law, ν ∝ r⁻ⁿ with r² = R² + z²/q².

    Parameters
    ----------
    n : float or Prior
        The index. The default is `Uniform(2, 7.3)`.
    q : float or Prior
        The axis ratio, which is 1 for a sphere. The default is `Uniform(0.2, 1.5)`.
    n_outer, r_break, width : float or Prior, optional
        Giving any of them breaks the law as in `BrokenPowerLaw`, whose defaults the others take.

    Examples
    --------
    >>> vt.Spheroid(n=2.5, q=0.7, r_break=25)
    Spheroid(n=2.5, q=0.7, n_outer=Uniform(3, 7.3), r_break=25, width=0.2)
    """

    parameters = {"n": Uniform(2.0, 7.3), "q": Uniform(0.2, 1.5)}
    _BREAK = {"n_outer": Uniform(3.0, 7.3), "r_break": Uniform(10.0, 100.0), "width": 0.2}
    mirror_symmetric = True

    def __init__(self, **settings: Setting) -> None:
        if settings.keys() & self._BREAK:
            self.parameters = {**self.parameters, **self._BREAK}  # type: ignore[dict-item]
        super().__init__(**settings)

    @override
    def log_density(
        self, x: Array, y: Array, z: Array, n: Array, q: Array, **outer: Array
    ) -> Array:
        log_r = 0.5 * np.log(x * x + y * y + z * z * _positive(q) ** -2)
        if not outer:
            return -n * log_r
        width = _positive(outer["width"])
        bend = width * np.logaddexp(0, (log_r - np.log(outer["r_break"])) / width)
        return -n * log_r - (outer["n_outer"] - n) * bend

    @override
    def derivatives(
        self, x: Array, y: Array, z: Array, n: Array, q: Array, **outer: Array
    ) -> dict[str, Array]:
        """∂ ln ν by each parameter and by z, at each point."""
        r_squared = x * x + y * y + z * z * q**-2
        log_r, index = 0.5 * np.log(r_squared), n
        result = {"n": -log_r}
        if outer:
            rise, width = outer["n_outer"] - n, outer["width"]
            beyond = (log_r - np.log(outer["r_break"])) / width
            bend, broken = np.logaddexp(0, beyond), expit(beyond)
            index = n + rise * broken
            result = {
                "n": width * bend - log_r,
                "n_outer": -width * bend,
                "r_break": rise * broken / outer["r_break"],
                "width": rise * (beyond * broken - bend),
            }
        by_z = (-index * q**-2) * z / r_squared
        return result | {"q": by_z * z * (-1 / q), "z": by_z}


def _inwards(radius: Array) -> Array:
    """From the usual solar circle. It stops far beyond any disc, so that exp cannot overflow."""
    return np.maximum(SOLAR_RADIUS - radius, -40)


def _positive(value: Array) -> Array:
    """NaN, which marks an impossible Galaxy, where it is not."""
    return np.where(value > 0, value, np.nan)
