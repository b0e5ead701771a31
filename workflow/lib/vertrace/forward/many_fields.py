"""The counts in each of many fields at once, in bins that need no parallax and no motion:

    λ[f, k, g, d, q, m] = Σ_{c in f} S[g, c] Σ_{a, j} D[d, j] Φ_m[g, q, a, k, j] N[c, a, k, j].

D is the share of a shell in the bin d of true distance, and Φ_m has only the stars of the bin m of
M_G. The fields share Φ, which is most of the work of a small one.
"""

from collections.abc import Mapping

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace.forward.field import Layout
from vertrace.forward.true_bins import shares_by_distance, within_magnitudes
from vertrace.model.space import Space
from vertrace.survey.cells import CellRule
from vertrace.survey.dust import Dust
from vertrace.survey.selection import Selection


class ManyFields:
    """`first` is the first cell of each field, whose cells lie together."""

    def __init__(
        self,
        space: Space,
        cells: CellRule,
        first: Indices,
        selection: Selection,
        dust: Dust | None,
        edges: Mapping[str, Array],
    ) -> None:
        self._space, self._first = space, first
        self._layout = layout = Layout(space.model, selection, edges)
        self._shells = layout.shells(cells, dust)
        self._by_distance = shares_by_distance(self._shells.grid, edges["distance"])

    def counts(self, row: int) -> Array:
        """λ at one row of `space`, of shape (field, population, a bin along each axis)."""
        layout, shells, parts = self._layout, self._shells, []
        factors, n_colours = shells.factors(self._space, row), len(layout.edges["bp_rp"]) - 1
        for limits in np.column_stack([layout.edges["abs_g"][:-1], layout.edges["abs_g"][1:]]):
            fractions = within_magnitudes(shells, factors, *limits).fractions[:, :n_colours]
            # By (G, distance, colour, level, component, shell).
            weights = fractions[:, None] * self._by_distance[:, None, None, None]
            stars, last = factors.stars, slice(-1, None)
            by_population = [
                np.tensordot(stars[:, :, k, used], weights[..., k, used], ([1, 2], [3, 4]))
                for k, used in [
                    *((k, slice(-1)) for k in self._space.components),
                    *[(0, last)] * bool(self._space.model.quasars),
                ]
            ]
            selected = (
                np.stack(by_population, axis=1)
                * shells.magnitudes.selection.T[:, None, :, None, None]
            )
            parts.append(
                np.add.reduceat(np.add.reduceat(selected, self._first), layout.first_bins, 2)
            )
        return np.stack(parts, axis=-1).reshape(*parts[0].shape[:2], *layout.shape)
