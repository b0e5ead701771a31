"""The observable BP − RP. A source of the absolute magnitude M has the colour

    c ~ Σ_b w_b(M) N(m_b(M) + reddening × A_G, √(s_b(M)² + σ(G)²)),

where w, m and s are the branches of `model/colours.py`, and σ is a colour's error.

Gaia's BP comes out too bright for the faintest red stars (Riello et al. 2021, A&A 649, A3, section
8.1). So beyond `reddest_sound`, a fit asks only whether a star is that red, and not how red. Mocks
and predictions imitate the fault: their colours rise at half the true rate from there on.

The response P divides each bin g of G into bins q of colour, with the edges e:

    Φ[g, q, a, k, j] = ∫_g S̄(G) φ_k(M) P[g, q, a, k, M] dG,    M = G − μ_j − A_a,
    P[g, q, a, k, M] = Σ_b w_b [F_b(e_{q+1}) − F_b(e_q)],
    F_b(e) = ndtr((e − m_b − reddening × A_a) / √(s_b² + σ_g² + d²)).

The last bin q holds every colour that the sample may have. It serves the stars without a colour,
and the total.

A branch far narrower than a bin would make the likelihood a staircase, which a sampler climbs
slowly. So in a fit each star's colour is dithered by d before it is binned, which F allows for. The
outer edges are the sample's own limits, and have no d.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr
from typing_extensions import override

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.grid import Grid, floored_exp
from vertrace.forward.observables.magnitude import MagnitudeBins
from vertrace.forward.observables.observable import Backpropagate, Measured, Observable, dither_of
from vertrace.forward.resolution import SHELLS_AT_ONCE, STEPS_A_SHELL, Resolution
from vertrace.model.colours import ERROR, Branches, BranchTable
from vertrace.model.galaxy import Galaxy
from vertrace.stars import Stars
from vertrace.survey.dust import reddening_of

if TYPE_CHECKING:
    from vertrace.forward import kernels

#: BP, which is about G + (BP − RP)/2, is sound to this. So is any colour up to the second number.
_FAINTEST_BP, _ALWAYS_SOUND = 20.9, 1.2
#: Beyond that: d(measured)/d(true), and the mean excess of a measured colour. Both are round
#: values from Gaia DR3 at high latitude, which docs/colour.md sets beside them.
_UNSOUND_SLOPE, _UNSOUND_EXCESS = 0.5, 0.5
_DITHER, _NARROWEST, _OPEN_WIDTH = 0.05, 0.04, 0.5
#: Bins of G share one error, if that changes the width of a narrow branch by less than this share.
_NARROW_BRANCH, _ERROR_STEP = 0.6, 0.12
_DRAWN_AT_ONCE = 100_000


def error_growth(g: Array) -> Array:
    """A colour's error over that at G = 20, where it is about 0.1 (Riello et al. 2021)."""
    return 10 ** (0.3 * (np.minimum(g, 22) - 20))


def reddest_sound(g: Array) -> Array:
    """The colour up to which Gaia's BP can be trusted."""
    return np.maximum(2 * (_FAINTEST_BP - g), _ALWAYS_SOUND)


def _bent(colour: Array, g: Array, slope: float) -> Array:
    """The same colour where it is sound, and rising with this slope beyond."""
    limit = reddest_sound(g)
    return np.where(colour > limit, limit + slope * (colour - limit), colour)


class _Terms(NamedTuple):
    """Those of a density. The large ones have the shape (branch, component, source)."""

    #: At each distinct M_G.
    branches: Branches
    #: 1/√(s² + σ²), and the measurement less m, times that.
    inverse: Array
    t: Array
    #: Each branch's weight times its density, and their sum.
    weighted: Array
    total: Array
    #: The derivative of `weighted` by m, for the stars whose colours are not sound.
    unsound_by_mean: Array


class Colour(Observable):
    """BP − RP. An unsound one has the probability of being that red, times a fixed exponential."""

    trait = "colour"

    @override
    def log_density(self, galaxy: Galaxy) -> Array:
        return self._logarithm(self._terms(galaxy))

    @override
    def with_gradient(self, chain: ChainRule) -> tuple[Array, Backpropagate]:
        terms = self._terms(chain.galaxy)
        return self._logarithm(terms), partial(self._backpropagate, chain, terms)

    @override
    def draw(self, galaxy: Galaxy, component: Indices, rng: np.random.Generator) -> Measured:
        sources, colour = self.sources, np.empty(len(self.sources))
        for index, values in enumerate(galaxy.traits["colour"][0]):
            members = np.flatnonzero(component == index)
            for some in np.array_split(members, 1 + len(members) // _DRAWN_AT_ONCE):
                branches = BranchTable(sources.absolute_magnitude[some]).at(values[None])
                passed = np.cumsum(branches.weight[:-1, :, 0], axis=0) < rng.random(len(some))
                chosen = passed.sum(axis=0), np.arange(len(some)), 0
                error = values[ERROR] * error_growth(sources.g[some])
                spread = np.hypot(branches.width[chosen], error)
                colour[some] = rng.normal(branches.mean[chosen], spread)
        colour += reddening_of(self.dust) * sources.extinction
        return {"bp_rp": _bent(colour, sources.g, _UNSOUND_SLOPE)}

    def _terms(self, galaxy: Galaxy) -> _Terms:
        values, (colour, growth, _, _), unsound = (
            galaxy.traits["colour"][0],
            self._constants,
            self._unsound,
        )
        branches = self._table.at(values)
        tables = np.array([branches.weight / np.sqrt(2 * np.pi), branches.mean, branches.width**2])
        weight, mean, variance = self.sources.magnitudes.spread(self.rounded(tables.swapaxes(2, 3)))
        variance += self.rounded(values[:, ERROR, None] ** 2) * growth
        inverse = np.divide(1, np.sqrt(variance, out=variance), out=variance)
        t = np.multiply(np.subtract(colour, mean, out=mean), inverse, out=mean)
        weighted = floored_exp(-0.5 * np.square(t)) * weight * inverse
        by_mean = weighted[..., unsound]
        beyond = np.maximum(ndtr(-t[..., unsound]), np.finfo(self.precision).tiny ** 0.3)
        weighted[..., unsound] = weight[..., unsound] * beyond * np.sqrt(2 * np.pi)
        return _Terms(branches, inverse, t, weighted, weighted.sum(axis=0), by_mean)

    def _logarithm(self, terms: _Terms) -> Array:
        _, _, is_measured, log_excess = self._constants
        return np.log(terms.total) * is_measured + log_excess

    def _backpropagate(self, chain: ChainRule, terms: _Terms, d_log_density: Array) -> Array:
        (_, growth, is_measured, _), unsound = self._constants, self._unsound
        d_total = d_log_density * is_measured / terms.total
        # By ln w, by m, and twice over by s² + σ².
        d_log_weight, d_mean, d_variance = slopes = np.empty((3, *terms.t.shape), terms.t.dtype)
        np.multiply(terms.weighted, d_total, out=d_log_weight)
        over_spread = d_log_weight * terms.inverse
        np.multiply(over_spread, terms.t, out=d_mean)
        # Only a sound colour's density has a factor 1/spread.
        d_mean[..., unsound], over_spread[..., unsound] = (
            terms.unsound_by_mean * d_total[:, unsound],
            0,
        )
        np.multiply(d_mean * terms.t - over_spread, terms.inverse, out=d_variance)
        by_log_weight, by_mean, by_variance = self.sources.magnitudes.summed(slopes).swapaxes(2, 3)
        branches = terms.branches
        derivatives = Branches(
            by_log_weight / branches.weight, by_mean, by_variance * branches.width
        )
        d_values = self._table.backpropagate(branches, derivatives)
        error = chain.galaxy.traits["colour"][0, :, ERROR]
        d_values[:, ERROR] += error * (d_variance @ growth).sum(axis=0)
        return chain.through_trait("colour", d_values)

    @cached_property
    def _table(self) -> BranchTable:
        return BranchTable(self.sources.magnitudes.values)

    @cached_property
    def _excess(self) -> Array:
        """Over the reddest sound colour. It is NaN for a star without a colour."""
        return self.measured["bp_rp"] - reddest_sound(self.sources.g)

    @cached_property
    def _unsound(self) -> Indices:
        return np.flatnonzero(self._excess > 0)

    @cached_property
    def _constants(self) -> Array:
        """The colour that counts, without the dust; `error_growth`²; 1 if there is a colour; and ln
        of an unsound one's exponential."""
        sources, excess = self.sources, self._excess
        colour = np.fmin(self.measured["bp_rp"], reddest_sound(sources.g))
        colour -= reddening_of(self.dust) * sources.extinction
        log_excess = np.where(excess > 0, -excess / _UNSOUND_EXCESS - np.log(_UNSOUND_EXCESS), 0)
        columns = colour, error_growth(sources.g) ** 2, ~np.isnan(excess), log_excess
        return self.rounded(np.array(columns))


@dataclass(frozen=True)
class ColourEdges:
    """Bins of colour. The first and last edge are the sample's limits, which may be infinite."""

    measured: Array
    #: For each bin of G: the true colour at each edge, and its dither. A bin that is not used
    #: there has two equal edges.
    true: Array
    dither: Array

    @classmethod
    def of_prediction(cls, measured: Array, g_edges: Array) -> "ColourEdges":
        """They are sharp, and Gaia's fault moves them."""
        true = _bent(measured, (g_edges[1:, None] + g_edges[:-1, None]) / 2, 1 / _UNSOUND_SLOPE)
        return cls(measured, true, np.zeros(true.shape))

    @classmethod
    def of_fit(
        cls, limits: tuple[float, float], g_edges: Array, resolution: Resolution
    ) -> "ColourEdges":
        """They are dithered, and the bins beyond the last sound edge are joined.

        If a limit of the sample is not sound, it is not known which of the stars beyond that edge
        the sample lost. Those bins are then not used at all.
        """
        inner, (blue, red) = resolution.colour_edges, limits
        # No star is then dithered across an inner edge from beyond a limit.
        margin = 2.5 * _DITHER
        inside = (
            (inner > blue + _NARROWEST) & (inner < red - _NARROWEST) & (red - blue > 2 * margin)
        )
        measured = np.unique([*limits, *np.clip(inner[inside], blue + margin, red - margin)])
        dither = np.pad(np.full(len(measured) - 2, _DITHER), 1)
        # An edge must be sound in all but the faintest 0.06 of a bin of G.
        n_sound = np.searchsorted(measured, reddest_sound(g_edges[1:] - 0.06))[:, None]
        edge = np.arange(len(measured))
        stand_in = np.where((red == np.inf) & (n_sound > 0), edge[-1], np.maximum(n_sound - 1, 0))
        used = np.where(edge < n_sound, edge, stand_in)
        return cls(measured, measured[used], dither[used])


def g_edges_for_colours(edges: Array, colour_edges: Array) -> Array:
    """A prediction's edges in G, and more where Gaia's fault moves an edge in colour quickly."""
    reddest = np.max(colour_edges, where=np.isfinite(colour_edges), initial=-np.inf)
    more = np.arange(18.5, _FAINTEST_BP - _ALWAYS_SOUND / 2, 0.125)
    moving = (reddest_sound(more + 0.125) < reddest) & (more > edges[0]) & (more < edges[-1])
    return np.union1d(edges, more[moving])


@dataclass(frozen=True)
class ColourResponse:
    """P at one row of parameters, with what its gradient needs."""

    branches: Branches
    gaussians: "kernels.Gaussians"
    #: Of shape (class, row, level, bin, node), as `kernels.colour_response` has it.
    values: Array


class ColourBins:
    """Φ with colours.

    P is computed once for each *class* of the bins of G that have like errors and edges, and at
    *nodes* in M that are two steps wide. From one shell to the next, M moves by two nodes. So the
    even and the odd nodes of a component are each one *row*, which then runs along the shells. The
    first few nodes of each row are not of stars, but stand for the quasars.
    """

    def __init__(
        self, grid: Grid, magnitudes: MagnitudeBins, edges: ColourEdges, reddening: float
    ) -> None:
        self.edges, self._edges, self._magnitudes = edges.measured, edges, magnitudes
        self._precision, self._n_shells = grid.resolution.precision, len(grid.parallax)
        self._reddening = reddening * grid.extinction
        #: Of each bin. That of the last is 1, as a star without a colour has no density in it.
        self.widths = np.append(np.nan_to_num(np.diff(self.edges), posinf=_OPEN_WIDTH), 1)
        self._group_bins_of_g(grid.resolution.bins)
        self._list_terms()
        self._place_nodes(grid.resolution.step)

    def __len__(self) -> int:
        return len(self.edges)

    def holding(self, stars: Stars) -> tuple[Indices, Mask]:
        """The bin of each star in a fit, and whether it is used. No colour is the last bin."""
        assert stars.bp_rp is not None
        dithered = stars.bp_rp + _DITHER * dither_of(stars, seed=1)
        true, g_bin = self._edges.true, self._magnitudes.holding(stars.g)
        inside = np.searchsorted(self.edges[1:-1], dithered, side="right")
        # By bin of G: the first bin whose red edge is not its own, which takes all redder stars.
        joined = np.sum(true[:, 1:-1] == self.edges[1:-1], axis=1)
        inside = np.minimum(inside, joined[g_bin])
        used = true[g_bin, inside + 1] > true[g_bin, inside]
        return np.where(np.isnan(dithered), len(self) - 1, inside), used | np.isnan(dithered)

    def response(self, galaxy: Galaxy) -> ColourResponse:
        """P at its first row."""
        from vertrace.forward import kernels  # Numba is slow to import.

        values = galaxy.traits["colour"][0]
        branches = self._table.at(values)
        by_row = (_as_rows(part) for part in (branches.weight, branches.mean, branches.width))
        error = np.outer(self._growth, np.repeat(values[:, ERROR], 2))
        edges, dither = (
            part[self._first_of_class] for part in (self._edges.true, self._edges.dither)
        )
        parts = *by_row, error, self._reddening, edges, dither
        gaussians = kernels.Gaussians._make(
            [*(np.ascontiguousarray(part, self._precision) for part in parts), self._needed]
        )
        return ColourResponse(branches, gaussians, kernels.colour_response(gaussians))

    def fractions(self, in_steps: Array, quasars: Array, response: ColourResponse) -> Array:
        """Φ, from φ in steps of M, and from the quasars in each bin of G and level."""
        from vertrace.forward import kernels

        shape = len(quasars), len(self), quasars.shape[1], in_steps.shape[1], self._n_shells
        result = kernels.sum_of_terms(self._terms, self._in_rows(in_steps), response.values, shape)
        result[:, :, :, 0, -1] = quasars[:, None] * self._of_quasars(response)
        return result

    def backpropagate(
        self,
        chain: ChainRule,
        in_steps: Array,
        quasars: Array,
        response: ColourResponse,
        d_fractions: Array,
    ) -> tuple[Array, Array, Array]:
        """From ∂f/∂Φ to ∂f by the first two arguments of `fractions`, and through P to ∂f/∂θ.

        It overwrites `d_fractions`.
        """
        from vertrace.forward import kernels

        # The quasars' shell, by (bin of G, bin of colour, level).
        d_last_shell = d_fractions[:, :, :, 0, -1].copy()
        d_quasars = np.sum(d_last_shell * self._of_quasars(response), axis=1, dtype=float)
        d_fractions[..., -1] = 0

        # The stars, to φ by (component, step) and to P.
        d_rows, d_response = kernels.transposed_sum_of_terms(
            d_fractions, self._terms, self._in_rows(in_steps), response.values
        )
        d_table = d_rows.reshape(in_steps.shape[1], STEPS_A_SHELL, -1).swapaxes(1, 2)
        d_steps = np.zeros(in_steps.shape)
        d_steps[self._lit] = d_table.reshape(len(d_table), -1)[:, self._lit + self._shift].T
        d_of_quasars = (d_last_shell * quasars[:, None]).swapaxes(1, 2)
        np.add.at(d_response[:, 0, :, :, 0], self._class, d_of_quasars.astype(self._precision))

        # P, to the branches and the error, and on to the values of (component, parameter).
        by_branch, by_error = kernels.transposed_colour_response(
            d_response, response.values, response.gaussians
        )
        d_values = self._table.backpropagate(
            response.branches, Branches(*map(_as_table, by_branch))
        )
        d_values[:, ERROR] += (self._growth @ by_error).reshape(-1, 2).sum(axis=1)
        return d_steps, d_quasars, chain.through_trait("colour", d_values)

    def _of_quasars(self, response: ColourResponse) -> Array:
        """Their P, of shape (bin of G, bin of colour, level)."""
        return response.values[self._class, 0, :, :, 0].swapaxes(1, 2)

    def _in_rows(self, in_steps: Array) -> Array:
        """From (step, component) to (row, step within a node, node)."""
        table: Array = np.zeros((in_steps.shape[1], self._n_nodes * STEPS_A_SHELL), self._precision)
        table[:, self._lit + self._shift] = np.maximum(in_steps[self._lit], self._least).T
        by_node = table.reshape(len(table), -1, STEPS_A_SHELL).swapaxes(1, 2)
        return np.ascontiguousarray(by_node).reshape(-1, 2, self._n_nodes)

    @property
    def _least(self) -> float:
        """Of ∫ φ dM. Less would give subnormal products, which are very slow."""
        return 0 if self._precision is np.float64 else 1e-15

    def _group_bins_of_g(self, refinement: int) -> None:
        """Find the class of each, the first of each class, and each class's growth of the error."""
        edges = self._magnitudes.edges
        growth = error_growth((edges[1:] + edges[:-1]) / 2)
        size = np.log(np.hypot(1, growth / _NARROW_BRANCH)) * refinement // _ERROR_STEP
        keys = np.column_stack([size, self._edges.true])
        _, self._first_of_class, self._class = np.unique(keys, True, True, axis=0)
        # Most of a class's stars are at its faint end.
        moments = (np.bincount(self._class, growth**power) for power in (3, 1))
        self._growth = np.sqrt(np.divide(*moments))

    def _list_terms(self) -> None:
        """One for each node that a bin of G covers at a level of extinction, in the first shell."""
        from vertrace.forward import kernels

        magnitudes, first_lit = self._magnitudes, self._magnitudes.first_lit
        # Step i of M is step i + shift of the rows. So its first stars follow the quasars' nodes.
        self._shift = 1 + STEPS_A_SHELL * (SHELLS_AT_ONCE - (first_lit + 1) // STEPS_A_SHELL)
        self._lit = np.arange(first_lit, len(magnitudes.steps))

        # Each entry is one step of one bin of G, at one level.
        g_bin, g_step = np.nonzero(magnitudes.weights)
        level, entry = np.indices((len(magnitudes.shift), len(g_bin))).reshape(2, -1)
        node, within = np.divmod(g_step[entry] + magnitudes.shift[level, 0] + self._shift, 2)
        keys, term = np.unique([g_bin[entry], level, node], return_inverse=True, axis=1)
        weights = np.zeros((keys.shape[1], 2), self._precision)
        weights[term, within] = magnitudes.weights[g_bin, g_step][entry]

        g_bin, level, node = np.ascontiguousarray(keys)
        node, parity = np.divmod(node, 2)
        first_shell = SHELLS_AT_ONCE * np.maximum((SHELLS_AT_ONCE - node) // SHELLS_AT_ONCE, 0)
        self._terms = kernels.Terms(
            g_bin, level, self._class[g_bin], parity, node, first_shell, weights
        )

    def _place_nodes(self, step: float) -> None:
        """Table the branches at the nodes, and find which nodes each class needs of each branch."""
        terms, block = self._terms, SHELLS_AT_ONCE
        stop = np.full(len(self._growth), block)  # by class
        np.maximum.at(stop, terms.error_class, terms.node + self._n_shells)
        every_step = (len(self._magnitudes.steps) + self._shift) // STEPS_A_SHELL + 1
        self._n_nodes = int(_rounded_up(np.maximum(stop.max(), every_step), block))

        first_step = STEPS_A_SHELL * np.arange(self._n_nodes) + [[0], [2]]  # (parity, node)
        magnitudes = self._magnitudes.steps[0] - step * (first_step + 0.5 - self._shift)
        magnitudes[:, :block] = np.inf
        self._table = BranchTable(magnitudes.ravel())
        by_parity = self._table.present.reshape(-1, 2, self._n_nodes)
        present = by_parity[:, 0] | by_parity[:, 1]  # (branch, node)
        first = present.argmax(axis=1) // block * block
        last = np.minimum(self._n_nodes - present[:, ::-1].argmax(axis=1), stop[:, None])
        self._needed = np.stack(np.broadcast_arrays(first, _rounded_up(last, block)), axis=-1)


def _rounded_up(count: Indices, multiple: int) -> Indices:
    return count + -count % multiple


def _as_rows(table: Array) -> Array:
    """From (branch, parity × node, component) to (branch, row, node)."""
    return table.swapaxes(1, 2).reshape(len(table), 2 * table.shape[2], -1)


def _as_table(rows: Array) -> Array:
    """The reverse of `_as_rows`."""
    return rows.reshape(len(rows), rows.shape[1] // 2, -1).swapaxes(1, 2)
