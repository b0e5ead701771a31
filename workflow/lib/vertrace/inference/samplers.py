"""The two ways to run emcee. Each decides its next stretch of steps from the chain so far alone,
which is what lets a restarted fit repeat an unbroken one.

Their fields are the keys under `inference` in config.yaml. Chains have the shape
(steps, walkers, parameters).
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import emcee
import numpy as np

from vertrace.arrays import Array
from vertrace.inference import diagnostics
from vertrace.inference.mode import Mode, prior_starts
from vertrace.inference.proposal import Proposal
from vertrace.inference.target import Target


@dataclass(frozen=True)
class PaperSampler:
    """Section 5.2: the stretch move for a fixed number of steps, from a tiny ball at the mode."""

    name: ClassVar[str] = "paper"
    prior_draws: int
    starts: int
    walkers: int
    ball_variance: float
    steps: int
    burn_in: int
    thin_by: int
    min_ess: float
    max_r_hat: float

    @property
    def total_steps(self) -> int | None:
        return self.steps

    def starting_points(self, target: Target, rng: np.random.Generator) -> Array:
        starts = prior_starts(target, rng, self.prior_draws, self.starts)
        return starts if len(starts) else target.like.plausible(rng, self.starts)

    def first_walkers(self, target: Target, mode: Mode, rng: np.random.Generator) -> Array:
        sigma = np.sqrt(self.ball_variance * (target.high - target.low))
        centre = np.clip(mode.x, target.low + 6 * sigma, target.high - 6 * sigma)
        return rng.normal(centre, sigma, (_enough_walkers(self.walkers, mode), len(mode.x)))

    def next_steps(self, chain: Array) -> int:
        return min(100, self.steps - len(chain))

    def moves(self, target: Target, chain: Array) -> Any:
        return emcee.moves.StretchMove()

    def kept(self, n_steps: int) -> slice:
        return slice(self.burn_in + self.thin_by - 1, None, self.thin_by)


@dataclass(frozen=True)
class FastSampler:
    """Proposals from a Student-t fitted to the chain, until every parameter has `min_ess`."""

    name: ClassVar[str] = "fast"
    starts: int
    walkers: int
    min_ess: float
    max_r_hat: float
    max_steps: int

    @property
    def total_steps(self) -> int | None:
        return None

    def starting_points(self, target: Target, rng: np.random.Generator) -> Array:
        return target.like.plausible(rng, self.starts)

    def first_walkers(self, target: Target, mode: Mode, rng: np.random.Generator) -> Array:
        walkers = _enough_walkers(self.walkers, mode)
        x = np.tile(mode.x, (walkers, 1))
        offsets = rng.standard_normal(x.shape) @ mode.scale.T
        # Pull back the walkers that the Gaussian puts far outside a curved posterior.
        floor = target(mode.x[None])[0] - 3 * len(mode.x)
        pending = np.ones(walkers, dtype=bool)
        for _ in range(30):
            x[pending] = mode.x + offsets[pending]
            pending[pending] = ~(target(x[pending]) > floor)
            offsets *= 0.6
        return x

    def next_steps(self, chain: Array) -> int:
        if len(chain) >= 240:
            draws = chain[self.kept(len(chain))]
            enough = diagnostics.effective_size(draws).min() >= self.min_ess
            if enough and diagnostics.r_hat(draws).max() <= self.max_r_hat:
                return 0
        # Ever longer stretches, so that the adaptation dies away.
        return min(int(np.clip(len(chain) // 5, 40, 1000)), self.max_steps - len(chain))

    def moves(self, target: Target, chain: Array) -> Any:
        if len(chain) == 0:
            return emcee.moves.DEMove()
        # A proposal that has seen where a walker now is would pull it out of the tails too soon.
        past = chain[len(chain) // 4 : len(chain) * 4 // 5] if len(chain) > 40 else chain[20:]
        shape = Proposal(target.like, past.reshape(-1, chain.shape[2]))
        # Leaps suit a near-Gaussian posterior. Short steps, and differential evolution, which
        # assumes no shape at all, carry walkers along skewed tails.
        leaps = 0.6 if chain.shape[2] < 20 else 0.4
        return [
            (shape.move(1.0), leaps),
            (shape.move(0.6), 0.2),
            (shape.move(0.3), 0.7 - leaps),
            (emcee.moves.DEMove(), 0.1),
        ]

    def kept(self, n_steps: int) -> slice:
        return slice(n_steps // 3, None, 1 + n_steps // 1500)


Sampler = PaperSampler | FastSampler
SAMPLERS: dict[str, type[Sampler]] = {"paper": PaperSampler, "fast": FastSampler}


def _enough_walkers(walkers: int, mode: Mode) -> int:
    """emcee needs at least two for each parameter."""
    return walkers if walkers > 2 * len(mode.x) else 4 * len(mode.x)
