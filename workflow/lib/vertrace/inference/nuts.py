"""The No-U-Turn sampler (Hoffman & Gelman 2014), as the package Mici implements it.

Several chains run side by side, in stretches. After each stretch of the warm-up they pool their
draws to adapt one step size and one dense metric. Both are then fixed, unless a chain sticks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from mici.integrators import LeapfrogIntegrator
from mici.states import ChainState
from mici.systems import EuclideanMetricSystem
from mici.transitions import MultinomialDynamicIntegrationTransition
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.seeds import derive_seed, random_stream
from vertrace._util.threads import kept_workers
from vertrace.config.sections import FastSettings
from vertrace.errors import Caveat
from vertrace.inference import diagnostics
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.mode import Mode
from vertrace.inference.sampler import Draws, Sampler, near_the_mode
from vertrace.inference.valleys import Valleys

#: The steps at which the stretches of the warm-up end. The metric needs more draws than it has
#: axes, so a large model goes on beyond the shortest warm-up, for so many steps a parameter.
_WARM_UP = np.array([3, 8, 16, 28, 40, 64, 88, 112, 140, 156])
_SHORTEST_WARM_UP, _WARM_UP_A_PARAMETER = 40, 0.75
_FIRST_STEP_SIZE, _TARGET_ACCEPTANCE, _MAX_TREE_DEPTH = 0.25, 0.9, 8
_STRETCH, _FEWEST_KEPT, _STUCK_ACCEPTANCE = 12, 48, 0.25
#: The share of divergent draws beyond which a fit is not called converged.
_MOST_DIVERGENT = 0.01
#: The columns of `State.statistics`, whose shape is (steps, chains, 3).
ACCEPTANCE, DIVERGENT, STEP_SIZE = range(3)


class NutsSampler(FastSettings, Sampler):
    """What `fast` is for a large model. It has a chain for each 16 `walkers`, and at least four."""

    name: ClassVar[str] = "fast"

    @override
    def first_points(self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator) -> Array:
        return near_the_mode(posterior, mode, rng, max(self.walkers // 16, 4))

    @override
    def can_continue(self, state: State) -> bool:
        return len(state.statistics) == len(state.chain) - 1

    @override
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        chains = _Chains(posterior, state, seed, self.max_steps)
        stretch = partial(_stretch, partial(chains.valleys.value_and_gradient, posterior))
        kept = slice(chains.warm_up, None, 1)
        with (
            kept_workers(stretch, min(posterior.threads, state.chain.shape[1])) as work,
            diagnostics.Progress(self, len(state.statistics)) as progress,
        ):
            while len(state.statistics) < self.max_steps:
                draws = state.chain[1:][kept]
                if len(draws) >= _FEWEST_KEPT and progress.converged(draws, chains.warm_up):
                    break
                tasks = chains.next_tasks()
                chains.record(work(tasks))
                progress.bar.update(tasks[0].steps)
                if checkpoint and checkpoint.due:
                    checkpoint.save(state)

        chain = state.chain[1:]
        acceptance, divergent, _ = state.statistics[kept].reshape(-1, 3).T
        report, caveats = diagnostics.chain_report(
            posterior.names, chain, kept, acceptance.mean(), self
        )
        report["divergences"] = int(divergent.sum())
        if divergent.mean() > _MOST_DIVERGENT:
            message = (
                f"NOT CONVERGED: {divergent.mean():.1%} of the draws diverged, so a narrow part of "
                "the posterior may be missed. Narrow the priors that the data leave free."
            )
            caveats.append(Caveat("not_converged", message))
        return Draws(chain[kept], state.log_posterior[1:][kept], report, caveats)


@dataclass(frozen=True)
class _Task:
    """One chain's next stretch."""

    start: Array
    scale: Array
    step_size: float
    steps: int
    seed: int


class _Chains:
    """Turns the `State`, in the priors' coordinates x, into tasks in straight ones, and back."""

    def __init__(self, posterior: LogPosterior, state: State, seed: int, max_steps: int) -> None:
        self._coordinates, self._state = posterior.coordinates, state
        self._seed, self._max_steps = seed, max_steps
        longest = max(_SHORTEST_WARM_UP, _WARM_UP_A_PARAMETER * len(state.mode))
        self._ends = _WARM_UP[min(max_steps // 2, longest) >= _WARM_UP]
        self.warm_up = int(self._ends[-1])
        mode = self._coordinates.from_fitted(state.mode[None])[0]
        flat = Valleys.about(mode, state.scale, posterior.structural, posterior.log_cores)
        if not state.statistics.size:
            rng = random_stream(seed, "valleys")
            state.valleys = flat.fitted(posterior, rng, posterior.threads).coefficients
            state.gradients = np.empty((0, *state.chain.shape[1:]))
            state.statistics = np.empty((0, state.chain.shape[1], 3))
        self.valleys = replace(flat, coefficients=state.valleys)

    def next_tasks(self) -> list[_Task]:
        """Each chain's next stretch, with the metric and step size that the draws so far give."""
        state, ends, done = self._state, self._ends, len(self._state.statistics)
        scale, seen = state.scale, min(done, ends[-2])  # The last stretch tunes the step alone.
        if seen >= _WARM_UP[1]:
            some = slice(seen // 5, seen)
            points = self._straight(state.chain[1:][some])
            scale = adapted_scale(scale, points, state.gradients[some].reshape(points.shape))
        stop = ends[ends > done][0] if done < self.warm_up else done + max(_STRETCH, done // 25)
        step_size, steps = _step_size(state.statistics, ends), min(stop, self._max_steps) - done
        return [
            _Task(w, scale, step_size, int(steps), derive_seed(self._seed, "nuts", done, chain))
            for chain, w in enumerate(self._straight(state.chain[-1]))
        ]

    def record(self, stretches: list[list[Array]]) -> None:
        """Add what `_stretch` gave for each chain to the state."""
        state, parts = self._state, [np.stack(own, axis=1) for own in zip(*stretches, strict=True)]
        w, log_density, gradients, statistics = parts
        rows = w.reshape(-1, w.shape[-1])
        x, log_jacobian = self._coordinates.to_fitted(rows + self.valleys.shift(rows))
        log_posterior = log_density - log_jacobian.reshape(log_density.shape)
        state.chain = np.concatenate([state.chain, x.reshape(w.shape)])
        state.log_posterior = np.concatenate([state.log_posterior, log_posterior])
        state.gradients = np.concatenate([state.gradients, gradients])[: self.warm_up]
        state.statistics = np.concatenate([state.statistics, statistics])

    def _straight(self, x: Array) -> Array:
        y = self._coordinates.from_fitted(x.reshape(-1, x.shape[-1]))
        return y - self.valleys.shift(y)


def _stretch(
    value_and_gradient: Callable[[Array], tuple[float, Array]], task: _Task
) -> list[Array]:
    """The draws, their log density, its gradient, and their statistics."""

    # Mici works in z, where w = start + scale @ z, so that its own metric is the identity.
    def energy(z: Array) -> tuple[Array, float]:
        value, gradient = value_and_gradient(task.start + task.scale @ z)
        return -gradient @ task.scale, -value

    system = EuclideanMetricSystem(lambda z: energy(z)[1], grad_neg_log_dens=energy)
    integrator = LeapfrogIntegrator(system, task.step_size)
    nuts = MultinomialDynamicIntegrationTransition(
        system, integrator, max_tree_depth=_MAX_TREE_DEPTH
    )
    rng, state, rows = (
        np.random.default_rng(task.seed),
        ChainState(pos=0 * task.start, mom=None, dir=1),
        [],
    )
    for _ in range(task.steps):
        state.mom = system.sample_momentum(state, rng)
        state, stats = nuts.sample(state, rng)
        gradient = np.linalg.solve(task.scale.T, -system.grad_neg_log_dens(state))
        statistics = stats["av_metrop_accept_prob"], stats["diverging"], task.step_size
        rows.append(
            (task.start + task.scale @ state.pos, -system.neg_log_dens(state), gradient, statistics)
        )
    return [np.array(column) for column in zip(*rows, strict=True)]


def adapted_scale(scale: Array, y: Array, gradients: Array) -> Array:
    """A square root of the inverse metric, from the mode's `scale` and the draws so far.

    With C the covariance of the draws and G that of their gradients, the inverse metric Σ solves
    Σ G Σ = C, as in nutpie. For a Gaussian, that is exact once the draws outnumber the axes.
    """

    def covariance(values: Array) -> Array:
        # The mode counts for as much as half a draw an axis.
        trust = len(values) / (len(values) + len(scale) / 2)
        return trust * np.cov(values.T) + (1 - trust) * np.eye(len(scale))

    spread, stiffness = covariance(np.linalg.solve(scale, y.T).T), covariance(gradients @ scale)
    root = _power(stiffness, 0.5)
    return scale @ _power(stiffness, -0.5) @ _power(root @ spread @ root, 0.25)


def _step_size(statistics: Array, ends: Array) -> float:
    """From the last stretch of the warm-up that is done. Rejections grow about as its square.

    After the warm-up it changes only if a chain has stuck in a narrow place, and then it shrinks.
    """
    if len(statistics) > ends[-1]:
        stuck = statistics[-_STRETCH:, :, ACCEPTANCE].mean(axis=0).min() < _STUCK_ACCEPTANCE
        return float(statistics[-1, 0, STEP_SIZE] * (0.7 if stuck else 1))
    edges = np.append(0, ends[ends <= len(statistics)])
    if len(edges) < 2:
        return _FIRST_STEP_SIZE
    last = statistics[edges[-2] : edges[-1]]
    change = ((1 - _TARGET_ACCEPTANCE) / (1.001 - last[..., ACCEPTANCE].mean())) ** 0.4
    return float(last[0, 0, STEP_SIZE] * min(change, 1.5))


def _power(matrix: Array, exponent: float) -> Array:
    strengths, axes = np.linalg.eigh(matrix)
    return axes * strengths**exponent @ axes.T
