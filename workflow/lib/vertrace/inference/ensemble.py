"""Sampling with emcee (Foreman-Mackey et al. 2013), in the priors' own coordinates.

A chain has the shape (steps, walkers, parameters). It is made in stretches, each with fixed moves.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import emcee
import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.seeds import derive_seed
from vertrace.config.sections import FastSettings, PaperSettings
from vertrace.inference import diagnostics
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.mode import Mode
from vertrace.inference.proposal import Proposal
from vertrace.inference.sampler import Draws, Sampler, near_the_mode


class EnsembleSampler(Sampler):
    """What the two ways to run emcee share."""

    @abstractmethod
    def next_steps(self, chain: Array, progress: diagnostics.Progress) -> int:
        """The length of the next stretch, which is 0 at the end."""

    @abstractmethod
    def moves(self, posterior: LogPosterior, chain: Array) -> Any:
        """emcee's moves for the next stretch."""

    @abstractmethod
    def kept(self, n_steps: int) -> slice:
        """The steps that are the posterior's draws."""

    @override
    def can_continue(self, state: State) -> bool:
        return not state.statistics.size

    @override
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        with (
            posterior.likelihood.sampling(state.mode, _widths(posterior, state)) as evaluate,
            diagnostics.Progress(self, len(state.chain) - 1) as progress,
        ):
            log_posterior = partial(posterior.in_fitted, evaluate=evaluate)
            while True:
                done = int(state.stretch[0]) if state.stretch.size else 0
                before = state.chain[: len(state.chain) - done]
                if not (steps := self.next_steps(before[1:], progress)):
                    break
                moves = self.moves(posterior, before[1:])
                ensemble = emcee.EnsembleSampler(
                    *before.shape[1:], log_posterior, moves=moves, vectorize=True
                )
                # emcee takes no seed, so each stretch starts from its own random state.
                random = np.random.RandomState(derive_seed(seed, "steps", len(before)) % 2**32)
                walkers = emcee.State(
                    state.chain[-1].copy(),
                    log_prob=state.log_posterior[-1].copy(),
                    random_state=_unpacked(state.stretch) if done else random.get_state(),
                )
                with np.errstate(invalid="ignore"):
                    for now in ensemble.sample(
                        walkers, iterations=steps - done, skip_initial_state_check=True
                    ):
                        progress.bar.update()
                        if checkpoint and checkpoint.due:
                            stretch = np.hstack([done + ensemble.iteration, *now.random_state[1:]])
                            checkpoint.save(_extended(state, ensemble, stretch))
                vars(state).update(vars(_extended(state, ensemble, np.empty(0))))

        chain, kept = state.chain[1:], self.kept(len(state.chain) - 1)
        acceptance = np.any(np.diff(chain[kept.start :], axis=0) != 0, axis=2).mean()
        report, caveats = diagnostics.chain_report(posterior.names, chain, kept, acceptance, self)
        caveats += diagnostics.unexpanded_ball(chain[kept])
        return Draws(chain[kept], state.log_posterior[1:][kept], report, caveats)


class PaperSampler(PaperSettings, EnsembleSampler):
    """Section 5.2: the stretch move from a tiny ball at the mode."""

    name: ClassVar[str] = "paper"

    @override
    def starting_points(
        self, posterior: LogPosterior, rng: np.random.Generator, size: int
    ) -> Array:
        """Draws from the prior, with the weights scaled to the number of stars."""
        prior, like = posterior.prior, posterior.likelihood
        with np.errstate(all="ignore"):
            theta = prior.to_natural(prior.draw(rng, self.prior_draws))
            if len(theta := theta[like.tractable(theta)][:size]):
                weights = list(like.model.weight_columns.values())
                theta[:, weights] *= (len(like.stars) / like.expected_count(theta))[:, None]
            x = prior.clip(prior.to_fitted(theta))
        x = x[np.isfinite(x).all(axis=1)]
        return x if len(x) else like.plausible(rng, size)

    @override
    def first_points(self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator) -> Array:
        (low, high), x = posterior.prior.bounds.T, posterior.coordinates.to_fitted(mode.y[None])[0]
        sigma = np.sqrt(self.ball_variance * (high - low))
        centre = np.clip(x, low + 6 * sigma, high - 6 * sigma)
        shape = _enough_walkers(self.walkers, mode), len(mode.y)
        return posterior.prior.clip(rng.normal(centre, sigma, shape))

    @override
    def next_steps(self, chain: Array, progress: diagnostics.Progress) -> int:
        (fewest, most), done = self.step_range, len(chain)
        progress.bar.total = max(fewest, done)
        if fewest <= done < most and done % 500 == 0:
            ess = diagnostics.effective_size(chain[self.kept(done)])
            if ess.min() >= self.min_ess:
                return 0
        return min(100, most - done)

    @override
    def moves(self, posterior: LogPosterior, chain: Array) -> Any:
        return emcee.moves.StretchMove()

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(self.burn_in + self.thin_by - 1, None, self.thin_by)


class FastSampler(FastSettings, EnsembleSampler):
    """Proposals from a Student-t fitted to the chain, until every parameter has `min_ess`."""

    name: ClassVar[str] = "fast"

    @override
    def first_points(self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator) -> Array:
        return near_the_mode(posterior, mode, rng, _enough_walkers(self.walkers, mode))

    @override
    def next_steps(self, chain: Array, progress: diagnostics.Progress) -> int:
        if len(chain) >= 240 and progress.converged(chain[self.kept(len(chain))], 0):
            return 0
        # Ever longer stretches, so that the adaptation dies away.
        return min(int(np.clip(len(chain) // 5, 40, 1000)), self.max_steps - len(chain))

    @override
    def moves(self, posterior: LogPosterior, chain: Array) -> Any:
        if len(chain) == 0:
            return emcee.moves.DEMove()
        # A proposal that has seen where a walker now is would pull it out of the tails too soon.
        past = chain[len(chain) // 4 : len(chain) * 4 // 5] if len(chain) > 40 else chain[20:]
        shape = Proposal(posterior.coordinates, past.reshape(-1, chain.shape[2]))
        # Independent draws suit a near-Gaussian posterior. Short steps, and differential
        # evolution, which assumes no shape at all, carry walkers along skewed tails.
        return [
            (shape.move(1.0), 0.6),
            (shape.move(0.6), 0.2),
            (shape.move(0.3), 0.1),
            (emcee.moves.DEMove(), 0.1),
        ]

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(n_steps // 3, None, 1 + n_steps // 1500)


def _widths(posterior: LogPosterior, state: State) -> Array:
    """Each σ of the Gaussian at the mode. A checkpoint of format version 1 or 2 lacks them."""
    if not state.scale.size:
        return np.empty(0)
    x_by_y = posterior.linearised(posterior.coordinates.from_fitted(state.mode[None])[0])[2]
    return np.linalg.norm(x_by_y.T @ state.scale, axis=1)


def _enough_walkers(walkers: int, mode: Mode) -> int:
    """emcee needs at least two for each parameter."""
    return walkers if walkers > 2 * len(mode.y) else 4 * len(mode.y)


def _extended(state: State, ensemble: Any, stretch: Array) -> State:
    if not ensemble.iteration:
        return replace(state, stretch=stretch)
    return replace(
        state,
        chain=np.concatenate([state.chain, ensemble.get_chain()]),
        log_posterior=np.concatenate([state.log_posterior, ensemble.get_log_prob()]),
        stretch=stretch,
    )


def _unpacked(stretch: Array) -> tuple[Any, ...]:
    """As `RandomState.get_state` gives it."""
    key, (position, has_gauss, gauss) = stretch[1:-3], stretch[-3:]
    return "MT19937", key.astype(np.uint32), int(position), int(has_gauss), gauss
