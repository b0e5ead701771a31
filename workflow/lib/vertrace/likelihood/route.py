"""What `Likelihood` asks of a way to compute it. `rows` hold natural values of the parameters."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Self

from vertrace._util.arrays import Array, Indices
from vertrace.config.sections import LikelihoodSettings
from vertrace.model.model import Model
from vertrace.stars import Stars
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

#: In each interval, for `distance_terms`. Fewer would widen the percentiles read between them.
DISTANCE_NODES = 24


@dataclass(frozen=True)
class Problem:
    """All that a likelihood is made from."""

    model: Model
    stars: Stars
    footprint: Footprint
    selection: Selection | None
    dust: Dust | None
    faint_cut_sigmas: float | None
    settings: LikelihoodSettings
    threads: int


class Route(ABC):
    """A way to compute ln L."""

    @abstractmethod
    def evaluate(self, rows: Array, careful: bool = True) -> Array:
        """ln L. Unless `careful`, do not fall back on quadrature where a fast path fails."""

    def kept_busy(self) -> AbstractContextManager[None]:
        """Around many calls of `evaluate`, so that its workers need start only once."""
        return nullcontext()

    @abstractmethod
    def linearised(self, rows: Array, careful: bool = True) -> Array:
        """ln L for rows of shape (k, m, parameters), to first order about the first of each m.

        Its cost hardly grows with m, so differences of it give a cheap gradient. Unless it is
        `careful`, it may be rough where that is quicker.
        """

    @abstractmethod
    def log_terms(self, rows: Array) -> tuple[Array, Array]:
        """The logarithms that ln L sums, by (row, term), and each term's weight in the sum."""

    @abstractmethod
    def star_terms(self, rows: Array, which: Indices) -> Array:
        """What each of some stars adds to that sum, up to a constant, by (row, star)."""

    @abstractmethod
    def per_star(self, rows: Array) -> Array:
        """As `Likelihood.per_star`."""

    @abstractmethod
    def expected_count(self, rows: Array) -> Array:
        """As `Likelihood.expected_count`."""

    @abstractmethod
    def seen(self, theta: Array) -> Array:
        """About how many stars of each component the selection leaves."""

    @abstractmethod
    def distance_terms(self, rows: Array, which: slice) -> tuple[Indices, Array, Array]:
        """Nodes in distance for some stars: each one's star, ln distance, and weights.

        The weights are by (row, population, node), up to a factor for each row and star.
        """

    @abstractmethod
    def focused(self, theta: Array) -> Self:
        """A copy whose approximations are made for parameters near `theta`."""

    @abstractmethod
    def error_at(self, theta: Array) -> float:
        """ln L as computed here, less its value by direct quadrature over every star."""
