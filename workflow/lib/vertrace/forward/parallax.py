"""The observable ϖ. R[p, j] is the chance that a star of the shell j is measured in the bin p:

    R[p, j] = Σ_m w_m [F(e_{p+1}; σ_m) − F(e_p; σ_m)],
    F(e; σ) = ndtr((e − ϖ_j − offset) / √((error_scale × σ)² + (0.06 e)²)).

ndtr is the normal distribution function, e are the bin's edges, and ϖ_j is the shell's true
parallax. Stars of one bin of G with similar errors form a group, which has its own bins, and whose
errors are stood for by two values σ_m with the weights w_m.

A sharp edge would fall between two shells. So each star's parallax is dithered by 6% before it is
binned, which the term 0.06 e allows for exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from vertrace._util.arrays import Array, Indices
from vertrace.forward import loops
from vertrace.forward.magnitude import MagnitudeBins
from vertrace.model.luminosity import largest_parallax
from vertrace.stars import Stars

_DITHER = 0.06
#: The ratio between the errors of neighbouring groups.
_GROUP_STEP = 1.25
#: A group with fewer has one error alone, as they could never show the spread of their errors.
_FEW_STARS = 100
# Bands are a multiple of this long, which suits the processor's vectors.
_LANES = 4


class Response(NamedTuple):
    """Some rows of R, held by their bands as `loops` describes."""

    #: R, ∂R/∂offset and ∂R/∂error_scale, along the first axis.
    values: Array
    first_shell: Indices
    ends: Indices

    def matrix(self, n_shells: int) -> Array:
        """R with its zeros, of shape (bin, shell)."""
        shell = np.arange(self.ends[-1]) + np.repeat(
            self.first_shell - self.ends[:-1], np.diff(self.ends)
        )
        return csr_array(
            (self.values[0], shell, self.ends), (len(self.first_shell), n_shells)
        ).toarray()


class ParallaxBins:
    """Bins that are `width` wide in asinh(ϖ / softening). A group's first and last are open.

    The softening is 3σ of each group, unless one is given for all. No star is expected beyond the
    absolute magnitude `faint_limit`, by more than `sigmas` of its errors.

    Attributes
    ----------
    of_star : array of int, shape (stars,)
        The bin that holds each star.
    g_bin, place, widths : array, shape (bins,)
        Each bin's bin of G, its number along the axis of parallax, and its width in mas.
    share : array, shape (bins,)
        Its group's share of the stars in that bin of G.
    totals : array of int, shape (bins of G,)
        Further bins, after those. Each is open at both ends, and holds all of one bin of G.
    """

    def __init__(
        self,
        stars: Stars,
        magnitudes: MagnitudeBins,
        faint_limit: float,
        sigmas: float,
        width: float,
        softening: float | None = None,
    ) -> None:
        self._groups = groups = _ErrorGroups(stars, magnitudes)
        typical = np.sum(groups.errors * groups.weights, axis=1)
        scale = np.full(len(typical), softening) if softening else np.maximum(3 * typical, 1e-3)

        def place_of(parallax: Array, scale: Array) -> Indices:
            return np.floor(np.arcsinh(parallax / scale) / width).astype(int)

        # The last bin starts below the limit, so that a cut there takes stars from it alone.
        top = largest_parallax(magnitudes.edges[groups.g_bin + 1], faint_limit)
        top = 0.88 * (top + sigmas * groups.errors[:, 0])
        lowest, highest = place_of(-3.5 * typical, scale), place_of(top, scale)
        group = np.repeat(np.arange(len(scale)), highest - lowest + 1)
        zeroth = np.searchsorted(group, np.arange(len(scale))) - lowest
        own = groups.of_star
        self.of_star = zeroth[own] + np.clip(
            place_of(_dithered(stars), scale[own]), lowest[own], highest[own]
        )
        self.g_bin, self.share = groups.g_bin[group], groups.share[group]
        self.place = np.arange(len(group)) - zeroth[group]
        edges = scale[group, None] * np.sinh(width * (self.place[:, None] + [0, 1]))
        self.widths = np.diff(edges)[:, 0]
        edges[zeroth + lowest, 0], edges[zeroth + highest, 1] = -np.inf, np.inf

        self.totals = len(group) + np.arange(len(magnitudes.edges) - 1)
        self._edges = np.vstack([edges, np.tile([-np.inf, np.inf], (len(self.totals), 1))])
        self._group = np.append(group, 0 * self.totals)
        self._lost = np.empty((0, 0))

    def response(
        self, bins: Indices, true_parallax: Array, offset: float, error_scale: float
    ) -> Response:
        """R of some bins, for shells with these true parallaxes, from the largest to the least."""
        mean, edges, group = true_parallax + offset, self._edges[bins], self._group[bins]
        errors, weights = self._groups.errors[group], self._groups.weights[group]
        reach = loops.TAIL * np.sqrt((error_scale * errors[:, 1:]) ** 2 + (_DITHER * edges) ** 2)
        stop, first = np.searchsorted(-mean, reach * [1, -1] - edges).T
        size = np.minimum(-((first - stop) // _LANES) * _LANES, len(mean))
        bands = np.minimum(first, len(mean) - size), np.append(0, np.cumsum(size))
        values = loops.gaussian_response(
            mean, edges, errors, weights, error_scale, _DITHER, self._lost, bins, *bands
        )
        return Response(values, *bands)

    def allow_for_cut(
        self, sigmas: float, g: Array, spread: Array, mean_parallax: Array, error_scale: float
    ) -> None:
        """Take out the stars whose ϖ − `sigmas` × σ puts them beyond M_G = 12.

        That limit moves across a bin of G. So `g` holds magnitudes within each bin, of shape (bin,
        point), and `spread` each shell's share of its stars there, of shape (bin, point, shell).
        """
        groups, beyond = self._groups, mean_parallax - largest_parallax(g)[..., None]
        self._lost = np.zeros((len(self._edges), len(mean_parallax)))
        for group, last_bin in enumerate(
            np.flatnonzero(np.isinf(self._edges[: self.totals[0], 1]))
        ):
            g_bin, errors = groups.g_bin[group], groups.errors[group, :, None, None]
            fails = ndtr((beyond[g_bin] / errors - sigmas) / error_scale)
            self._lost[last_bin] = groups.weights[group] @ np.sum(spread[g_bin] * fails, axis=1)
            self._lost[self.totals[g_bin]] += groups.share[group] * self._lost[last_bin]


class _ErrorGroups:
    """The stars, grouped by their bin of G and by their error over the usual one at that G."""

    def __init__(self, stars: Stars, magnitudes: MagnitudeBins) -> None:
        g, error = stars.g, stars.parallax_error
        error = np.full(len(g), 1e-6) if error is None else error
        runs = np.array_split(np.argsort(g), np.clip(len(g) // 100, 1, 60))
        usual = np.interp(
            g, *np.transpose([np.median([g[r], np.log(error[r])], axis=1) for r in runs])
        )
        rank = np.clip(np.round((np.log(error) - usual) / np.log(_GROUP_STEP)), -8, 12).astype(int)
        # A bin of G without stars borrows the nearest star's error.
        g_bin = magnitudes.holding(g)
        empty = np.flatnonzero(np.bincount(g_bin, minlength=len(magnitudes.edges) - 1) == 0)
        error = np.append(error, [error[np.abs(g - magnitudes.edges[i]).argmin()] for i in empty])
        g_bin, rank = np.append(g_bin, empty), np.append(rank, 0 * empty)
        keys, group = np.unique(100 * g_bin + 50 + rank, return_inverse=True)
        self.of_star, self.g_bin = group[: len(g)], keys // 100
        self.share = np.bincount(group) / np.bincount(g_bin)[self.g_bin]
        #: σ_m and w_m, each of shape (group, 2).
        self.errors, self.weights = _two_point_rule(error, group)


def _two_point_rule(error: Array, group: Indices) -> tuple[Array, Array]:
    """Each group's Gauss rule in σ²: two errors and their weights, which keep three moments."""

    def mean(values: Array) -> Array:
        return np.bincount(group, values) / np.bincount(group)

    variance = mean(error**2)
    excess = error**2 / variance[group] - 1
    spread = np.sqrt(mean(excess**2)) + 1e-9
    half_skew = mean(excess**2 * excess) / spread**3 / 2
    nodes = half_skew[:, None] + np.outer(np.hypot(1, half_skew), [-1, 1])
    weights = np.abs(nodes[:, ::-1]) / np.diff(nodes)
    few = np.bincount(group) < _FEW_STARS
    nodes[few], weights[few] = 0, (0, 1)
    return np.sqrt(variance[:, None] * (1 + spread[:, None] * nodes)), weights


def _dithered(stars: Stars) -> Array:
    """Parallaxes that pass an edge e with the chance ndtr((ϖ − e) / 0.06 |e|)."""
    return stars.measured_parallax / (1 + _DITHER * noise_of(stars, seed=0))


def noise_of(stars: Stars, seed: int) -> Array:
    """A standard normal number for each star, which does not depend on the stars' order."""
    noise = np.empty(len(stars))
    order = np.argsort(stars.g + 1e-7 * stars.l)
    noise[order] = np.random.default_rng(seed).standard_normal(len(stars))
    return noise
