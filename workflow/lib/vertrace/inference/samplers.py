"""The ways to run emcee. Each decides its next stretch of steps from the chain so far alone,
which is what lets a restarted fit repeat an unbroken one.

Chains have the shape (steps, walkers, parameters).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import emcee
import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.config.sections import FastSettings, LaplaceSettings, PaperSettings
from vertrace.inference import diagnostics
from vertrace.inference.hamiltonian import HamiltonianMove, adapted_metric
from vertrace.inference.mode import Mode, prior_starts
from vertrace.inference.proposal import Proposal
from vertrace.inference.smooth import Smooth
from vertrace.inference.target import Target


class Sampler(ABC):
    """What `sampling` asks of a sampler."""

    name: ClassVar[str]

    @abstractmethod
    def starting_points(self, target: Target, rng: np.random.Generator) -> Array:
        """Where the searches for the mode begin."""

    @abstractmethod
    def first_walkers(self, target: Target, mode: Mode, rng: np.random.Generator) -> Array:
        """Where the chain begins."""

    @abstractmethod
    def next_steps(self, chain: Array) -> int:
        """The length of the next stretch, which is 0 at the end."""

    @abstractmethod
    def moves(self, target: Target, chain: Array, scale: Array) -> Any:
        """emcee's moves for the next stretch. `scale` is the mode's."""

    @abstractmethod
    def kept(self, n_steps: int) -> slice:
        """The steps that are the posterior's draws."""


class PaperSampler(PaperSettings, Sampler):
    """Section 5.2: the stretch move for a fixed number of steps, from a tiny ball at the mode."""

    name: ClassVar[str] = "paper"

    @override
    def starting_points(self, target: Target, rng: np.random.Generator) -> Array:
        if not target.like.layered:
            return target.like.plausible(rng, self.starts)
        starts = prior_starts(target, rng, self.prior_draws, self.starts)
        return starts if len(starts) else target.like.plausible(rng, self.starts)

    @override
    def first_walkers(self, target: Target, mode: Mode, rng: np.random.Generator) -> Array:
        sigma = np.sqrt(self.ball_variance * (target.high - target.low))
        centre = np.clip(mode.x, target.low + 6 * sigma, target.high - 6 * sigma)
        shape = _enough_walkers(self.walkers, mode), len(mode.x)
        return target.model.clip(rng.normal(centre, sigma, shape))

    @override
    def next_steps(self, chain: Array) -> int:
        return min(100, self.steps - len(chain))

    @override
    def moves(self, target: Target, chain: Array, scale: Array) -> Any:
        return emcee.moves.StretchMove()

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(self.burn_in + self.thin_by - 1, None, self.thin_by)


class FastSampler(FastSettings, Sampler):
    """Proposals from a Student-t fitted to the chain, until every parameter has `min_ess`."""

    name: ClassVar[str] = "fast"

    @override
    def starting_points(self, target: Target, rng: np.random.Generator) -> Array:
        return target.like.plausible(rng, self.starts)

    @override
    def first_walkers(self, target: Target, mode: Mode, rng: np.random.Generator) -> Array:
        shape = _enough_walkers(self.walkers, mode), len(mode.x)
        offsets = rng.standard_normal(shape) @ mode.scale.T
        return _pulled_in(target, mode, offsets, lambda step: mode.x + step, 3 * len(mode.x), 0.6)

    @override
    def next_steps(self, chain: Array) -> int:
        if len(chain) >= 240 and self._has_converged(chain):
            return 0
        # Ever longer stretches, so that the adaptation dies away.
        return min(int(np.clip(len(chain) // 5, 40, 1000)), self.max_steps - len(chain))

    @override
    def moves(self, target: Target, chain: Array, scale: Array) -> Any:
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

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(n_steps // 3, None, 1 + n_steps // 1500)

    def _has_converged(self, chain: Array) -> bool:
        draws = chain[self.kept(len(chain))]
        enough = diagnostics.effective_size(draws).min() >= self.min_ess
        return bool(enough and diagnostics.r_hat(draws).max() <= self.max_r_hat)


class HamiltonianSampler(FastSampler):
    """What `fast` is for a large model: few walkers, and long steps."""

    @override
    def first_walkers(self, target: Target, mode: Mode, rng: np.random.Generator) -> Array:
        smooth, walkers = Smooth(target.like), max(self.walkers // 8, 4)
        centre = smooth.from_fitted(mode.x[None])
        offsets = rng.standard_normal((walkers, len(mode.x))) @ mode.scale.T
        depth = len(mode.x) + 5
        return _pulled_in(
            target, mode, offsets, lambda step: smooth.to_fitted(centre + step)[0], depth, 0.7
        )

    @override
    def next_steps(self, chain: Array) -> int:
        if len(chain) >= 40 and self._has_converged(chain):
            return 0
        return min(_stretch(len(chain)), self.max_steps - len(chain))

    @override
    def moves(self, target: Target, chain: Array, scale: Array) -> Any:
        smooth, step, done = Smooth(target.like), 0.3, 0
        while done < len(chain):
            stretch = chain[max(done - 1, 0) : (done := done + _stretch(done))]
            accepted = np.any(np.diff(stretch, axis=0) != 0, axis=2).mean()
            step = min(step * np.exp(1.5 * (accepted - 0.8) / (1 + done / 100) ** 0.5), 0.8)
        metric = adapted_metric(smooth, scale, chain)
        # π/2 crosses a Gaussian. A young chain has not yet seen how wide the posterior is.
        return HamiltonianMove(smooth, metric, step, 1.8 * max(metric.width, len(scale) ** 0.15))

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(min(n_steps // 3, 15 + n_steps // 8), None, 1 + n_steps // 6000)


class LaplaceSampler(LaplaceSettings):
    """No chain: draws from the Gaussian at the mode."""

    name: ClassVar[str] = "laplace"

    def starting_points(self, target: Target, rng: np.random.Generator) -> Array:
        """Where the searches for the mode begin."""
        return target.like.plausible(rng, self.starts)


Chained = PaperSampler | FastSampler
Method = Chained | LaplaceSampler
SAMPLERS: dict[str, type[Method]] = {
    "paper": PaperSampler,
    "fast": FastSampler,
    "laplace": LaplaceSampler,
}


def _pulled_in(
    target: Target,
    mode: Mode,
    offsets: Array,
    place: Callable[[Array], Array],
    depth: float,
    factor: float,
) -> Array:
    """Walkers at the `offsets`, which shrink by `factor` until each is within `depth` of the peak.

    A Gaussian puts some far outside a curved posterior.
    """
    x, pending = np.empty_like(offsets), np.ones(len(offsets), dtype=bool)
    floor = target(mode.x[None])[0] - depth
    for _ in range(30):
        x[pending] = place(offsets)[pending]
        pending[pending] = ~(target(x[pending]) > floor)
        offsets = offsets * factor
    return x


def _stretch(done: int) -> int:
    return int(np.clip(done // 4, 4, 100))


def _enough_walkers(walkers: int, mode: Mode) -> int:
    """emcee needs at least two for each parameter."""
    return walkers if walkers > 2 * len(mode.x) else 4 * len(mode.x)
