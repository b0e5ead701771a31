"""The likelihood's first factor: the Poisson likelihood of the stars, by any method."""

from abc import abstractmethod
from typing import Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.plausible import plausible
from vertrace.likelihood.problem import Problem


class Method(Factor):
    """A way to compute Σ ln f − Λ, which can also check itself."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model, self.stars = problem, problem.model, problem.stars

    @abstractmethod
    def per_star(self, rows: Array) -> Array:
        """As `Likelihood.per_star`."""

    @abstractmethod
    def expected_count(self, rows: Array) -> Array:
        """As `Likelihood.expected_count`."""

    @abstractmethod
    def seen(self, theta: Array) -> Array:
        """About how many stars of each component the selection leaves."""

    def plausible(self, rng: np.random.Generator, size: int) -> Array:
        """Fitted coordinates spread over what a Galaxy might have. The first row is central."""
        return plausible(self.model, self.seen, len(self.stars), rng, size)

    @abstractmethod
    @override
    def focused(self, theta: Array) -> Self: ...

    @abstractmethod
    def needs_focus(self, theta: Array) -> bool:
        """Whether `focused` would matter at this mode."""

    @abstractmethod
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        """ln L as computed here, less its value by finer quadrature over the stars.

        Unless `every_star`, that of a large sample may be estimated from some of it.
        """

    @abstractmethod
    def caveats(self, error: float) -> list[Caveat]:
        """Warnings of the method's own limits, given `error_at` the mode."""
