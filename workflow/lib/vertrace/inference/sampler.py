"""What a fit asks of a sampler, and what it gets back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.mode import Mode


@dataclass(frozen=True)
class Draws:
    """A sampler's result."""

    #: (draws, walkers, parameters), in the priors' own coordinates.
    x: Array
    log_posterior: Array
    #: Its part of `Posterior.diagnostics`.
    report: dict[str, Any]
    caveats: list[Caveat]


class Sampler(ABC):
    """It decides each next step from the seed and the `State` alone, so a stopped fit can go on."""

    name: ClassVar[str]

    def starting_points(
        self, posterior: LogPosterior, rng: np.random.Generator, size: int
    ) -> Array:
        """Where the searches for the mode begin."""
        x = posterior.likelihood.plausible(rng, size)
        # A luminosity function's knots have one peak, and a poor start for them only costs time.
        luminous = np.setdiff1d(np.arange(x.shape[1]), posterior.structural)
        x[:, luminous] = x[0, luminous]
        return x

    @abstractmethod
    def first_points(self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator) -> Array:
        """Where the chains begin."""

    @abstractmethod
    def can_continue(self, state: State) -> bool:
        """Whether a stored chain is of its own kind."""

    @abstractmethod
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        """Go on from the `state` to the end."""


def near_the_mode(
    posterior: LogPosterior, mode: Mode, rng: np.random.Generator, size: int
) -> Array:
    """Draws of x from the Gaussian at the mode. Any that miss a curved posterior are pulled in."""
    offsets, too_low = rng.standard_normal((size, len(mode.y))) @ mode.scale.T, np.ones(size, bool)
    for _ in range(30):
        too_low[too_low] = ~(posterior(mode.y + offsets[too_low]) > mode.height - len(mode.y) - 5)
        if not too_low.any():
            break
        offsets[too_low] *= 0.7
    return posterior.coordinates.to_fitted(mode.y + offsets)[0]
