"""The factor of one map of counts.

A real count n does not scatter about a smooth model's λ by Poisson noise alone. So its mean is
taken from a gamma distribution about λ, with the relative width σ of `Lumpiness`. That makes n
negative binomial (Greenwood & Yule 1920), with the variance λ + λ²/r:

    ln L = Σ ln Γ(n + r) − ln Γ(r) − ln n! + r ln(r / (r + λ)) + n ln(λ / (r + λ)).

The sum is over cells of the sky, and over bins of G and colour. A whole magnitude has r = 1/σ². A
part of one has its share of that r, so that finer bins do not claim to know more of the whole.

A bin is also off in all cells together: λ has a factor eᵃ, and ln L a term −a²/2s². Each bin's a is
taken at its peak, where the gradient by θ is that at a fixed a.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln
from typing_extensions import override

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace.catalogue.count_maps import CountMap
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.pixels import CellCounts
from vertrace.forward.resolution import Resolution
from vertrace.forward.shells import Factors
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.problem import Problem
from vertrace.model.model import Model
from vertrace.model.observer import Lumpiness, lumpiness_at, lumpiness_terms
from vertrace.model.space import Space
from vertrace.survey.dust import Dust, DustMap
from vertrace.survey.selection import Selection

# Added to each λ, so that a count which the model cannot explain costs a fixed amount.
_LEAST_COUNT = 1e-9
#: s, against G. At the bright end, all cells see the same few hundred parsecs. At the faint end, it
#: is about what 0.01 mag in G would do.
_COMMON_SCATTER = (10, 14), (0.04, 0.005)
#: The factors that `small_field_factor` tries, and the width in ln of its prior about 1.
_FACTORS, _FACTOR_WIDTH = np.geomspace(1, 3, 41), 0.3


class MapModel:
    """A map's expected counts in its pixels at `nside`, laid out as `CountMap.summed` has them."""

    def __init__(
        self,
        model: Model,
        counts: CountMap,
        dust: Dust | None,
        nside: int,
        resolution: Resolution = Resolution(),  # noqa: B008  It is frozen.
    ) -> None:
        finer = nside * 2 ** int(np.ceil(np.log2(resolution.sky)))
        pixels, cells = counts.cells(finer)
        if isinstance(dust, DustMap):
            dust.check_covers(cells.patches.l, cells.patches.b)
        selection = Selection.from_bins(counts.g_edges[[0, -1]], [counts.fraction])
        edges = counts.g_edges, counts.colour_edges
        self.forward = CellCounts(model, cells, dust, selection, edges, resolution)
        _, self._first, self._parent = np.unique(pixels // (finer // nside) ** 2, True, True)
        self._share = counts.counted_share
        area = np.add.reduceat(cells.solid_angle.sum(axis=1), self._first)
        #: The mean |b| of each pixel.
        self.latitude = (
            np.add.reduceat(np.vecdot(cells.solid_angle, abs(cells.b)), self._first) / area
        )

    def expected(self, space: Space, row: int = 0) -> Array:
        """λ at one row of `space`, of shape (pixel, bin)."""
        return self.of(self.forward.shells.factors(space, row))

    def of(self, factors: Factors) -> Array:
        """The same, from the forward model's factors."""
        whole = np.add.reduceat(self.forward.expected(factors), self._first) * self._share
        return whole[:, self._share > 0] + _LEAST_COUNT

    def backpropagate(self, chain: ChainRule, factors: Factors, d_expected: Array) -> Array:
        """Carry ∂f/∂λ back to ∂f/∂θ."""
        d_whole = np.zeros((len(d_expected), *self._share.shape))
        d_whole[:, self._share > 0] = d_expected
        return self.forward.backpropagate(chain, factors, (d_whole * self._share)[self._parent])


class MapFactor(Factor):
    """In the map's cells, or its pixels at `nside`. Arrays have the shape (cell, bin)."""

    def __init__(
        self, problem: Problem, counts: CountMap, precision: type = np.float64, nside: int = 0
    ) -> None:
        self._problem, self._counts, nside = problem, counts, nside or counts.cell_nside
        finer = problem.settings.resolution
        resolution = replace(Resolution(finer, finer), precision=precision)
        self._map = MapModel(problem.model, counts, problem.dust, nside, resolution)
        self._observed = counts.summed(nside)[1]
        g_bin, (low, high) = (
            np.nonzero(counts.counted_share)[0],
            (counts.g_edges[:-1], counts.g_edges[1:]),
        )
        self._terms = lumpiness_terms(self._map.latitude[:, None], low[g_bin], high[g_bin])
        self._stiffness = np.interp(high[g_bin], *_COMMON_SCATTER) ** -2
        totals = self._observed.sum(axis=0) + 1
        self._shares = np.minimum(high - low, 1)[g_bin] * totals / np.bincount(g_bin, totals)[g_bin]

    @override
    def evaluate(self, rows: Array) -> Array:
        def at(possible: Array) -> Array:
            space = self._problem.space(possible)
            return np.array([*map(self._log_likelihood, self._expected(space), self._sizes(space))])

        return self._problem.where_possible(at, rows)

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        chain, n = self._problem.chain_rule(theta), self._observed
        factors, (r,) = self._map.forward.shells.factors(chain.space), self._sizes(chain.space)
        smooth = self._map.of(factors)
        expected = smooth * np.exp(self._offsets(smooth, r))
        gradient = self._map.backpropagate(
            chain, factors, r * (n - expected) / (expected + r) / smooth
        )
        by_r = (
            digamma(n + r) - digamma(r) - np.log1p(expected / r) + (expected - n) / (expected + r)
        )
        gradient += self._by_lumpiness(chain) @ np.tensordot(self._terms, -2 * r * by_r, 2)
        return self._log_likelihood(smooth, r), gradient

    @override
    def information(self, theta: Array) -> Array:
        (space, steps), chain = self._problem.stencil(theta), self._problem.chain_rule(theta)
        expected, (r,) = self._expected(space), self._sizes(chain.space)
        slopes, weights = differences.slopes(np.log(expected), steps), 1 / (1 / expected[0] + 1 / r)
        # As for a Gaussian's width, with the share of the variance that is not Poisson's.
        by_width = np.tensordot(
            self._by_lumpiness(chain), self._terms * np.sqrt(2) * weights / r, 1
        )
        both = np.hstack([slopes * np.sqrt(weights), by_width])
        # The offsets take this much of it.
        taken = np.sum(slopes * weights, axis=1) / np.sqrt(weights.sum(axis=0) + self._stiffness)
        return np.tensordot(both, both, ([1, 2], [1, 2])) - taken @ taken.T

    @override
    def rounded(self) -> Self:
        return type(self)(self._problem, self._counts, self._problem.least_precision)

    def with_more_scatter(self, theta: Array, factors: Array) -> Array:
        """Its value, were σ so many times larger."""
        space = self._problem.space(theta)
        (expected,), (r,) = self._expected(space), self._sizes(space)
        return np.array([self._log_likelihood(expected, r / f**2) for f in factors])

    def _expected(self, space: Space) -> Array:
        """By (row, cell, bin). Rows that differ little from the first borrow from it."""
        shells = self._map.forward.shells
        first = shells.factors(space)
        return np.array(
            [self._map.of(shells.factors(space, row, first)) for row in range(len(space))]
        )

    def _sizes(self, space: Space) -> Array:
        """r, by (row, cell, bin)."""
        return self._shares / lumpiness_at(space.galaxy.observer, self._terms) ** 2

    def _log_likelihood(self, smooth: Array, r: Array) -> float:
        n, offsets = self._observed, self._offsets(smooth, r)
        expected, ways = smooth * np.exp(offsets), gammaln(n + r) - gammaln(r) - gammaln(n + 1)
        terms = ways - r * np.log1p(expected / r) - n * np.log1p(r / expected)
        return float(terms.sum() - self._stiffness @ offsets**2 / 2)

    def _offsets(self, smooth: Array, r: Array) -> Array:
        """a, by Newton's method. ln L is concave in it."""
        n, offsets = self._observed, np.zeros(smooth.shape[1])
        for _ in range(50):
            share = 1 / (1 + r / (smooth * np.exp(offsets)))
            slope = np.sum(n - (n + r) * share, axis=0) - self._stiffness * offsets
            step = slope / (np.sum((n + r) * share * (1 - share), axis=0) + self._stiffness)
            offsets += np.clip(step, -0.5, 0.5)
            if not np.abs(step).max() > 1e-7:
                break
        return offsets

    @staticmethod
    def _by_lumpiness(chain: ChainRule) -> Array:
        """∂/∂θ of the three factors of `lumpiness_terms`, by (parameter, factor)."""
        units = 1 / chain.space.observer("lumpiness.scatter"), 1, 1
        pairs = zip(Lumpiness.parameters, units, strict=True)
        return np.transpose([chain.through_observer({f"lumpiness.{k}": unit}) for k, unit in pairs])


def small_field_factor(problem: Problem, maps: Sequence[CountMap], theta: Array) -> float:
    """How many times larger σ is in the maps' finest pixels. A cell averages small lumps away."""
    log_posterior = -0.5 * (np.log(_FACTORS) / _FACTOR_WIDTH) ** 2
    for own in maps:
        if own.finest_nside > own.cell_nside:
            fine = MapFactor(problem, own, nside=own.finest_nside)
            log_posterior += fine.with_more_scatter(theta, _FACTORS)
    return float(_FACTORS[log_posterior.argmax()])
