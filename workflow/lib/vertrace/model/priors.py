"""Priors. Each one also fixes the unbounded coordinate in which its parameter is fitted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit, gammaln, logit

from vertrace.arrays import Array
from vertrace.errors import InputError


class Prior(ABC):
    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """Limits of the fitted coordinate."""

    @abstractmethod
    def to_natural(self, x: Array) -> Array: ...

    @abstractmethod
    def to_fitted(self, value: Array) -> Array: ...

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Normalised, per unit of the fitted coordinate."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of the fitted coordinate."""


@dataclass(frozen=True)
class Uniform(Prior):
    """Uniform between two values, fitted as a logit no larger in size than `limit`."""

    low: float
    high: float
    limit: float = 10

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"a uniform prior needs low < high, not {self.low} and {self.high}")
        if not self.limit > 0:
            raise InputError(f"a uniform prior needs limit > 0, not {self.limit}")

    @property
    def bounds(self) -> tuple[float, float]:
        return -self.limit, self.limit

    def to_natural(self, x: Array) -> Array:
        return self.low + (self.high - self.low) * expit(x)

    def to_fitted(self, value: Array) -> Array:
        return logit((value - self.low) / (self.high - self.low))

    def log_density(self, x: Array) -> Array:
        return x - 2 * np.logaddexp(0, x) - np.log(np.tanh(self.limit / 2))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return logit(rng.uniform(expit(-self.limit), expit(self.limit), size))


@dataclass(frozen=True)
class LogUniform(Prior):
    """Uniform in ln |value|, between two values of the same sign."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not (self.low < self.high and self.low * self.high > 0):
            raise InputError(
                "a log-uniform prior needs low < high, both of one sign, "
                f"not {self.low} and {self.high}"
            )

    @property
    def bounds(self) -> tuple[float, float]:
        near, far = sorted(np.log(np.abs([self.low, self.high])))
        return float(near), float(far)

    def to_natural(self, x: Array) -> Array:
        return np.sign(self.low) * np.exp(x)

    def to_fitted(self, value: Array) -> Array:
        return np.log(np.sign(self.low) * value)

    def log_density(self, x: Array) -> Array:
        return np.full_like(x, -np.log(abs(np.log(self.high / self.low))))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.uniform(*self.bounds, size)


@dataclass(frozen=True)
class Normal(Prior):
    mean: float
    sigma: float

    def __post_init__(self) -> None:
        if not self.sigma > 0:
            raise InputError(f"a normal prior needs sigma > 0, not {self.sigma}")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.mean - 30 * self.sigma, self.mean + 30 * self.sigma

    def to_natural(self, x: Array) -> Array:
        return x

    def to_fitted(self, value: Array) -> Array:
        return value

    def log_density(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sigma) ** 2 - np.log(self.sigma * np.sqrt(2 * np.pi))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(self.mean, self.sigma, size)


@dataclass(frozen=True)
class Dirichlet(Prior):
    """For weights: their shares are jointly Dirichlet, and their sum is uniform in its log.

    One weight has no density alone. `Model` joins them with `log_joint` and `draw_joint`.
    """

    a: float = 2
    ln_low: float = -10
    ln_high: float = 50

    def __post_init__(self) -> None:
        if not (self.a > 0 and self.ln_low < self.ln_high):
            raise InputError("a Dirichlet prior needs a > 0 and ln_low < ln_high")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.ln_low, self.ln_high

    def to_natural(self, x: Array) -> Array:
        return np.exp(x)

    def to_fitted(self, value: Array) -> Array:
        return np.log(value)

    def log_density(self, x: Array) -> Array:
        return np.zeros_like(x)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.log(rng.gamma(self.a, size=size))

    @staticmethod
    def log_joint(priors: list["Dirichlet"], log_w: Array) -> Array:
        a = np.array([prior.a for prior in priors])
        log_share = log_w - np.logaddexp.reduce(log_w, axis=-1, keepdims=True)
        log_range = np.log(priors[0].ln_high - priors[0].ln_low)
        return log_share @ a + gammaln(a.sum()) - gammaln(a).sum() - log_range

    @staticmethod
    def draw_joint(priors: list["Dirichlet"], rng: np.random.Generator, size: int) -> Array:
        log_gamma = np.column_stack([prior.draw(rng, size) for prior in priors])
        log_share = log_gamma - np.logaddexp.reduce(log_gamma, axis=-1, keepdims=True)
        return log_share + rng.uniform(*priors[0].bounds, (size, 1))


@dataclass(frozen=True)
class Shared:
    """One parameter, called `name`, that stands wherever this name is used."""

    name: str
    setting: Prior | float


#: A parameter is fitted under a prior, fixed at a number, or shared.
Setting = Prior | float | Shared


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_setting(name: str, setting: object) -> None:
    own = setting.setting if isinstance(setting, Shared) else setting
    if not (is_number(own) or isinstance(own, Prior)):
        raise InputError(
            f"{name} is {setting!r}; give a number, a prior such as vt.Uniform(0, 1), or vt.Shared"
        )
