"""Hamiltonian moves for emcee, whose cost grows only slowly with the number of parameters."""

from typing import Any

import emcee
import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import process_map
from vertrace.inference.chart import Chart
from vertrace.inference.smooth import Smooth

_MOST_LEAPS = 48


class HamiltonianMove(emcee.moves.Move):
    """Each walker follows its own path, for long enough to cross the posterior.

    `step` and `duration` are in the chart's units, in which π/2 crosses a Gaussian.
    """

    def __init__(self, smooth: Smooth, chart: Chart, step: float, duration: float) -> None:
        self._smooth, self._chart, self._step, self._duration = smooth, chart, step, duration

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        """One path for every walker, as emcee asks of a move."""
        rng, like, size = model.random, self._smooth.like, len(state.coords)
        leaps = min(int(np.ceil(rng.uniform(0.5, 1.5) * self._duration / self._step)), _MOST_LEAPS)
        # Now and then a short step, which lets a walker out of a narrow part of the posterior.
        step = self._step * (1.25 * np.sqrt(rng.uniform(0.05, 1, (size, 1))))
        momentum = rng.standard_normal(state.coords.shape)

        def follow(own: Indices) -> tuple[Array, Array, Array]:
            return self._follow(state.coords[own], momentum[own], step[own], leaps)

        # A layered likelihood is quicker for many walkers at once.
        groups = np.array_split(np.arange(size), max(size // (4 if like.layered else 2), 1))
        paths = process_map(follow, groups, like.threads)
        x, log_posterior, change = map(np.concatenate, zip(*paths, strict=True))
        accepted = np.log(rng.uniform(size=size)) < -change
        state.coords[accepted], state.log_prob[accepted] = x[accepted], log_posterior[accepted]
        return state, accepted

    def _follow(
        self, x: Array, momentum: Array, step: Array, leaps: int
    ) -> tuple[Array, Array, Array]:
        """The leapfrog paths' ends, ln posterior there, and the change of energy on the way."""
        smooth, chart = self._smooth, self._chart

        def evaluate(v: Array) -> tuple[Array, Array]:
            height, gradient = smooth.with_gradient(chart.to_smooth(v))
            return height, chart.pull(v, gradient)

        v = chart.from_smooth(smooth.from_fitted(x))
        height, gradient = evaluate(v)
        energy = np.sum(momentum**2, axis=1) / 2 - height
        change, going = np.zeros(len(v)), np.ones(len(v), dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(leaps):
                momentum += step / 2 * gradient
                v[going] += (step * momentum)[going]
                height[going], gradient[going] = evaluate(v[going])
                momentum += step / 2 * gradient
                change[going] = (np.sum(momentum**2, axis=1) / 2 - height - energy)[going]
                going &= np.abs(change) < 200  # A path that has blown up is given up.
                if not going.any():
                    break
            x, log_jacobian = smooth.to_fitted(chart.to_smooth(v))
        return x, height - log_jacobian, np.where(going, change, np.inf)


def chart_for(smooth: Smooth, scale: Array, chain: Array) -> Chart:
    """The mode's own at first, and then one that is learnt from the chain's later part."""
    if len(chain) < 12:
        return Chart.flat(scale)
    x = chain[len(chain) // 4 :].reshape(-1, len(scale))
    y = smooth.from_fitted(x[:: 1 + len(x) // (300 + 8 * len(scale))])
    parts = np.array_split(y, -(-len(y) // 16))
    gradients = process_map(lambda y: smooth.with_gradient(y)[1], parts, smooth.like.threads)
    return Chart.learnt(scale, y, np.vstack(gradients))
