"""Priors. Each one also fixes the unbounded coordinate in which its parameter is fitted."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logit
from typing_extensions import override

from vertrace._util import units
from vertrace._util.arrays import Array
from vertrace.errors import InputError

#: The units of our own parts' parameters. A Quantity in another dimension is refused.
UNITS = {
    **dict.fromkeys(["h", "R0", "r_break", "Disc's core", "Disc's scale_length"], "kpc"),
    **dict.fromkeys(["w", "n", "n_outer", "f_G", "Spheroid's q", "Parallax's error_scale"], ""),
    **dict.fromkeys(["v_phi", "sigma_r", "sigma_phi", "sigma_z", "v_phi_by_radius"], "km/s"),
    **dict.fromkeys(["Sun's u", "Sun's v", "Sun's w"], "km/s"),
    **dict.fromkeys(["pitch", "roll", "warp_angle"], "deg"),
    "Deformed's warp_radius": "kpc",
    "Sun's height": "kpc",
    "Parallax's offset": "mas",
    "Component's density": "pc-3",
    "Quasars's density": "deg-2",
}


class Prior(ABC):
    """A distribution of one parameter."""

    #: What Quantities were converted to, if any were given.
    unit: str | None = None

    def _take_numbers(self) -> None:
        for key, given in dict(vars(self)).items():
            name = f"{type(self).__name__}'s {key}"
            value, unit = units.in_our_units(given, name)
            if not is_number(value) or (unit is not None and self.unit not in (None, unit)):
                raise InputError(f"{name} is {given!r}; give numbers, or Quantities of one kind")
            object.__setattr__(self, key, value)
            if unit is not None:
                object.__setattr__(self, "unit", unit)

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """Limits of the fitted coordinate."""

    @abstractmethod
    def to_natural(self, x: Array) -> Array:
        """The parameter's value at the fitted coordinate `x`."""

    @abstractmethod
    def to_fitted(self, value: Array) -> Array:
        """The reverse of `to_natural`."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Normalised, per unit of the fitted coordinate."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of the fitted coordinate."""


@dataclass(frozen=True)
class Uniform(Prior):
    """A prior that is uniform between two values.

    Parameters
    ----------
    low, high : float or Quantity
        Its ends, in the parameter's unit.
    limit : float, default 10
        The parameter is fitted as a logit, within ± this. 10 leaves out 1/22,000 of the range at
        each end.

    Examples
    --------
    >>> vt.Uniform(100 * u.pc, 600 * u.pc)
    Uniform(low=0.1, high=0.6, limit=10)
    """

    low: float
    high: float
    limit: float = 10

    def __post_init__(self) -> None:
        self._take_numbers()
        if not self.low < self.high:
            raise InputError(f"a uniform prior needs low < high, not {self.low} and {self.high}")
        if not self.limit > 0:
            raise InputError(f"a uniform prior needs limit > 0, not {self.limit}")

    @property
    @override
    def bounds(self) -> tuple[float, float]:
        return -self.limit, self.limit

    @override
    def to_natural(self, x: Array) -> Array:
        return self.low + (self.high - self.low) * expit(x)

    @override
    def to_fitted(self, value: Array) -> Array:
        return logit((value - self.low) / (self.high - self.low))

    @override
    def log_density(self, x: Array) -> Array:
        return x - 2 * np.logaddexp(0, x) - np.log(np.tanh(self.limit / 2))

    @override
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return logit(rng.uniform(expit(-self.limit), expit(self.limit), size))


@dataclass(frozen=True)
class LogUniform(Prior):
    """A prior that is uniform in ln |value|.

    Parameters
    ----------
    low, high : float or Quantity
        Its ends, in the parameter's unit. Both are positive, or both negative.

    Examples
    --------
    >>> vt.LogUniform(1e-4, 0.1)
    LogUniform(low=0.0001, high=0.1)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        self._take_numbers()
        if not (self.low < self.high and self.low * self.high > 0):
            raise InputError(
                "a log-uniform prior needs low < high, both of one sign, "
                f"not {self.low} and {self.high}"
            )

    @property
    @override
    def bounds(self) -> tuple[float, float]:
        near, far = sorted(np.log(np.abs([self.low, self.high])))
        return float(near), float(far)

    @override
    def to_natural(self, x: Array) -> Array:
        return np.sign(self.low) * np.exp(x)

    @override
    def to_fitted(self, value: Array) -> Array:
        return np.log(np.sign(self.low) * value)

    @override
    def log_density(self, x: Array) -> Array:
        return np.full_like(x, -np.log(abs(np.log(self.high / self.low))))

    @override
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.uniform(*self.bounds, size)


@dataclass(frozen=True)
class Normal(Prior):
    """A Gaussian prior. Any part of it in which no Galaxy is possible is cut off.

    Parameters
    ----------
    mean, sigma : float or Quantity
        Its centre and standard deviation, in the parameter's unit.

    Examples
    --------
    >>> vt.Normal(0.3, 0.05)
    Normal(mean=0.3, sigma=0.05)
    """

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        self._take_numbers()
        if not self.sigma > 0:
            raise InputError(f"a normal prior needs sigma > 0, not {self.sigma}")

    @property
    @override
    def bounds(self) -> tuple[float, float]:
        return self.mean - 30 * self.sigma, self.mean + 30 * self.sigma

    @override
    def to_natural(self, x: Array) -> Array:
        return x

    @override
    def to_fitted(self, value: Array) -> Array:
        return value

    @override
    def log_density(self, x: Array) -> Array:
        return _log_gaussian(x, self.mean, self.sigma)

    @override
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(self.mean, self.sigma, size)


@dataclass(frozen=True)
class LogNormal(Prior):
    """A prior that is Gaussian in ln value, for a positive parameter known to some factor.

    Parameters
    ----------
    median : float or Quantity
        Its centre, in the parameter's unit.
    sigma : float
        The standard deviation of ln value. 0.7 is a factor of two.

    Examples
    --------
    >>> vt.LogNormal(25, 0.5)
    LogNormal(median=25, sigma=0.5)
    """

    median: float
    sigma: float

    def __post_init__(self) -> None:
        self._take_numbers()
        if not (self.median > 0 and self.sigma > 0):
            raise InputError("a log-normal prior needs median > 0 and sigma > 0")

    @property
    @override
    def bounds(self) -> tuple[float, float]:
        return np.log(self.median) - 30 * self.sigma, np.log(self.median) + 30 * self.sigma

    @override
    def to_natural(self, x: Array) -> Array:
        return np.exp(x)

    @override
    def to_fitted(self, value: Array) -> Array:
        return np.log(value)

    @override
    def log_density(self, x: Array) -> Array:
        return _log_gaussian(x, np.log(self.median), self.sigma)

    @override
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(np.log(self.median), self.sigma, size)


@dataclass(frozen=True)
class Dirichlet(Prior):
    """A prior for weights: their shares are jointly Dirichlet, and their sum is log-uniform.

    Parameters
    ----------
    a : float, default 2
        The concentration. 1 is uniform in the shares, and more keeps each away from zero.
    ln_low, ln_high : float, default -10 and 50
        The range of ln of the sum of all weights that have this kind of prior.

    Examples
    --------
    >>> vt.Dirichlet(a=1)
    Dirichlet(a=1, ln_low=-10, ln_high=50)
    """

    a: float = 2
    ln_low: float = -10
    ln_high: float = 50

    def __post_init__(self) -> None:
        self._take_numbers()
        if not (self.a > 0 and self.ln_low < self.ln_high):
            raise InputError("a Dirichlet prior needs a > 0 and ln_low < ln_high")

    @property
    @override
    def bounds(self) -> tuple[float, float]:
        # A weight may lie far below the sum's lower limit.
        return min(self.ln_low, -10), self.ln_high

    @override
    def to_natural(self, x: Array) -> Array:
        return np.exp(x)

    @override
    def to_fitted(self, value: Array) -> Array:
        return np.log(value)

    @override
    def log_density(self, x: Array) -> Array:
        return np.zeros_like(x)

    @override
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.log(rng.gamma(self.a, size=size))

    @staticmethod
    def log_joint(priors: list["Dirichlet"], log_w: Array) -> Array:
        """The density of the weights together, as one alone has none. Without the sum's cut."""
        a = np.array([prior.a for prior in priors])
        log_share = log_w - np.logaddexp.reduce(log_w, axis=-1, keepdims=True)
        log_range = np.log(priors[0].ln_high - priors[0].ln_low)
        return log_share @ a + gammaln(a.sum()) - gammaln(a).sum() - log_range

    @staticmethod
    def draw_joint(priors: list["Dirichlet"], rng: np.random.Generator, size: int) -> Array:
        """Draws of ln of the weights together."""
        log_gamma = np.column_stack([prior.draw(rng, size) for prior in priors])
        log_share = log_gamma - np.logaddexp.reduce(log_gamma, axis=-1, keepdims=True)
        return log_share + rng.uniform(priors[0].ln_low, priors[0].ln_high, (size, 1))


@dataclass(frozen=True)
class Shared:
    """One parameter that stands in several places.

    Parameters
    ----------
    name : str
        Its name in `Model.names`. Wherever this name is used, it is the same parameter.
    setting : Prior or float
        Its prior, or its fixed value.

    Examples
    --------
    >>> giants = vt.FourPiece(f_G=vt.Shared("giants", vt.Uniform(0, 0.1)))
    >>> vt.Model({name: vt.Component(vt.Sech2(), giants) for name in "ab"}).names
    ['a.w', 'a.h', 'b.w', 'b.h', 'giants', 'alpha_1', 'alpha_2']
    """

    name: str
    setting: Prior | float


#: A parameter is fitted under a prior, fixed at a number, or shared.
Setting = Prior | float | Shared


def _log_gaussian(x: Array, mean: float, sigma: float) -> Array:
    return -0.5 * ((x - mean) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))


def is_number(value: object) -> bool:
    """Whether it is a real number, which True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def checked_setting(name: str, setting: Any, owner: str = "") -> Setting:
    """The setting of the parameter `name` in plain numbers, or an error if it is none."""
    if isinstance(setting, Shared) and not isinstance(setting.setting, Shared):
        return Shared(setting.name, checked_setting(name, setting.setting, owner))  # type: ignore[arg-type]
    where = f"{owner}'s {name}" if owner else name
    is_prior = isinstance(setting, Prior)
    value, unit = (setting, setting.unit) if is_prior else units.in_our_units(setting, where)
    if not (is_prior or is_number(value)):
        raise InputError(
            f"{where} is {setting!r}; give a number, a prior such as vt.Uniform(0, 1), or vt.Shared"
        )
    if unit is not None and (own := UNITS.get(where, UNITS.get(name, unit))) != unit:
        wanted = f"in {own}" if own else "a pure number"
        raise InputError(f"{where} must be {wanted}; correct its unit")
    return value


def brief(setting: Setting) -> str:
    """A setting in a few characters, for a repr."""
    if isinstance(setting, Shared):
        return repr(setting.name)
    if isinstance(setting, Prior) and is_dataclass(setting):
        numbers = [getattr(setting, f.name) for f in fields(setting) if f.default is MISSING]
        return f"{type(setting).__name__}({', '.join(f'{number:.3g}' for number in numbers)})"
    return f"{setting:g}" if is_number(setting) else repr(setting)
