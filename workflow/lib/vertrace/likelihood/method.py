"""What `Likelihood` and the samplers ask of a way to compute ln L."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Self

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.likelihood.plausible import plausible
from vertrace.likelihood.problem import Problem

#: The largest acceptable error of ln L at the mode, where the stars are not binned.
TOLERANCE = 0.05


class Method(ABC):
    """A way to compute ln L.

    `theta` holds the parameters' natural values, and `rows` has the shape (rows, parameters).
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model, self.stars = problem, problem.model, problem.stars

    @abstractmethod
    def evaluate(self, rows: Array) -> Array:
        """ln L. It is −∞ where no Galaxy is possible."""

    def sampling(
        self, centre: Array, widths: Array
    ) -> AbstractContextManager[Callable[[Array], Array]]:
        """Yields `evaluate`, made ready for very many calls.

        Most will be within a few `widths` of the `centre`, in the priors' own coordinates. The
        widths are empty if they are not known.
        """
        return nullcontext(self.evaluate)

    @abstractmethod
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """ln L and ∂ln L/∂θ."""

    @abstractmethod
    def information(self, theta: Array) -> Array:
        """The Fisher matrix, as the sum over the stars of (∂ln f/∂θ)(∂ln f/∂θ)ᵀ.

        Unlike the curvature itself, that is positive far from the mode too.
        """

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

    def tractable(self, rows: Array) -> Array:
        """Which rows, though drawn from the whole prior, a search for the mode can start from."""
        return np.zeros(len(rows), dtype=bool)

    @abstractmethod
    def focused(self, theta: Array) -> Self:
        """A copy whose approximations are made for parameters near `theta`."""

    @abstractmethod
    def needs_focus(self, theta: Array) -> bool:
        """Whether `focused` would matter at this mode."""

    @abstractmethod
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        """ln L as computed here, less its value by finer quadrature over the stars.

        Unless `every_star`, that of a large sample may be estimated from some of it.
        """

    def finer(self) -> Self | None:
        """A copy with bins half as wide, if it bins the stars."""
        return None

    def gradient_noise(self, theta: Array) -> Array:
        """Draws of the noise in ∂ln L/∂θ, of shape (draws, parameters), if it bins the stars.

        Each gives every star's own gradient a random sign. The signs are the same for any bins.
        """
        return np.empty((0, len(theta)))

    def caveats(self, error: float) -> list[Caveat]:
        """Warnings of the method's own limits, given `error_at` the mode."""
        message = (
            f"At the mode, ln L differs from direct quadrature by {error:.3g}. To be sure of the "
            "result, fit again with likelihood.integrator: quadrature."
        )
        return [] if abs(error) <= TOLERANCE else [Caveat("likelihood_error", message)]
