"""Hamiltonian Monte Carlo, led by the No-U-Turn sampler (Hoffman & Gelman 2014, JMLR 15, 1593).

The package Mici implements both. A tree of the No-U-Turn sampler finds how long a path should be,
but its draw lies only about half its length away. So after the warm-up, nine paths in ten are plain
ones of about that half, whose end is the draw (after Wu, Stoehr & Robert 2018, arXiv:1810.04449).

Several chains run side by side, in stretches, and in the coordinates of one `Transport`. Each time
that they have doubled their length, they pool the points of their paths to fit that map and one
step size anew. So the adaptation dies away (Roberts & Rosenthal 2007, J. Appl. Prob. 44, 458), and
the warm-up can be short.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from mici.integrators import LeapfrogIntegrator
from mici.states import ChainState
from mici.systems import EuclideanMetricSystem
from mici.transitions import (
    MetropolisStaticIntegrationTransition,
    MultinomialDynamicIntegrationTransition,
)
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.seeds import derive_seed
from vertrace._util.threads import kept_workers
from vertrace.errors import Caveat
from vertrace.inference import diagnostics
from vertrace.inference.density import SmoothLogDensity
from vertrace.inference.sampler import Chain, Draws, Job, Sampler
from vertrace.inference.transport import Transport

WARM_UP = 20
#: The map is fitted after 5, 10, 20, 40… steps.
_FIRST_FIT = 5
_FIRST_STEP_SIZE, _TARGET_ACCEPTANCE, _MAX_TREE_DEPTH = 0.2, 0.8, 8
#: The pool takes every second point of a path, and is thinned to this size. Neighbours on a path
#: are alike: in all, so many of them are worth one independent point.
_POOL_SIZE, _POINTS_A_DRAW = 3000, 5
_STEPS_A_TREE = 10
#: A plain path's length over a tree's, and its step over the usual one. Both vary, so that no
#: parameter's period can match a path, and so that a chain gets through a narrow place.
_PLAIN_LENGTHS, _PLAIN_STEPS = (0.25, 0.65), (0.8, 1.15)
#: A path has diverged if the log density falls by this, as in Stan.
_DIVERGENCE = 1000
_STRETCH, _STUCK_ACCEPTANCE, _IDLE_ACCEPTANCE = 20, 0.25, 0.93
#: The share of divergent draws beyond which a fit is not called converged.
_MOST_DIVERGENT = 0.01
#: The columns of `Chain.statistics`, whose shape is (steps, chains, 5). A plain path has depth 0.
ACCEPTANCE, DIVERGENT, STEP_SIZE, TREE_DEPTH, GRADIENTS = range(5)


@dataclass
class NutsSampler(Sampler[SmoothLogDensity]):
    """It runs one chain from each of the first points."""

    max_steps: int
    #: A square root of the density's covariance, roughly, such as `Mode.scale`.
    scale: Array

    @override
    def run(self, density: SmoothLogDensity, state: Chain, job: Job) -> Draws:
        (_, n_chains, size), kept = state.chain.shape, slice(WARM_UP, None, 1)
        if not state.statistics.size:
            state.transport = Transport(state.chain[0].mean(axis=0), self.scale).packed()
            state.gradients, state.statistics = np.empty((0, 2, size)), np.empty((0, n_chains, 5))
        chain = job.goal.parameters(state.chain[1:])
        with (
            kept_workers(partial(_stretch, density), min(job.workers, n_chains)) as work,
            diagnostics.Progress(job.goal, len(chain), self.max_steps) as progress,
        ):
            while len(chain) < self.max_steps and not progress.converged(chain[kept], WARM_UP):
                tasks = self._next_tasks(state, job.seed)
                _record(state, work(tasks))
                chain = np.vstack([chain, job.goal.parameters(state.chain[1 + len(chain) :])])
                progress.bar.update(len(tasks[0].steps))
                if job.store and job.store.due:
                    job.store.save(state)

        statistics = state.statistics[kept].reshape(-1, 5).T
        report, caveats = diagnostics.chain_report(
            chain, kept, statistics[ACCEPTANCE].mean(), job.goal
        )
        report["divergences"] = int(statistics[DIVERGENT].sum())
        report["gradients"] = int(state.statistics[..., GRADIENTS].sum())
        report["tree_depths"] = np.bincount(statistics[TREE_DEPTH].astype(int)).tolist()
        if (divergent := statistics[DIVERGENT].mean()) > _MOST_DIVERGENT:
            message = (
                f"NOT CONVERGED: {divergent:.1%} of the draws diverged, so a narrow part of "
                "the posterior may be missed. Narrow the priors that the data leave free."
            )
            caveats.append(Caveat("not_converged", message))
        return Draws(state.chain[1:][kept], state.log_posterior[1:][kept], report, caveats)

    def _next_tasks(self, state: Chain, seed: int) -> list["_Task"]:
        """Each chain's next stretch. If the map is due to be fitted, that is done first."""
        done, next_fit = len(state.statistics), _FIRST_FIT
        while next_fit < done:
            next_fit *= 2
        if adapting := done == next_fit:
            worth = min(
                state.statistics[..., GRADIENTS].sum() / _POINTS_A_DRAW, len(state.gradients)
            )
            if worth > _POINTS_A_DRAW:  # unless nearly all paths diverged
                points, gradients = state.gradients.swapaxes(0, 1)
                state.transport = Transport.fitted(points, gradients, self.scale, worth).packed()
            next_fit *= 2
        transport, step_size = (
            Transport.unpacked(state.transport),
            _step_size(state.statistics, adapting),
        )
        steps = min(done + max(_STRETCH, done // 16), next_fit, self.max_steps) - done
        tree = _tree_duration(state.statistics[: next_fit // 2])
        common = state.transport, step_size, tree, range(done, done + steps)
        return [
            _Task(z, *common, derive_seed(seed, "nuts", done, chain))
            for chain, z in enumerate(transport.inverse(state.chain[-1]))
        ]


class _Task(NamedTuple):
    """One chain's next stretch."""

    start: Array
    transport: Array
    step_size: float
    #: The usual length of a tree, times its step size.
    tree_duration: float
    steps: range
    seed: int


class _Stretch(NamedTuple):
    """The draws, their log density and statistics, and (point, gradient) pairs along the paths."""

    draws: Array
    log_density: Array
    statistics: Array
    path: Array


def _stretch(density: SmoothLogDensity, task: _Task) -> _Stretch:
    transport, rng = Transport.unpacked(task.transport), np.random.default_rng(task.seed)
    path: list[tuple[float, Array, Array]] = []

    def energy(z: Array) -> tuple[Array, float]:
        y, log_jacobian, backpropagate = transport.at(z)
        value, gradient = density.value_and_gradient(y)
        path.append((value, y, gradient))
        return -backpropagate(gradient), -(value + log_jacobian)

    system = EuclideanMetricSystem(lambda z: energy(z)[1], grad_neg_log_dens=energy)
    state, rows, pool = ChainState(pos=task.start, mom=None, dir=1), [], []
    with np.errstate(all="ignore"):
        system.grad_neg_log_dens(state)
        height = path[0][0]
        for step in task.steps:
            state.mom = system.sample_momentum(state, rng)
            state, found = _transition(system, task, step, rng).sample(state, rng)
            lowest = min((value for value, _, _ in path), default=height)
            divergent = found.get("diverging") or not lowest > height - _DIVERGENCE
            y, log_jacobian, _ = transport.at(state.pos)
            height, depth = -system.neg_log_dens(state) - log_jacobian, found.get("tree_depth", -1)
            numbers = found["accept_stat"], divergent, task.step_size, depth + 1, len(path)
            rows.append((y, height, numbers))
            pool += [] if divergent else [pair for _, *pair in path[::2]]
            path.clear()
    draws, log_density, statistics = map(np.array, zip(*rows, strict=True))
    return _Stretch(draws, log_density, statistics, np.reshape(pool, (-1, 2, len(task.start))))


def _transition(system: Any, task: _Task, step: int, rng: np.random.Generator) -> Any:
    """Mici's transition for one step of a chain: a tree, or a plain path."""
    if step < WARM_UP or step % _STEPS_A_TREE == 0:
        integrator = LeapfrogIntegrator(system, task.step_size)
        return MultinomialDynamicIntegrationTransition(
            system, integrator, max_tree_depth=_MAX_TREE_DEPTH
        )
    length = rng.uniform(*_PLAIN_LENGTHS) * min(
        task.tree_duration / task.step_size, 2**_MAX_TREE_DEPTH
    )
    integrator = LeapfrogIntegrator(system, task.step_size * rng.uniform(*_PLAIN_STEPS))
    return MetropolisStaticIntegrationTransition(system, integrator, max(round(length), 1))


def _tree_duration(statistics: Array) -> float:
    """The mean over the trees in the later half of some steps."""
    recent = statistics[len(statistics) // 2 :]
    trees = recent[recent[..., TREE_DEPTH] > 0]
    return float(np.sum(trees[:, GRADIENTS] * trees[:, STEP_SIZE]) / max(len(trees), 1))


def _record(state: Chain, stretches: list[_Stretch]) -> None:
    draws, log_density, statistics, paths = zip(*stretches, strict=True)
    state.chain = np.concatenate([state.chain, np.stack(draws, axis=1)])
    state.log_posterior = np.concatenate([state.log_posterior, np.stack(log_density, axis=1)])
    state.statistics = np.concatenate([state.statistics, np.stack(statistics, axis=1)])
    # Old and new points are thinned alike, so that the pool stays an even sample of all paths.
    old, new, gradients = state.gradients, np.concatenate(paths), state.statistics[..., GRADIENTS]
    share = gradients[-len(draws[0]) :].sum() / gradients.sum()
    parts = (old, 1 - share), (new, share)
    state.gradients = np.concatenate([_thinned(rows, part * _POOL_SIZE) for rows, part in parts])


def _thinned(rows: Array, most: float) -> Array:
    size = min(len(rows), int(np.ceil(most)))
    return rows[np.arange(size) * len(rows) // max(size, 1)]


def _step_size(statistics: Array, adapting: bool) -> float:
    """With each new map, it follows the acceptance under the last: rejections grow as its square.

    In between, it shrinks if a chain has stuck in a narrow place, and grows if it is far too small.
    """
    if not len(statistics):
        return _FIRST_STEP_SIZE
    last, recent = float(statistics[-1, 0, STEP_SIZE]), statistics[len(statistics) // 2 :]
    acceptance = recent[recent[:, 0, STEP_SIZE] == last, :, ACCEPTANCE]
    if acceptance[-_STRETCH:].mean(axis=0).min() < _STUCK_ACCEPTANCE:
        return 0.7 * last
    if not (adapting or acceptance.mean() > _IDLE_ACCEPTANCE):
        return last
    return last * min(((1 - _TARGET_ACCEPTANCE) / (1.001 - acceptance.mean())) ** 0.4, 1.5)
