"""Hamiltonian moves for emcee, whose cost grows only slowly with the number of parameters."""

import time
from dataclasses import dataclass, field
from typing import Any

import emcee
import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import process_map
from vertrace.inference.shear import Shear, bent, learn_shears, straightened
from vertrace.inference.smooth import Smooth
from vertrace.inference.target import Target

_MOST_LEAPS = 48


@dataclass(frozen=True)
class Metric:
    """The posterior's shape: `scale` is a square root of its covariance, after the `shears`."""

    scale: Array
    shears: list[Shear] = field(default_factory=list)
    #: Its standard deviation along its longest axis, in units of `scale`.
    width: float = 1.0


class HamiltonianMove(emcee.moves.Move):
    """Each walker follows its own path, for long enough to cross the posterior.

    `step` and `duration` are in units of the metric's scale.
    """

    def __init__(self, smooth: Smooth, metric: Metric, step: float, duration: float) -> None:
        self._smooth, self._metric, self._step, self._duration = smooth, metric, step, duration
        self._leap_seconds: float | None = None

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        """One path for every walker, as emcee asks of a move."""
        rng, like, size = model.random, self._smooth.like, len(state.coords)
        leaps = min(int(np.ceil(rng.uniform(0.5, 1.5) * self._duration / self._step)), _MOST_LEAPS)
        # Now and then a short step, which lets a walker out of a narrow part of the posterior.
        step = self._step * (1.25 * np.sqrt(rng.uniform(0.05, 1, (size, 1))))
        momentum = rng.standard_normal(state.coords.shape)

        def follow(own: Indices) -> tuple[Array, Array, Array]:
            return self._follow(
                state.coords[own], state.log_prob[own], momentum[own], step[own], leaps
            )

        # A layered likelihood is quicker for many walkers at once.
        groups = np.array_split(np.arange(size), max(size // (4 if like.layered else 2), 1))
        if self._leap_seconds is None:
            start = time.process_time()
            self._smooth.with_gradient(self._smooth.from_fitted(state.coords[groups[0]]))
            self._leap_seconds = (time.process_time() - start) * len(groups)
        worth_it = self._leap_seconds * leaps > 0.15  # Workers take a while to start.
        paths = process_map(follow, groups, like.threads if worth_it else 1)
        x, log_posterior, change = map(np.concatenate, zip(*paths, strict=True))
        accepted = np.log(rng.uniform(size=size)) < -change
        state.coords[accepted], state.log_prob[accepted] = x[accepted], log_posterior[accepted]
        return state, accepted

    def _follow(
        self, x: Array, log_posterior: Array, momentum: Array, step: Array, leaps: int
    ) -> tuple[Array, Array, Array]:
        """The leapfrog paths' ends, ln posterior there, and the change of energy on the way."""
        smooth, scale, shears = self._smooth, self._metric.scale, self._metric.shears
        y = smooth.from_fitted(x)
        height, gradient = smooth.with_gradient(y, careful=False)
        straight, gradient = straightened(shears, y, gradient)
        rough_start = height - smooth.to_fitted(y)[1]
        energy = np.sum(momentum**2, axis=1) / 2 - height
        change, going = np.zeros(len(y)), np.ones(len(y), dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(leaps):
                momentum += step / 2 * (gradient @ scale)
                straight[going] += (step * momentum @ scale.T)[going]
                y = bent(shears, straight)
                height[going], slope = smooth.with_gradient(y[going], careful=False)
                gradient[going] = straightened(shears, y[going], slope)[1]
                momentum += step / 2 * (gradient @ scale)
                change[going] = (np.sum(momentum**2, axis=1) / 2 - height - energy)[going]
                going &= np.abs(change) < 200  # A path that has blown up is given up.
                if not going.any():
                    break
            x, log_jacobian = smooth.to_fitted(y)
            end = height - log_jacobian
            if smooth.like.layered and going.any():
                # A path may follow the rough likelihood, if the careful one judges its ends.
                end[going] = Target(smooth.like)(x[going])
                change += height - log_jacobian - end + log_posterior - rough_start
        return x, end, np.where(going, change, np.inf)


def adapted_metric(smooth: Smooth, scale: Array, chain: Array) -> Metric:
    """The mode's `scale`, brought up to date with the later part of the chain.

    The draws' spread says how far a path must go, and that of their gradients how short its steps
    must be. The two agree only for a Gaussian, so their geometric mean is taken.
    """
    if len(chain) < 12:
        return Metric(scale)

    def spread(values: Array) -> Array:
        # The mode's curvature counts for as much as some draws, until there are many more.
        trust = len(values) / (len(values) + 2 * len(scale))
        return trust * np.atleast_2d(np.cov(values.T)) + (1 - trust) * np.eye(len(scale))

    y = smooth.from_fitted(chain[len(chain) // 4 :].reshape(-1, len(scale)))
    some = y[np.random.default_rng(0).permutation(len(y))[: 100 + 5 * len(scale)]]
    parts = np.array_split(some, -(-len(some) // 16))
    slopes = process_map(lambda y: smooth.with_gradient(y, False)[1], parts, smooth.like.threads)
    shears = learn_shears(some, np.vstack(slopes))
    for shear in shears:
        scale = shear.straight_scale(scale)
    y = straightened(shears, y, 0 * y)[0]
    stiffness = spread(straightened(shears, some, np.vstack(slopes))[1] @ scale)
    inner = _power(stiffness, 0.5) @ spread(np.linalg.solve(scale, y.T).T) @ _power(stiffness, 0.5)
    width = np.linalg.eigvalsh(inner)[-1] ** 0.25
    return Metric(scale @ _power(stiffness, -0.5) @ _power(inner, 0.25), shears, width)


def _power(matrix: Array, exponent: float) -> Array:
    strengths, axes = np.linalg.eigh(matrix)
    return axes * strengths**exponent @ axes.T
