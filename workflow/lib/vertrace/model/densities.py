"""Densities in three dimensions, in kpc from the Galactic centre. The Sun is at x = −R0, y = 0."""

from collections.abc import Callable

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.model.part import Part
from vertrace.model.priors import LogUniform, Setting, Shared, Uniform
from vertrace.model.profiles import SOLAR_RADIUS

#: A `Model` gives this the value of its `Sun`.
SUNS_RADIUS = Shared("sun.radius", SOLAR_RADIUS)
#: How far a disc bends, in kpc. Then, in ln r, how far q changes and how soon n does.
_BEND_REACH, _Q_REACH, _INNER_WIDTH = 5.0, 1.5, 0.4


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
        Per kpc. With it, h and the core grow outwards as exp(flare × (R − R0)), and the scale
        length is that in the plane.
    bend : float or Prior, optional
        Per kpc². With it, 1/scale_length grows outwards by bend × (R − R0) near R0, and by at most
        5 kpc × bend. A disc that is flat inside and steep outside has a bend above 0.
    R0 : float, optional
        The radius at which `h` and `scale_length` hold. It is 8.27, or with a `bend`, the Sun's.

    Examples
    --------
    >>> vt.Disc(h=0.3, core=100 * u.pc)
    Disc(h=0.3, core=0.1, scale_length=LogUniform(0.5, 20))
    """

    parameters = {"h": Uniform(0.1, 3.0), "core": 0.0, "scale_length": LogUniform(0.5, 20.0)}
    mirror_symmetric = True

    def __init__(self, **settings: Setting) -> None:
        optional = {name: 0.0 for name in ("flare", "bend") if name in settings}
        pivot = {"R0": SUNS_RADIUS} if settings.keys() & {"bend", "R0"} else {}
        if optional or pivot:
            self.parameters = {**self.parameters, **optional, **pivot}  # type: ignore[dict-item]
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
        **more: Array,
    ) -> Array:
        radius = np.sqrt(x * x + y * y)
        result = radius * (-1 / _positive(scale_length))
        if "flare" in more:
            z = z * np.exp(more["flare"] * _inwards(radius, more))
        if "bend" in more:
            result = result - more["bend"] * _hyperbola(radius - more["R0"], _BEND_REACH)
        height = np.sqrt(z * z + np.where(core >= 0, core**2, np.nan))
        return height * (-1 / _positive(h)) + result

    @override
    def derivatives(
        self,
        x: Array,
        y: Array,
        z: Array,
        h: Array,
        core: Array,
        scale_length: Array,
        **more: Array,
    ) -> dict[str, Array]:
        """∂ ln ν by each parameter and by z, at each point."""
        radius = np.sqrt(x * x + y * y)
        if "flare" in more:
            inwards = _inwards(radius, more)
            z = z * (shrinking := np.exp(more["flare"] * inwards))
        height = np.sqrt(z * z + (core**2 + 1e-30))
        by_height = (-1 / h) / height
        result = {
            "h": height * h**-2,
            "core": by_height * core,
            "scale_length": radius * scale_length**-2,
            "z": by_height * z,
        }
        if "flare" in more:
            result |= {"flare": result["z"] * z * inwards, "z": result["z"] * shrinking}
        if "bend" in more:
            result["bend"] = -_hyperbola(radius - more["R0"], _BEND_REACH)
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
    n_inner : float or Prior, optional
        Inside R0, the index turns from `n` to this. It is halfway there at 0.67 R0.
    q_slope : float or Prior, optional
        d ln q / d ln of the spherical radius, at R0. ln q changes by at most 1.5 times that.
    R0 : float, optional
        For those two: the radius at which `n` and `q` hold. The default is the Sun's.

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
        if optional := {name: 0.0 for name in ("n_inner", "q_slope") if name in settings}:
            self.parameters = {**self.parameters, **optional, "R0": SUNS_RADIUS}  # type: ignore[dict-item]
        super().__init__(**settings)

    @override
    def log_density(self, x: Array, y: Array, z: Array, n: Array, q: Array, **more: Array) -> Array:
        across, flattening = x * x + y * y, _positive(q) ** -2
        if "q_slope" in more:
            flattening = flattening * np.exp(-2 * more["q_slope"] * _outwards(across + z * z, more))
        log_r = 0.5 * np.log(across + z * z * flattening)
        result = -n * log_r
        if "r_break" in more:
            width = _positive(more["width"])
            bend = width * _softplus((log_r - np.log(more["r_break"])) / width)
            result = result - (more["n_outer"] - n) * bend
        if "n_inner" in more:
            result = result + (more["n_inner"] - n) * _within(log_r, more)[0]
        return result

    @override
    def derivatives(
        self, x: Array, y: Array, z: Array, n: Array, q: Array, **more: Array
    ) -> dict[str, Array]:
        """∂ ln ν by each parameter and by x, y and z, at each point."""
        across, flattening = x * x + y * y, q**-2
        if "q_slope" in more:
            outwards = _outwards(spherical := across + z * z, more)
            flattening = flattening * np.exp(-2 * more["q_slope"] * outwards)
        r_squared = across + (upwards := z * z * flattening)
        log_r, index = 0.5 * np.log(r_squared), n
        result = {"n": -log_r}
        if "r_break" in more:
            rise, width = more["n_outer"] - n, more["width"]
            beyond = (log_r - np.log(more["r_break"])) / width
            bend = _softplus(beyond)
            index = n + rise * (broken := np.exp(np.maximum(beyond - bend, -40)))
            result = {
                "n": width * bend - log_r,
                "n_outer": -width * bend,
                "r_break": rise * broken / more["r_break"],
                "width": rise * (beyond * broken - bend),
            }
        if "n_inner" in more:
            within, turned = _within(log_r, more)
            index = index + (more["n_inner"] - n) * turned
            result |= {"n": result["n"] - within, "n_inner": within}
        # The gradient is these times x, y and z.
        level = -index / r_squared
        vertical, by_log_q = level * flattening, -level * upwards
        if "q_slope" in more:
            result["q_slope"] = by_log_q * outwards
            rounding = by_log_q * more["q_slope"] * (1 - (outwards / _Q_REACH) ** 2) / spherical
            level, vertical = level + rounding, vertical + rounding
        return result | {"q": by_log_q / q, "x": level * x, "y": level * y, "z": vertical * z}


def _inwards(radius: Array, more: dict[str, Array]) -> Array:
    """From R0. It stops far beyond any disc, so that exp cannot overflow."""
    return np.maximum(more.get("R0", SOLAR_RADIUS) - radius, -40)


def _hyperbola(offset: Array, reach: float) -> Array:
    """offset²/2 near 0, and straight beyond `reach`."""
    return reach * (np.sqrt(offset * offset + reach**2) - reach)


def _outwards(radius_squared: Array, more: dict[str, Array]) -> Array:
    """ln(radius / R0), which levels off."""
    return _Q_REACH * np.tanh(np.log(radius_squared / more["R0"] ** 2) * (0.5 / _Q_REACH))


def _within(log_r: Array, more: dict[str, Array]) -> tuple[Array, Array]:
    """∫ t du and t, where t = u² / (u² + w²) rises from 0 to 1 with u = ln(R0 / r) above 0."""
    u = np.maximum(np.log(more["R0"]) - log_r, 0)
    return u - _INNER_WIDTH * np.arctan(u / _INNER_WIDTH), u * u / (u * u + _INNER_WIDTH**2)


def _softplus(x: Array) -> Array:
    """ln(1 + eˣ). NumPy's `logaddexp` is several times slower."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.minimum(np.abs(x), 40)))


def _positive(value: Array) -> Array:
    """NaN, which marks an impossible Galaxy, where it is not."""
    return np.where(value > 0, value, np.nan)
