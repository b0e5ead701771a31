"""The observable BP − RP. It divides each bin g of G into bins q of colour:

    Φ[j, g, a, k, q] = ∫_g S̄(G) φ_k(M) P[g, a, M, k, q] dG,    M = G − μ_j − A_a,
    P[g, a, M, k, q] = Σ_b w_b [F_b(e_{q+1}) − F_b(e_q)],
    F_b(e) = ndtr((e − m_b − reddening × A_a) / √(s_b² + σ_g²)).

w, m and s are the branches of `model/colours.py` at M, e are the bin's edges, and σ_g is the error
of a colour at that G. The last bin q holds every colour that the sample may have. It serves the
stars without a colour, and the total.
"""

from dataclasses import dataclass

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace.forward import colour_loops
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.grid import STEP, Grid
from vertrace.forward.magnitude import MagnitudeBins
from vertrace.model.colours import ERROR, KINKS, Branches, BranchTable, error_growth
from vertrace.model.space import Space

#: Narrow at the turn-off, which tells the old populations apart. The last bin is open from 2.6, as
#: BP is too bright for the faintest red stars.
_EDGES = np.array([0.4, 0.6, 0.75, 0.9, 1.1, 1.4, 1.8, 2.2, 2.6])
_NARROWEST, _OPEN_WIDTH = 0.04, 0.5
#: Bins of G share one error, if that changes the width of a narrow branch by less than this share.
_NARROW_BRANCH, _ERROR_STEP = 0.4, 0.12


@dataclass(frozen=True)
class Chances:
    """P at one row of parameters, with what its gradient needs."""

    branches: Branches
    #: By component, at G = 20.
    error: Array
    #: Of shape (class of error × level × node in M, component, bin).
    values: Array


class ColourBins:
    """Bins of colour between the sample's `limits`, which are infinite if it was not cut."""

    def __init__(
        self,
        grid: Grid,
        magnitudes: MagnitudeBins,
        limits: tuple[float, float],
        reddening: float,
        refinement: int = 1,
    ) -> None:
        places = np.arange((len(_EDGES) - 1) * refinement + 1) / refinement
        inner = np.interp(places, np.arange(len(_EDGES)), _EDGES)
        inner = inner[(inner > limits[0] + _NARROWEST) & (inner < limits[1] - _NARROWEST)]
        self.edges = np.array([limits[0], *inner, limits[1]])
        #: Of each bin. That of the last is 1, as a star without a colour has no density in it.
        self.widths = np.append(np.nan_to_num(np.diff(self.edges), posinf=_OPEN_WIDTH), 1)
        self._shifts = reddening * grid.extinction

        growth = error_growth((magnitudes.edges[1:] + magnitudes.edges[:-1]) / 2)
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

        links, n_levels = magnitudes.steps_to_bins.tocoo(), len(grid.extinction)
        row, step = links.coords
        g_bin, level = row // n_levels % len(growth), row % n_levels
        chance = (error_class[g_bin] * n_levels + level) * n_nodes + node[step]
        self._links = links.data, row, step, chance
        self._shape = len(grid.parallax), len(growth), n_levels
        self._of_quasars = (error_class[:, None] * n_levels + np.arange(n_levels) + 1) * n_nodes - 1

    def __len__(self) -> int:
        return len(self.edges)

    def holding(self, bp_rp: Array) -> Indices:
        """The bin of each colour. NaN is in the last."""
        inside = np.searchsorted(self.edges[1:-1], bp_rp, side="right")
        return np.where(np.isnan(bp_rp), len(self) - 1, inside)

    def chances(self, space: Space, row: int) -> Chances:
        """P at one row of `space`."""
        colours = space.galaxy.colours[row]
        branches, error = self._table.at(colours), colours[:, ERROR].copy()
        values = colour_loops.chances(*self._arguments(branches, error))
        return Chances(branches, error, values.reshape(-1, *values.shape[3:]))

    def shares(self, in_steps: Array, quasars: Array, chances: Chances) -> Array:
        """Φ, from φ in steps of M, and from the quasars in each bin of G and level."""
        result = np.zeros((*self._shape, *chances.values.shape[1:]))
        flat = result.reshape(-1, *chances.values.shape[1:])
        colour_loops.sum_over_steps(flat, *self._links, in_steps, chances.values)
        result[-1, :, :, 0] = quasars[..., None] * chances.values[self._of_quasars, 0]
        return result

    def backpropagate(
        self,
        space: LinearisedSpace,
        in_steps: Array,
        quasars: Array,
        chances: Chances,
        d_shares: Array,
    ) -> tuple[Array, Array, Array]:
        """From ∂f/∂Φ to ∂f by the first two arguments of `shares`, and through P to ∂f/∂θ."""
        flat, of_quasars = d_shares.reshape(-1, *chances.values.shape[1:]), d_shares[-1, :, :, 0]
        d_steps, d_chances = colour_loops.transposed_sum(
            flat, *self._links, in_steps, chances.values
        )
        np.add.at(d_chances[:, 0], self._of_quasars, quasars[..., None] * of_quasars)
        d_quasars = np.sum(of_quasars * chances.values[self._of_quasars, 0], axis=-1)
        by_branch, by_error = colour_loops.transposed_chances(
            d_chances.reshape(len(self._growth), len(self._shifts), -1, *d_chances.shape[1:]),
            *self._arguments(chances.branches, chances.error),
        )
        d_colours = self._table.backpropagate(chances.branches, Branches(*by_branch))
        d_colours[:, ERROR] += by_error
        return d_steps, d_quasars, space.through_colours(d_colours)

    def _arguments(self, branches: Branches, error: Array) -> tuple[Array, ...]:
        parts = branches.weight, branches.mean, branches.width, self._table.present
        return *parts, error, self._growth, self._shifts, self.edges
