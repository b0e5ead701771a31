"""Vertical density profiles. Heights are |z| in kpc."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import gammaln
from typing_extensions import override

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace._util.quadrature import Panels, subdivide
from vertrace.errors import InputError
from vertrace.model import log_linear
from vertrace.model.part import Part
from vertrace.model.priors import Setting, Uniform, is_number

SOLAR_RADIUS = 8.27

# Numerical norms and draws cover this range of ln z, and go on beyond it as a power law.
_LOG_Z_MIN, _LOG_Z_MAX = -14.0, 12.0


class Profile(Part):
    """The base class of a vertical profile. Subclass it to make your own.

    A subclass lists its `parameters` with their default priors or values, and defines
    ``log_density(z, **parameters)``: ln of the number density at the height |z| in kpc, up to a
    constant. That must be smooth in z, and must broadcast, as parameters arrive in columns.

    Parameters
    ----------
    z_max : float, optional
        A fixed height in kpc, above which it is empty.
    **settings : float, Prior or Shared
        For any parameter. A number fixes it, and a prior fits it.

    Examples
    --------
    >>> class Gaussian(vt.Profile):
    ...     parameters = {"sigma": vt.Uniform(0.1, 2)}
    ...
    ...     def log_density(self, z, sigma):
    ...         return -0.5 * (z / sigma) ** 2
    >>> Gaussian(sigma=0.5)
    Gaussian(sigma=0.5)
    """

    log_density: Callable[..., Array]

    def __init__(self, *, z_max: float | None = None, **settings: Setting) -> None:
        super().__init__(**settings)
        z_max = units.in_unit(z_max, "kpc", "z_max")
        if z_max is not None and not (is_number(z_max) and z_max > 0.01):
            raise InputError(f"z_max must be a fixed number of kpc above 0.01, not {z_max!r}")
        self.z_max = np.inf if z_max is None else float(z_max)

    @property
    @override
    def form_keywords(self) -> dict[str, Any]:
        return {"z_max": self.z_max} if np.isfinite(self.z_max) else {}

    def log_pdf(self, log_z: Array, **values: Array) -> Array:
        """ln of the probability density of ln z, for the stars in a cone."""
        log_pdf = self._log_cone(log_z, **values) - self.log_norm(**values)
        if np.isfinite(self.z_max):
            log_pdf = np.where(log_z <= np.log(self.z_max), log_pdf, -np.inf)
        return log_pdf

    def log_norm(self, **values: Array) -> Array:
        """ln of the integral of z² times the density. NaN where that diverges."""
        panels = _norm_panels(self.z_max)
        log_cone = self._log_cone(panels.nodes, **values)
        peak = log_cone.max(axis=-1, keepdims=True)
        cone = np.exp(np.maximum(log_cone - peak, -300))
        total = (cone @ panels.weights)[..., None]
        if np.isinf(self.z_max):
            end, beyond = (self._log_cone(np.array([_LOG_Z_MAX + d]), **values) for d in (0, 1))
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                tail = np.where(end > beyond, np.exp(end - peak) / (end - beyond), np.nan)
            total = total + np.where(np.isneginf(end), 0, tail)
        return peak + np.log(total)

    def draw(self, rng: np.random.Generator, size: int, **values: Array) -> Array:
        """Heights of stars in a cone."""
        edges = np.linspace(_LOG_Z_MIN, min(_LOG_Z_MAX, np.log(self.z_max)), 50_000)
        log_cone = self._log_cone(edges, **values)
        log_cone = np.maximum(log_cone - log_cone.max(), -1e4 - edges)
        slope = np.diff(log_cone) / np.diff(edges)
        intercept = log_cone[:-1] - slope * edges[:-1]
        edges[-1] = np.log(self.z_max)
        return np.exp(log_linear.draw(edges, intercept, slope, rng.random(size)))

    def _log_cone(self, log_z: Array, **values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 3 * log_z + self.log_density(np.exp(log_z), **values)


@cache
def _norm_panels(z_max: float) -> Panels:
    top = np.log(z_max) if np.isfinite(z_max) else _LOG_Z_MAX
    middle = subdivide(np.minimum([-4.0, 6.0], top), 0.5)
    return Panels(subdivide([_LOG_Z_MIN, *middle, top], 2.5), 8)


class Exponential(Profile):
    """An exponential disc, ν ∝ exp(−|z|/h).

    Parameters
    ----------
    h : float or Prior
        Scale height in kpc. A number fixes it, and a prior fits it. The default is
        `Uniform(0.1, 3)`.
    z_max : float, optional
        A fixed height in kpc, above which it is empty.

    Examples
    --------
    >>> vt.Exponential(h=300 * u.pc)
    Exponential(h=0.3)
    """

    parameters = {"h": Uniform(0.1, 3.0)}

    @override
    def log_density(self, z: Array, h: Array) -> Array:
        return -z / h

    @override
    def log_norm(self, **values: Array) -> Array:
        if np.isfinite(self.z_max):
            return super().log_norm(**values)
        return np.log(2 * values["h"] ** 3)

    @override
    def draw(self, rng: np.random.Generator, size: int, **values: Array) -> Array:
        if np.isfinite(self.z_max):
            return super().draw(rng, size, **values)
        return rng.gamma(3, values["h"], size)


class Sech2(Profile):
    """An isothermal disc, ν ∝ sech²(z/2h), which falls as exp(−|z|/h) far from the plane.

    Parameters
    ----------
    h : float or Prior
        Scale height in kpc. The default is `Uniform(0.1, 3)`.
    z_max : float, optional
        A fixed height in kpc, above which it is empty.

    Examples
    --------
    >>> vt.Sech2(h=vt.Uniform(0.1, 0.6))
    Sech2(h=Uniform(0.1, 0.6))
    """

    parameters = {"h": Uniform(0.1, 3.0)}

    @override
    def log_density(self, z: Array, h: Array) -> Array:
        return -z / h - 2 * np.log1p(np.exp(-z / h))


class PowerLaw(Profile):
    """A round halo as seen towards the poles, ν ∝ r⁻ⁿ with r² = R0² + z².

    Parameters
    ----------
    n : float or Prior
        The index, which must exceed 3 unless there is a `z_max`. The default is `Uniform(3, 7.3)`.
    R0 : float or Prior, default 8.27
        The Sun's distance from the Galactic centre, in kpc.
    z_max : float, optional
        A fixed height in kpc, above which it is empty.

    Examples
    --------
    >>> vt.PowerLaw(n=vt.Uniform(2, 5), z_max=160)
    PowerLaw(n=Uniform(2, 5), R0=8.27, z_max=160.0)
    """

    parameters = {"n": Uniform(3.0, 7.3), "R0": SOLAR_RADIUS}

    @override
    def log_density(self, z: Array, n: Array, R0: Array) -> Array:
        return -0.5 * n * np.log1p((z / _collapse(R0)) ** 2)

    @override
    def log_norm(self, **values: Array) -> Array:
        if np.isfinite(self.z_max):
            return super().log_norm(**values)
        n = np.where(values["n"] > 3, values["n"], np.nan)
        scale = np.sqrt(np.pi) / 4 * values["R0"] ** 3
        return np.log(scale) + gammaln((n - 3) / 2) - gammaln(n / 2)

    @override
    def draw(self, rng: np.random.Generator, size: int, **values: Array) -> Array:
        if np.isfinite(self.z_max):
            return super().draw(rng, size, **values)
        below = np.maximum(rng.gamma((values["n"] - 3) / 2, size=size), 1e-200)
        return values["R0"] * np.sqrt(rng.gamma(1.5, size=size) / below)


class BrokenPowerLaw(Profile):
    """A `PowerLaw` whose index changes smoothly at one radius.

    Parameters
    ----------
    n, n_outer : float or Prior
        The inner and outer index. The defaults are `Uniform(1, 7.3)` and `Uniform(3, 7.3)`.
    r_break : float or Prior
        The radius of the change, in kpc. The default is `Uniform(10, 100)`.
    width : float or Prior, default 0.2
        The width of the change, in ln r.
    R0 : float or Prior, default 8.27
        The Sun's distance from the Galactic centre, in kpc.
    z_max : float, optional
        A fixed height in kpc, above which it is empty.

    Examples
    --------
    >>> vt.BrokenPowerLaw(n=2.5, r_break=25)
    BrokenPowerLaw(n=2.5, n_outer=Uniform(3, 7.3), r_break=25, width=0.2, R0=8.27)
    """

    parameters = {
        "n": Uniform(1.0, 7.3),
        "n_outer": Uniform(3.0, 7.3),
        "r_break": Uniform(10.0, 100.0),
        "width": 0.2,
        "R0": SOLAR_RADIUS,
    }

    @override
    def log_density(
        self, z: Array, n: Array, n_outer: Array, r_break: Array, width: Array, R0: Array
    ) -> Array:
        log_r = 0.5 * np.log(z**2 + R0**2) - np.log(r_break)
        width = np.where(width > 0, width, np.nan)
        return -n * log_r - (n_outer - n) * width * np.logaddexp(0, log_r / width)


def _collapse(column: Array) -> Array:
    """A fixed parameter as one number, so that what depends on it alone is computed once."""
    first = np.ravel(column)[0]
    return first if np.all(column == first) else column
