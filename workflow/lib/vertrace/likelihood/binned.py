"""The Poisson likelihood of counts n_b in bins b of the sky, G, colour and parallax:

    ln L = Σ_b n_b ln(λ_b / size_b) − Λ

λ is the forward model's expected count, and Λ its sum over the whole sample. The constant sizes
put ln L on the scale of the sum over stars. The model is integrated over each bin, so binning
loses a little information, and biases nothing as long as `finer` bins give the same mode.
docs/likelihood.md has the whole method.
"""

import copy
from typing import TYPE_CHECKING, Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.likelihood.per_star import COARSE_ORDER, PerStar

if TYPE_CHECKING:
    from vertrace.forward.counts import ForwardModel

# Added to each λ, so that a star which the model cannot explain costs a fixed amount.
_LEAST_COUNT = 1e-12
_RESAMPLINGS = 12


class Binned(PerStar):
    """Its cost hardly grows with the number of stars. What concerns single stars it inherits."""

    _refinement = 1

    @override
    def _log_likelihood(self, rows: Array) -> Array:
        forward, space = self._bins(), self.problem.space(rows)
        return np.array([_log_likelihood(forward, own) for own in forward.expected(space)])

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        forward, space = self._bins(), self.linearised(theta)
        counts = forward.counts(space)
        d_expected = forward.observed / (counts.expected + _LEAST_COUNT) - forward.is_total
        return _log_likelihood(forward, counts.expected), forward.backpropagate(
            space, counts, d_expected
        )

    @override
    def information(self, theta: Array) -> Array:
        forward, space = self._bins(), self.linearised(theta)
        first = next(rows := forward.expected(space))
        weights = np.sqrt(forward.observed) / (first + _LEAST_COUNT)
        # Single precision halves the largest array of a fit, and the sum is made in double.
        scores, result = np.empty((len(theta), len(first)), np.float32), np.zeros((len(theta),) * 2)
        for own, expected, step in zip(scores, rows, space.steps, strict=True):
            own[:] = (expected - first) * weights / step
        for block in np.array_split(scores, 1 + len(first) // 10_000, axis=1):
            result += (block := block.astype(float)) @ block.T
        return result

    @override
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        """It is mostly minus the information that the bins lose. Stars `too_faint` are left out."""
        forward, some = (
            self._bins(),
            self.some_stars(len(self.stars) if every_star else 20_000),
        )
        expected = forward.counts(self.problem.space(theta)).expected
        in_bins = np.log(expected[forward.of_star] + _LEAST_COUNT) - forward.log_sizes
        loss = np.mean(in_bins[some] - self.log_densities(theta, some, COARSE_ORDER))
        count_error = expected @ forward.is_total - self.expected_count(theta[None])[0]
        return float(loss * np.sum(~self.too_faint) - count_error)

    @override
    def finer(self) -> Self:
        result = copy.copy(self)
        result._refinement, result._forward_models = 2 * self._refinement, {}
        return result

    @override
    def gradient_noise(self, theta: Array) -> Array:
        forward, space = self._bins(), self.linearised(theta)
        counts, rng, result = forward.counts(space), np.random.default_rng(0), []
        for signs in rng.integers(2, size=(_RESAMPLINGS, len(self.stars)), dtype=np.int8) * 2 - 1:
            signed = np.bincount(forward.of_star, signs, len(counts.expected))
            d_expected = signed / (counts.expected + _LEAST_COUNT)
            result.append(forward.backpropagate(space, counts, d_expected))
        return np.array(result)

    @override
    def caveats(self, error: float) -> list[Caveat]:
        return self._too_faint_caveats()

    def _bins(self) -> "ForwardModel":
        return self.forward_model(sky=self._refinement, depth=self._refinement)


def _log_likelihood(forward: "ForwardModel", expected: Array) -> float:
    log_sum = forward.observed @ np.log(expected + _LEAST_COUNT) - forward.total_log_size
    return float(log_sum - expected @ forward.is_total)
