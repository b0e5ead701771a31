"""Hamiltonian moves for emcee, whose cost grows only slowly with the number of parameters."""

from typing import Any

import emcee
import numpy as np

from vertrace._util.arrays import Array
from vertrace.inference.smooth import Smooth

_MOST_LEAPS = 48


class HamiltonianMove(emcee.moves.Move):
    """Each walker follows its own path, for about a quarter of an oscillation.

    `scale` is a square root of the posterior's covariance, in which `step` is measured.
    """

    def __init__(self, smooth: Smooth, scale: Array, step: float) -> None:
        self._smooth, self._scale, self._step = smooth, scale, step

    def propose(self, model: Any, state: Any) -> tuple[Any, Array]:
        """One path for every walker, as emcee asks of a move."""
        rng, smooth, scale = model.random, self._smooth, self._scale
        leaps = min(int(np.ceil(rng.uniform(1, 2.6) / self._step)), _MOST_LEAPS)
        # Now and then a short step, which lets a walker out of a narrow part of the posterior.
        step = self._step * (1.25 * np.sqrt(rng.uniform(0.05, 1, (len(state.coords), 1))))
        y, momentum = smooth.from_fitted(state.coords), rng.standard_normal(state.coords.shape)
        height, gradient = smooth.with_gradient(y)
        energy = np.sum(momentum**2, axis=1) / 2 - height
        change, going = np.zeros(len(y)), np.ones(len(y), dtype=bool)
        for _ in range(leaps):
            momentum += step / 2 * (gradient @ scale)
            y[going] += (step * momentum @ scale.T)[going]
            height[going], gradient[going] = smooth.with_gradient(y[going])
            momentum += step / 2 * (gradient @ scale)
            change[going] = (np.sum(momentum**2, axis=1) / 2 - height - energy)[going]
            going &= np.abs(change) < 200  # A path that has blown up is given up.
            if not going.any():
                break
        accepted = going & (np.log(rng.uniform(size=len(y))) < -change)
        if accepted.any():
            x, log_jacobian = smooth.to_fitted(y[accepted])
            state.coords[accepted], state.log_prob[accepted] = x, height[accepted] - log_jacobian
        return state, accepted
