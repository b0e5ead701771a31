"""What a sampler takes besides its log density, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.inference.density import LogDensity

EMPTY = partial(np.empty, 0)

Density = TypeVar("Density", bound=LogDensity)


@dataclass
class Chain:
    """All that a sampler needs to go on. Its points are in the density's coordinates."""

    #: (steps + 1, walkers, axes), as the starting points come first.
    chain: Array
    log_posterior: Array
    #: Within one of emcee's stretches: the steps that are done, and its random generator's state.
    stretch: Array = field(default_factory=EMPTY)
    #: Of the No-U-Turn sampler: its `Transport`, the (point, gradient) pairs that the next one is
    #: fitted to, and each draw's statistics.
    transport: Array = field(default_factory=EMPTY)
    gradients: Array = field(default_factory=EMPTY)
    statistics: Array = field(default_factory=EMPTY)


class Store(Protocol):
    """Where a chain is kept, in case the run is stopped."""

    @property
    def due(self) -> bool:
        """Whether it is time to save again."""

    def save(self, chain: Any, /) -> None:
        """Replace the stored one."""


@dataclass(frozen=True)
class Goal:
    """When a chain has converged."""

    names: Sequence[str]
    #: The least effective sample size of each parameter.
    min_ess: Array
    max_r_hat: float
    #: From the density's points to the parameters, along the last axis.
    parameters: Callable[[Array], Array] = np.asarray


@dataclass(frozen=True)
class Job:
    """How long to go on, and with what means."""

    goal: Goal
    seed: int
    workers: int = 1
    store: Store | None = None


@dataclass(frozen=True)
class Draws:
    """A sampler's result."""

    #: (draws, walkers, axes), and the log density at each.
    points: Array
    log_density: Array
    #: Its part of `Posterior.diagnostics`.
    report: dict[str, Any]
    caveats: list[Caveat]


class Sampler(ABC, Generic[Density]):
    """It decides each next step from the seed and the `Chain` alone, so a stopped fit can go on."""

    @abstractmethod
    def run(self, density: Density, state: Chain, job: Job) -> Draws:
        """Go on from the `state` to the end, and keep it up to date."""
