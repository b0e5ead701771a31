"""The Poisson likelihood of counts n_b in bins b of the sky, G, colour and parallax (Cash 1979):

    ln L = Σ_b n_b ln(λ_b / size_b) − Λ

λ is the forward model's expected count, and Λ its sum over the whole sample. The constant sizes
put ln L on the scale of the sum over stars. The model is integrated over each bin, so binning
loses a little information, and biases nothing as long as `finer` bins give the same mode.
docs/likelihood.md has the whole method.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.likelihood.sightlines import COARSE_ORDER
from vertrace.likelihood.spatial import Spatial

if TYPE_CHECKING:
    from vertrace.forward.counts import ForwardModel

# Added to each λ, so that a star which the model cannot explain costs a fixed amount.
_LEAST_COUNT = 1e-12
_RESAMPLINGS = 12
#: In single precision, ln L is rough by about 10⁻⁸ for each star.
_MOST_STARS_ROUNDED = 3_000_000


class Binned(Spatial):
    """Its cost hardly grows with the number of stars."""

    @property
    def bins(self) -> "ForwardModel":
        """The forward model in its own bins."""
        return self.forward_model(self.resolution)

    @override
    def _log_likelihood(self, rows: Array) -> Array:
        expected = self.bins.expected(self.problem.space(rows))
        return np.array([self._poisson(counts) for counts in expected])

    def _poisson(self, expected: Array) -> float:
        forward = self.bins
        log_sum = forward.observed @ np.log(expected + _LEAST_COUNT) - forward.total_log_size
        return float(log_sum - expected @ forward.is_total)

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        forward, chain = self.bins, self.problem.chain_rule(theta)
        counts = forward.counts(chain.space)
        d_expected = forward.observed / (counts.expected + _LEAST_COUNT) - forward.is_total
        return self._poisson(counts.expected), forward.backpropagate(chain, counts, d_expected)

    @override
    def information(self, theta: Array) -> Array:
        forward, (space, steps) = self.bins, self.problem.stencil(theta)
        first = next(rows := forward.expected(space))
        weights = np.sqrt(forward.observed) / (first + _LEAST_COUNT)
        # Single precision halves the largest array of a fit, and the sum is made in double.
        scores, result = np.empty((len(theta), len(first)), np.float32), np.zeros((len(theta),) * 2)
        for score, expected, step in zip(scores, rows, steps, strict=True):
            score[:] = (expected - first) * weights / step
        for block in np.array_split(scores, 1 + len(first) // 10_000, axis=1):
            result += (block := block.astype(float)) @ block.T
        return result

    @override
    def rounded(self) -> Self:
        if len(self.stars) > _MOST_STARS_ROUNDED or self.problem.least_precision is np.float64:
            return self
        return self.at_resolution(replace(self.resolution, precision=np.float32))

    @override
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        """It is mostly minus the information that the bins lose. Stars `too_faint` are left out."""
        forward, usable = self.bins, self.some_stars(len(self.stars))
        some = usable if every_star else usable[:10_000]
        expected = forward.counts(self.problem.space(theta)).expected
        in_bins = np.log(expected[forward.of_star] + _LEAST_COUNT) - forward.log_sizes
        loss = np.mean(in_bins[some] - self.log_densities(theta, some, COARSE_ORDER, whole=False))
        count = self.count(theta[None], self.resolution.finer(sky=2))[0]
        return float(loss * len(usable) - (expected @ forward.is_total - count))

    def finer(self) -> Self:
        """A copy with cells, shells and bins half as wide."""
        return self.at_resolution(self.resolution.finer(2, 2, 2))

    def gradient_noise(self, theta: Array) -> Array:
        """Draws of the noise in ∂ln L/∂θ, of shape (draws, parameters).

        Each gives every star's own gradient a random sign, as the wild bootstrap does (Wu 1986).
        The signs are the same for any bins.
        """
        forward, chain = self.bins, self.problem.chain_rule(theta)
        counts, rng, result = forward.counts(chain.space), np.random.default_rng(0), []
        for signs in rng.integers(2, size=(_RESAMPLINGS, len(self.stars)), dtype=np.int8) * 2 - 1:
            signed = np.bincount(forward.of_star, signs * forward.counted, len(counts.expected))
            d_expected = signed / (counts.expected + _LEAST_COUNT)
            result.append(forward.backpropagate(chain, counts, d_expected))
        return np.array(result)
