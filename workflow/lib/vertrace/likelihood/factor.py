"""One factor of the likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar, Self

from vertrace._util.arrays import Array


class Factor(ABC):
    """A term of ln L.

    `theta` holds the parameters' natural values, and `rows` has the shape (rows, parameters).
    """

    #: Whether it is too slow for a search, unless it is `focused`.
    slow_unfocused: ClassVar[bool] = False

    @abstractmethod
    def evaluate(self, rows: Array) -> Array:
        """Its value at each row. It is −∞ where no Galaxy is possible."""

    @abstractmethod
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """Its value, and its derivatives by θ."""

    @abstractmethod
    def information(self, theta: Array) -> Array:
        """The Fisher matrix, as the sum over the stars of (∂ln f/∂θ)(∂ln f/∂θ)ᵀ.

        Unlike the curvature itself, that is positive far from the mode too (Berndt et al. 1974).
        """

    def sampling(
        self, centre: Array, widths: Array
    ) -> AbstractContextManager[Callable[[Array], Array]]:
        """Yields `evaluate`, made ready for very many calls.

        Most will be within a few `widths` of the `centre`, in the priors' own coordinates. The
        widths are empty if they are not known.
        """
        return nullcontext(self.evaluate)

    def focused(self, theta: Array) -> "Factor":
        """A copy, if it has any, whose approximations are made for parameters near `theta`."""
        return self

    def rounded(self) -> Self:
        """A quicker copy, if it has one, whose rounding would spoil a finite difference."""
        return self
