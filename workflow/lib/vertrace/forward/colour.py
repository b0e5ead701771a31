"""The observable BP − RP. It divides each bin g of G into bins q of colour:

    Φ[j, g, a, k, q] = ∫_g S̄(G) φ_k(M) P[g, a, M, k, q] dG,    M = G − μ_j − A_a,
    P[g, a, M, k, q] = Σ_b w_b [F_b(e_{q+1}) − F_b(e_q)],
    F_b(e) = ndtr((e − m_b − reddening × A_a) / √(s_b² + σ_g² + d²)).

w, m and s are the branches of `model/colours.py` at M, e are the bin's edges, and σ_g is the error
of a colour at that G. The last bin q holds every colour that the sample may have. It serves the
stars without a colour, and the total.

A branch far narrower than a bin would make the likelihood a staircase, which a sampler climbs
slowly. So each star's colour is dithered by d before it is binned, which F allows for. The outer
edges are the sample's own limits, and have no d.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from vertrace._util.arrays import Array, Indices
from vertrace.forward import colour_loops
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.grid import STEP, Grid
from vertrace.forward.loops import SHARES_ORDER
from vertrace.forward.magnitude import MagnitudeBins
from vertrace.forward.parallax import noise_of
from vertrace.model.colours import ERROR, KINKS, Branches, BranchTable, error_growth
from vertrace.model.space import Space
from vertrace.stars import Stars

#: Narrow at the turn-off, which tells the old populations apart.
_EDGES = np.array([0.4, 0.6, 0.75, 0.9, 1.1, 1.4, 1.8, 2.2, 2.6])
_DITHER, _NARROWEST, _OPEN_WIDTH, _NO_LIMIT = 0.05, 0.04, 0.5, 1e6
#: BP, which is about G + (BP − RP)/2, comes out too bright beyond this. So edges that are fainter
#: are not used, unless they are bluer than the second number.
_FAINTEST_BP, _ALWAYS_SOUND = 20.9, 1.2
#: Bins of G share one error, if that changes the width of a narrow branch by less than this share.
_NARROW_BRANCH, _ERROR_STEP = 0.6, 0.12


@dataclass(frozen=True)
class Chances:
    """P at one row of parameters, with what its gradient needs."""

    branches: Branches
    gaussians: colour_loops.Gaussians
    #: Of shape (class of error × level × node in M, component, bin).
    values: Array


def colour_edges(limits: tuple[float, float], refinement: int = 1) -> Array:
    """Edges between the sample's `limits`, which are infinite if it was not cut."""
    places = np.arange((len(_EDGES) - 1) * refinement + 1) / refinement
    inner, (blue, red) = np.interp(places, np.arange(len(_EDGES)), _EDGES), limits
    # No star is then dithered across an inner edge from beyond a limit.
    margin = 2.5 * _DITHER
    inside = (inner > blue + _NARROWEST) & (inner < red - _NARROWEST) & (red - blue > 2 * margin)
    return np.unique([*limits, *np.clip(inner[inside], blue + margin, red - margin)])


class ColourBins:
    """Bins of colour between some `edges`, the first and last of which are the sample's limits.

    Those of a prediction are not `as_fitted`: they are neither dithered nor joined where BP fails.
    """

    def __init__(
        self,
        grid: Grid,
        magnitudes: MagnitudeBins,
        edges: Array,
        reddening: float,
        refinement: int = 1,
        as_fitted: bool = True,
    ) -> None:
        self.edges, self._dither = edges, _DITHER * as_fitted
        self._magnitudes, middles = magnitudes, (magnitudes.edges[1:] + magnitudes.edges[:-1]) / 2
        reddest = 2 * (_FAINTEST_BP - middles) if as_fitted else np.full(len(middles), np.inf)
        #: By bin of G: the bin of colour that takes in all redder ones.
        self._last = np.searchsorted(edges[1:-1], np.maximum(reddest, _ALWAYS_SOUND))
        #: Of each bin. That of the last is 1, as a star without a colour has no density in it.
        self.widths = np.append(np.nan_to_num(np.diff(self.edges), posinf=_OPEN_WIDTH), 1)
        self._shifts = reddening * grid.extinction
        differences = np.diff(np.eye(len(edges)))
        self._edges_to_bins = np.column_stack([differences, differences.sum(axis=1)])

        growth = error_growth(middles)
        size = np.log(np.hypot(1, growth / _NARROW_BRANCH)) * refinement // _ERROR_STEP
        _, error_class = np.unique(size, return_inverse=True)
        # Most of a class's stars are at its faint end.
        self._growth = np.sqrt(
            np.bincount(error_class, growth**3) / np.bincount(error_class, growth)
        )

        spacing = 2 * STEP / refinement
        node = (
            np.clip(magnitudes.steps, KINKS[0] - spacing, KINKS[-1] + spacing) - magnitudes.steps[0]
        )
        used, node = np.unique(np.floor((node + STEP / 2) / spacing), return_inverse=True)
        nodes = magnitudes.steps[0] - STEP / 2 + (used + 0.5) * spacing
        self._table, n_nodes = BranchTable(np.append(nodes, np.inf)), len(nodes) + 1

        # Φ is a sum of terms, each of which is one node's stars in a bin of G, level and shell.
        links, n_levels, n_shells = (
            magnitudes.steps_to_bins.tocoo(),
            len(grid.extinction),
            len(grid.parallax),
        )
        self._shape = len(growth), n_levels, n_shells
        (row, step), blocks = links.coords, np.arange(len(growth) * n_levels)
        shell, block = np.divmod(row, len(blocks))
        axes = len(blocks), n_shells, n_nodes
        of_stars, of_quasars = (block, shell, node[step]), (blocks, n_shells - 1, n_nodes - 1)
        keys, term = np.unique(
            np.hstack([np.ravel_multi_index(own, axes) for own in (of_stars, of_quasars)]),
            return_inverse=True,
        )
        self._steps_to_terms = csr_array(
            (links.data, (term[: len(step)], step)), (len(keys), links.shape[1])
        )
        self._of_quasars = term[len(step) :].reshape(-1, n_levels)
        block, shell, node = np.unravel_index(keys, axes)
        chance = (error_class[block // n_levels] * n_levels + block % n_levels) * n_nodes + node
        self._terms = colour_loops.Terms(
            np.searchsorted(block, [*blocks, len(blocks)]), shell, chance
        )

    def __len__(self) -> int:
        return len(self.edges)

    def holding(self, stars: Stars) -> Indices:
        """The bin of each star. Those without a colour are in the last."""
        assert stars.bp_rp is not None
        dithered = stars.bp_rp + self._dither * noise_of(stars, seed=1)
        inside = np.searchsorted(self.edges[1:-1], dithered, side="right")
        inside = np.minimum(inside, self._last[self._magnitudes.holding(stars.g)])
        return np.where(np.isnan(dithered), len(self) - 1, inside)

    def chances(self, space: Space, row: int) -> Chances:
        """P at one row of `space`."""
        colours = space.galaxy.colours[row]
        branches = self._table.at(colours)
        gaussians = self._gaussians(branches, colours[:, ERROR])
        values = colour_loops.below_edges(gaussians).swapaxes(2, 3) @ self._edges_to_bins
        # Beside a limit, whose edge has no dither, a far tail can come out just under 0.
        return Chances(
            branches, gaussians, np.maximum(values, 0).reshape(-1, len(colours), len(self))
        )

    def shares(self, in_steps: Array, quasars: Array, chances: Chances) -> Array:
        """Φ, from φ in steps of M, and from the quasars in each bin of G and level."""
        sources = self._sources(in_steps, quasars)
        result = colour_loops.sum_of_terms(self._terms, sources, chances.values, *self._shape)
        for own, last in zip(result, self._last, strict=True):
            if len(redder := own[last + 1 : -1]):
                own[last] += redder.sum(axis=0)
                redder[:] = 0
        return result.transpose(np.argsort(SHARES_ORDER))

    def backpropagate(
        self,
        space: LinearisedSpace,
        in_steps: Array,
        quasars: Array,
        chances: Chances,
        d_shares: Array,
    ) -> tuple[Array, Array, Array]:
        """From ∂f/∂Φ to ∂f by the first two arguments of `shares`, and through P to ∂f/∂θ."""
        d_turned = np.ascontiguousarray(d_shares.transpose(SHARES_ORDER))
        for own, last in zip(d_turned, self._last, strict=True):
            own[last + 1 : -1] = own[last]
        d_sources, d_chances = colour_loops.transposed_sum(
            d_turned,
            self._terms,
            self._sources(in_steps, quasars),
            chances.values,
        )
        d_steps, d_quasars = self._steps_to_terms.T @ d_sources, d_sources[self._of_quasars, 0]
        d_chances *= chances.values > 0
        d_chances = d_chances.reshape(len(self._growth), len(self._shifts), -1, len(self))
        by_branch, by_error = colour_loops.transposed_below_edges(
            self._edges_to_bins @ d_chances.swapaxes(2, 3), chances.gaussians
        )
        by_branch = by_branch.reshape(3, *chances.branches.weight.shape)
        d_colours = self._table.backpropagate(chances.branches, Branches(*by_branch))
        d_colours[:, ERROR] += (self._growth @ by_error).reshape(-1, len(d_colours)).sum(axis=0)
        return d_steps, d_quasars, space.through_colours(d_colours)

    def _sources(self, in_steps: Array, quasars: Array) -> Array:
        """Of any colour, of shape (term, component)."""
        result = self._steps_to_terms @ in_steps
        result[self._of_quasars, 0] = quasars
        return result

    def _gaussians(self, branches: Branches, error: Array) -> colour_loops.Gaussians:
        n_branches, n_nodes, n_components = branches.weight.shape
        parts = branches.weight, branches.mean, branches.width
        weight, mean, width = (own.reshape(n_branches, -1) for own in parts)
        return colour_loops.Gaussians(
            weight,
            mean,
            width,
            present=n_components * self._table.present,
            error=np.outer(self._growth, np.tile(error, n_nodes)),
            shifts=self._shifts,
            edges=np.clip(self.edges, -_NO_LIMIT, _NO_LIMIT),
            dither=np.pad(np.full(len(self) - 2, self._dither), 1),
        )
