"""Sampling with emcee (Foreman-Mackey et al. 2013, PASP 125, 306).

A chain has the shape (steps, walkers, axes). It is made in stretches, each with fixed moves.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.seeds import derive_seed
from vertrace.config.sections import PaperSettings
from vertrace.inference import diagnostics
from vertrace.inference.density import LogDensity
from vertrace.inference.proposal import Proposal, Shear
from vertrace.inference.sampler import Chain, Draws, Job, Sampler


class EnsembleSampler(Sampler[LogDensity]):
    """What the two ways to run emcee share. The density's axes are the goal's parameters."""

    max_steps: int

    @abstractmethod
    def next_steps(self, chain: Array, progress: diagnostics.Progress) -> int:
        """The length of the next stretch, which is 0 at the end."""

    @abstractmethod
    def moves(self, chain: Array) -> Any:
        """emcee's moves for the next stretch."""

    @abstractmethod
    def kept(self, n_steps: int) -> slice:
        """The steps that are the posterior's draws."""

    @override
    def run(self, density: LogDensity, state: Chain, job: Job) -> Draws:
        with diagnostics.Progress(job.goal, len(state.chain) - 1, self.max_steps) as progress:
            while True:
                done = int(state.stretch[0]) if state.stretch.size else 0
                before = state.chain[: len(state.chain) - done]
                if not (steps := self.next_steps(before[1:], progress)):
                    break
                ensemble = emcee.EnsembleSampler(
                    *before.shape[1:], density, moves=self.moves(before[1:]), vectorize=True
                )
                # emcee takes no seed, so each stretch starts from its own random state.
                random = np.random.RandomState(derive_seed(job.seed, "steps", len(before)) % 2**32)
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
                        if job.store and job.store.due:
                            stretch = np.hstack([done + ensemble.iteration, *now.random_state[1:]])
                            job.store.save(_extended(state, ensemble, stretch))
                vars(state).update(vars(_extended(state, ensemble, np.empty(0))))

        chain, kept = state.chain[1:], self.kept(len(state.chain) - 1)
        acceptance = np.any(np.diff(chain[kept.start :], axis=0) != 0, axis=2).mean()
        report, caveats = diagnostics.chain_report(chain, kept, acceptance, job.goal)
        caveats += diagnostics.unexpanded_ball(chain[kept])
        return Draws(chain[kept], state.log_posterior[1:][kept], report, caveats)


class PaperSampler(EnsembleSampler):
    """The paper's section 5.2: the stretch move (Goodman & Weare 2010) alone."""

    def __init__(self, settings: PaperSettings) -> None:
        self._settings, (self._fewest_steps, self.max_steps) = settings, settings.step_range

    @override
    def next_steps(self, chain: Array, progress: diagnostics.Progress) -> int:
        done = len(chain)
        progress.bar.total = max(self._fewest_steps, done)
        if self._fewest_steps <= done < self.max_steps and done % 500 == 0:
            ess = diagnostics.effective_size(chain[self.kept(done)])
            if ess.min() >= self._settings.min_ess:
                return 0
        return min(100, self.max_steps - done)

    @override
    def moves(self, chain: Array) -> Any:
        return emcee.moves.StretchMove()

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(
            self._settings.burn_in + self._settings.thin_by - 1, None, self._settings.thin_by
        )


@dataclass
class AdaptiveSampler(EnsembleSampler):
    """Proposals from Student-t distributions fitted to the chain, until it meets the goal."""

    max_steps: int
    shear: Shear

    @override
    def next_steps(self, chain: Array, progress: diagnostics.Progress) -> int:
        if len(chain) >= 240 and progress.converged(chain[self.kept(len(chain))], 0):
            return 0
        # Ever longer stretches, so that the adaptation dies away (Roberts & Rosenthal 2007).
        return min(int(np.clip(len(chain) // 5, 40, 1000)), self.max_steps - len(chain))

    @override
    def moves(self, chain: Array) -> Any:
        if len(chain) == 0:
            return emcee.moves.DEMove()
        # A proposal that has seen where a walker now is would pull it out of the tails too soon.
        past = chain[len(chain) // 4 : len(chain) * 4 // 5] if len(chain) > 40 else chain[20:]
        shape = Proposal(self.shear, past.reshape(-1, chain.shape[2]))
        # Independent draws suit a near-Gaussian posterior. Short steps, and differential
        # evolution (ter Braak 2006), which assumes no shape, carry walkers along skewed tails.
        return [
            (shape.move(1.0), 0.6),
            (shape.move(0.6), 0.2),
            (shape.move(0.3), 0.1),
            (emcee.moves.DEMove(), 0.1),
        ]

    @override
    def kept(self, n_steps: int) -> slice:
        return slice(n_steps // 3, None, 1 + n_steps // 1500)


def _extended(state: Chain, ensemble: Any, stretch: Array) -> Chain:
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
