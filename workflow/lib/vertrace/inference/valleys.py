"""Straighten a posterior's curved valleys, so that Hamiltonian paths can run along them.

A few parameters are loosely held, such as a disc's core. As they wander, the data force all the
others to follow on a narrow curve. Its floor is found by maximising over the others at trial values
t of the loose ones, and is fitted as a quadratic. Subtracting that is a shear, which keeps volumes:

    y_others = w_others + features(w_loose) @ coefficients,    y_loose = w_loose.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.threads import process_map
from vertrace.inference.log_posterior import LogDensity
from vertrace.inference.mode import quasi_newton

_MOST_LOOSE, _TRIALS_A_FEATURE, _GRADIENTS_A_TRIAL = 7, 3, 10
#: A core is fitted as its logarithm, but changes a disc about as this power of itself.
_CORE_POWER = 1.2


@dataclass(frozen=True)
class Valleys:
    """The map from straight coordinates w to y. Arrays of points have the shape (rows, axes)."""

    mode: Array
    #: A square root of the covariance at the mode.
    scale: Array
    #: The loose axes, and which of them are cores.
    loose: Indices
    is_core: Mask
    #: (features, axes). It is 0 in the loose axes.
    coefficients: Array

    @classmethod
    def about(cls, mode: Array, scale: Array, candidates: list[int], cores: list[int]) -> "Valleys":
        """With no curve yet. Each loose axis is the widest candidate, given those before it."""
        covariance, loose = scale @ scale.T, list[int]()
        for _ in range(min(_MOST_LOOSE, len(candidates), len(mode) // 4)):
            loose.append(axis := max(candidates, key=lambda i: covariance[i, i]))
            covariance = (
                covariance - np.outer(covariance[axis], covariance[axis]) / covariance[axis, axis]
            )
        flat = cls(mode, scale, np.array(loose, dtype=int), np.isin(loose, cores), np.empty(0))
        return replace(
            flat, coefficients=np.zeros((flat._features(mode[None]).shape[1], len(mode)))
        )

    def shift(self, points: Array) -> Array:
        """y − w, at points in either coordinates."""
        return self._features(points) @ self.coefficients

    def value_and_gradient(self, density: LogDensity, w: Array) -> tuple[float, Array]:
        """Those of `density` at one point, in the straight coordinates."""
        steps = np.full(len(w), 1e-7)
        shifts = self.shift(differences.stencil(w, steps)[np.append(0, 1 + self.loose)])
        value, gradient = density.value_and_gradient(w + shifts[0])
        gradient[self.loose] += differences.slopes(shifts, steps[self.loose]) @ gradient
        return value, gradient

    def fitted(self, density: LogDensity, rng: np.random.Generator, workers: int) -> "Valleys":
        """With the curves of this density, unless they leave it less like a Gaussian."""
        if not len(self.loose):
            return self
        others = np.setdiff1d(np.arange(len(self.mode)), self.loose)
        size = _TRIALS_A_FEATURE * (len(self.coefficients) + 2)
        gaussian = self.mode + rng.standard_normal((size, len(self.mode))) @ self.scale.T
        offset = 1.1 * (gaussian - self.mode)[:, self.loose]
        # Where the data hold a core, its power is what is Gaussian. Half the trials allow for that.
        as_power = np.log1p(np.maximum(_CORE_POWER * offset[::2], -0.85)) / _CORE_POWER
        offset[::2] = np.where(self.is_core, as_power, offset[::2])
        tangents = np.linalg.lstsq(self.scale[self.loose].T, self.scale.T)[0]
        guesses = self.mode + self._powers(offset) @ tangents
        guesses[:, self.loose] = self.mode[self.loose] + offset

        across = np.zeros((len(self.mode), len(others)))
        across[others] = np.linalg.cholesky(
            np.linalg.inv(np.linalg.inv(self.scale @ self.scale.T)[np.ix_(others, others)])
        )
        floors = np.array(
            process_map(
                partial(quasi_newton, density, axes=across, gradients=_GRADIENTS_A_TRIAL),
                list(guesses),
                workers,
            )
        )
        design = np.column_stack([self._features(guesses), offset, np.ones(size)])
        coefficients = np.linalg.lstsq(design, floors)[0][: len(self.coefficients)]
        coefficients[:, self.loose] = 0
        curved = replace(self, coefficients=coefficients)
        with np.errstate(invalid="ignore"):
            gains = density(gaussian + curved.shift(gaussian)) - density(gaussian)
        return curved if np.nansum(np.clip(gains, -20, 20)) > 0 else self

    def _powers(self, offset: Array) -> Array:
        return np.where(self.is_core, np.expm1(_CORE_POWER * offset) / _CORE_POWER, offset)

    def _features(self, points: Array) -> Array:
        """Each is flat at the mode. The products level off, as the trials reach only so far."""
        offset = (points - self.mode)[:, self.loose]
        powers, (i, j) = self._powers(offset), np.triu_indices(len(self.loose))
        bounded = powers / np.hypot(
            1, powers / (5 * np.linalg.norm(self.scale[self.loose], axis=1))
        )
        return np.hstack([(powers - offset)[:, self.is_core], bounded[:, i] * bounded[:, j]])
