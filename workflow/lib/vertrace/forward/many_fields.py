"""The counts in each of many fields at once, in bins that need no parallax and no motion:

    λ[c, k, g, d, q, m] = S[g, c] Σ_{a, j} D[d, j] Φ_m[g, q, a, k, j] N[c, a, k, j].

D is the share of a shell in the bin d of true distance, and Φ_m has only the stars of the bin m of
M_G. The cells share Φ, which is most of the work of a small field.

Only the first Galaxy of a posterior is worked out in every cell. The Galaxies are smooth, so any
other changes a cell by the factor by which it changes one line of sight nearby, the cell's anchor.
"""

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace.forward.field import Layout
from vertrace.forward.shells import Shells
from vertrace.forward.true_bins import shares_by_distance, within_magnitudes
from vertrace.model.space import Space
from vertrace.survey.cells import CellRule, at_centres
from vertrace.survey.dust import Dust


def counts_in_fields(
    space: Space,
    layout: Layout,
    dust: Dust | None,
    cells: CellRule,
    field: Indices,
    anchor: Indices,
) -> Array:
    """λ, of shape (row of `space`, field, population, bin).

    `field` and `anchor` have a number for each cell, and both rise.
    """
    anchor, starts = np.unique(anchor, return_inverse=True)[1], np.unique(field, True)[1]
    first = _in_cells(space, 0, layout, layout.shells(cells, dust))
    lines = layout.shells(at_centres(cells, anchor), dust)
    along = np.array([_in_cells(space, row, layout, lines) for row in range(len(space))])
    factors = np.divide(along, along[0], out=np.ones_like(along), where=along[0] > 0)
    return np.array([np.add.reduceat(first * factor[anchor], starts) for factor in factors])


def _in_cells(space: Space, row: int, layout: Layout, shells: Shells) -> Array:
    """By (cell, population, bin)."""
    factors, edges, parts = shells.factors(space, row), layout.edges, []
    by_distance = shares_by_distance(shells.grid, edges["distance"])
    # Each population's component, and its shells.
    places = [(k, slice(-1)) for k in space.components]
    places += [(0, slice(-1, None))] * bool(space.model.quasars)
    for limits in np.column_stack([edges["abs_g"][:-1], edges["abs_g"][1:]]):
        fractions = within_magnitudes(shells, factors, *limits).fractions
        # By (G, distance, colour, level, component, shell).
        weights = fractions[:, None, : len(edges["bp_rp"]) - 1] * by_distance[:, None, None, None]
        by_population = [
            np.tensordot(factors.stars[:, :, k, used], weights[..., k, used], ([1, 2], [3, 4]))
            for k, used in places
        ]
        selection = shells.magnitudes.selection.T[:, None, :, None, None]
        selected = np.stack(by_population, axis=1) * selection
        parts.append(np.add.reduceat(selected, layout.first_bins, axis=2))
    return np.stack(parts, axis=-1).reshape(*parts[0].shape[:2], -1)
