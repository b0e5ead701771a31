"""The observable ϖ. A source at the distance s is measured at

    ϖ ~ N(1/s + offset, error_scale × σ),

where σ is its stated error (Lindegren et al. 2021, A&A 649, A2). Its response R[p, j] is the
probability that a star of the shell j is measured between the edges e_p and e_{p+1}. ndtr is the
normal distribution function, and ϖ_j is the shell's true parallax.

**In a fit,** stars of one bin of G with similar errors form a group, which has its own bins, and
whose errors are stood for by two values σ_m with the weights w_m:

    R[p, j] = Σ_m w_m [F(e_{p+1}; σ_m) − F(e_p; σ_m)],
    F(e; σ) = ndtr((e − ϖ_j − offset) / √((error_scale × σ)² + (0.06 e)²)).

A sharp edge would fall between two shells. So each star's parallax is dithered by 6% before it is
binned, which the term 0.06 e allows for exactly.

**In a prediction** there is no sample to dither, or to take the errors from. So they are EDR3's,
and F is averaged over the depth of the shell, from the true parallax ϖ₀ to ϖ₁:

    F(e) = σ [H((e − ϖ₀)/σ) − H((e − ϖ₁)/σ)] / (ϖ₁ − ϖ₀),    H(t) = ∫ ndtr = t ndtr(t) + N(t).
"""

from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import two_point_rule
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.grid import Grid
from vertrace.forward.observables.magnitude import MagnitudeBins
from vertrace.forward.observables.observable import Backpropagate, Measured, Observable, dither_of
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.luminosity import largest_parallax
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.spread import Spread

if TYPE_CHECKING:
    from vertrace.forward.kernels import Bands

_DITHER = 0.06
#: The ratio between the errors of neighbouring groups.
_GROUP_STEP = 1.25
#: More than there are groups in any bin of G.
_RANKS = 100
#: A group with fewer has one error alone, as they could never show the spread of their errors.
_FEW_STARS = 100
#: A field's errors at one G are stood for by so many values, which are equally likely.
_ERROR_NODES = 3


class Calibration(NamedTuple):
    """How Gaia's parallaxes and their errors depart from the truth."""

    offset: float
    error_scale: float

    @classmethod
    def of(cls, galaxy: Galaxy) -> "Calibration":
        """That of its first row."""
        return cls(*(galaxy.observer[f"parallax.{name}"][0] for name in cls._fields))


class Parallax(Observable):
    """ϖ. Stars with exact distances have none."""

    @override
    def log_density(self, galaxy: Galaxy) -> Array:
        if "parallax" not in self.measured:
            return np.zeros((1, 1), self.precision)
        log_scale = float(np.log(Calibration.of(galaxy).error_scale))
        return (-0.5 * np.square(self._in_sigmas(galaxy)) + (self._constants[2] - log_scale))[None]

    @override
    def with_gradient(self, chain: ChainRule) -> tuple[Array, Backpropagate]:
        return self.log_density(chain.galaxy), partial(self._backpropagate, chain)

    @override
    def draw(self, galaxy: Galaxy, component: Indices, rng: np.random.Generator) -> Measured:
        sources, (offset, scale) = self.sources, Calibration.of(galaxy)
        error = Spread.embedded()(sources.l, sources.b, sources.g)
        parallax = rng.normal(1 / sources.distance + offset, scale * error)
        return {"parallax": parallax, "parallax_error": error}

    def _backpropagate(self, chain: ChainRule, d_log_density: Array) -> Array:
        if "parallax" not in self.measured:
            return np.zeros(len(self.model.names))
        t, scale = self._in_sigmas(chain.galaxy), Calibration.of(chain.galaxy).error_scale
        weighted = d_log_density.sum(axis=0) * t
        by_scale = (weighted @ t - d_log_density.sum()) / scale
        return _through_calibration(chain, weighted @ self._constants[1] / scale, by_scale)

    def _in_sigmas(self, galaxy: Galaxy) -> Array:
        """The measurement less its mean, in units of its true error."""
        (offset, scale), (excess, inverse, _) = map(float, Calibration.of(galaxy)), self._constants
        return (excess - offset) * inverse * (1 / scale)

    @cached_property
    def _constants(self) -> Array:
        """ϖ − 1/s, 1/σ, and −ln(√2π σ)."""
        excess, error = (
            self.measured["parallax"] - 1 / self.sources.distance,
            self.measured["parallax_error"],
        )
        return self.rounded(np.array([excess, 1 / error, -np.log(np.sqrt(2 * np.pi) * error)]))


class FieldParallaxes:
    """The bins of a prediction, for a field at the magnitudes `g`."""

    def __init__(self, edges: Array, grid: Grid, footprint: Footprint, g: Array) -> None:
        self._edges, spread, rule = np.clip(edges, -1e4, 1e4), Spread.embedded(), footprint.rule
        geometry = np.quantile(
            spread.geometry[sky.pixel_of(rule.l, rule.b, len(spread.geometry))],
            (np.arange(_ERROR_NODES) + 0.5) / _ERROR_NODES,
            weights=rule.solid_angle,
            method="inverted_cdf",
        )
        self._errors = np.outer(geometry, spread.at_median_geometry(g))  # (node, G)
        half = np.exp(grid.resolution.shell_depth / MAG_PER_LOG / 2)
        self._shell_edges = np.append(grid.parallax[:-1] * half, grid.parallax[-2] / half)

    def response(self, galaxy: Galaxy) -> Array:
        """R, of shape (G, bin, shell + 1)."""
        (offset, scale), limits = Calibration.of(galaxy), self._shell_edges
        sigma, edges = scale * self._errors[..., None, None], self._edges[:, None] - offset
        # H(t) = max(t, 0) + H(−|t|), which does not lose its digits where t is large.
        size = np.abs(edges - limits) / sigma
        tail, t = np.zeros_like(size), size[near := size < 37]  # Further out, it underflows.
        tail[near] = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) - t * ndtr(-t)
        sharp = np.clip((edges - limits[1:]) / -np.diff(limits), 0, 1)
        stars, quasars = sharp - np.diff(sigma * tail) / np.diff(limits), ndtr(edges / sigma)
        below = np.concatenate([stars, quasars], axis=-1).mean(axis=0)
        return np.maximum(np.diff(below, axis=1), 0)


class Response(NamedTuple):
    """Some rows of a fit's R, held by their bands."""

    #: R, ∂R/∂offset and ∂R/∂error_scale, along the first axis.
    values: Array
    bands: "Bands"

    def matrix(self, n_shells: int) -> Array:
        """R with its zeros, of shape (bin, shell)."""
        first_shell, ends = self.bands
        shell = np.arange(ends[-1]) + np.repeat(first_shell - ends[:-1], np.diff(ends))
        return csr_array((self.values[0], shell, ends), (len(first_shell), n_shells)).toarray()

    def backpropagate(self, chain: ChainRule, d_response: Array) -> Array:
        """Carry ∂f/∂R back to ∂f/∂θ."""
        return _through_calibration(chain, *self.values[1:] @ d_response)


class ParallaxBins:
    """The bins of a fit, `width` wide in asinh(ϖ / softening). A group's first and last are open.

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
        top = (1 - 2 * _DITHER) * (top + sigmas * groups.errors[:, 0])
        lowest, highest = place_of(-3.5 * typical, scale), place_of(top, scale)
        group = np.repeat(np.arange(len(scale)), highest - lowest + 1)
        # A group's bin at a place along the axis has the number zeroth + place.
        zeroth = np.searchsorted(group, np.arange(len(scale))) - lowest
        star_group = groups.of_star
        place = place_of(_dithered(stars), scale[star_group])
        self.of_star = zeroth[star_group] + np.clip(place, lowest[star_group], highest[star_group])
        self.g_bin, self.share = groups.g_bin[group], groups.share[group]
        self.place = np.arange(len(group)) - zeroth[group]
        edges = scale[group, None] * np.sinh(width * (self.place[:, None] + [0, 1]))
        self.widths = np.diff(edges)[:, 0]
        edges[zeroth + lowest, 0], edges[zeroth + highest, 1] = -np.inf, np.inf

        self.totals = len(group) + np.arange(len(magnitudes.edges) - 1)
        self._edges = np.vstack([edges, np.tile([-np.inf, np.inf], (len(self.totals), 1))])
        self._group = np.append(group, 0 * self.totals)
        self._lost = np.empty((0, 0))

    def response(self, bins: Indices, true_parallax: Array, calibration: Calibration) -> Response:
        """R of some bins, for shells with these true parallaxes, from the largest to the least."""
        from vertrace.forward import kernels  # Numba is slow to import.

        offset, scale = calibration
        mean, edges, group = true_parallax + offset, self._edges[bins], self._group[bins]
        errors, weights = self._groups.errors[group], self._groups.weights[group]
        reach = kernels.TAIL * np.sqrt((scale * errors[:, 1:]) ** 2 + (_DITHER * edges) ** 2)
        stop, first = np.searchsorted(-mean, reach * [1, -1] - edges).T
        first, stop = (
            first - first % kernels.LANES,
            np.minimum(stop + -stop % kernels.LANES, len(mean)),
        )
        bands = kernels.Bands(first, np.append(0, np.cumsum(stop - first)))
        values = kernels.parallax_response(
            mean, edges, errors, weights, float(scale), _DITHER, self._lost, bins, bands
        )
        return Response(values, bands)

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
        pairs, group = np.unique(_RANKS * g_bin + rank + _RANKS // 2, return_inverse=True)
        self.of_star, self.g_bin = group[: len(g)], pairs // _RANKS
        self.share = np.bincount(group) / np.bincount(g_bin)[self.g_bin]
        #: σ_m and w_m, each of shape (group, 2).
        self.errors, self.weights = _two_errors(error, group)


def _two_errors(error: Array, group: Indices) -> tuple[Array, Array]:
    """Each group's Gauss rule in σ²."""
    variance, spread, nodes, weights = two_point_rule(error**2, group)
    few = np.bincount(group) < _FEW_STARS
    nodes[few], weights[few] = 0, (0, 1)
    return np.sqrt(variance[:, None] + spread[:, None] * nodes), weights


def _dithered(stars: Stars) -> Array:
    """Parallaxes that pass an edge e with the chance ndtr((ϖ − e) / 0.06 |e|)."""
    return stars.measured_parallax / (1 + _DITHER * dither_of(stars, seed=0))


def _through_calibration(chain: ChainRule, by_offset: float, by_scale: float) -> Array:
    return chain.through_observer({"parallax.offset": by_offset, "parallax.error_scale": by_scale})
