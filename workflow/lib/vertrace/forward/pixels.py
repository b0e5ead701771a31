"""The counts of all sources in cells of any shape, such as HEALPix pixels:

    λ[c, g, q] = S[g, c] Σ_{a, k, j} Φ[g, q, a, k, j] N[c, a, k, j].

No parallax is measured, so this is C of `shells.py`, summed over the shells.
"""

from dataclasses import replace

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.observables.colour import ColourEdges, g_edges_for_colours
from vertrace.forward.resolution import Resolution
from vertrace.forward.shells import Factors, Shells
from vertrace.model.model import Model
from vertrace.survey.cells import CellRule
from vertrace.survey.dust import Dust
from vertrace.survey.selection import Selection


class CellCounts:
    """In bins of G and of colour. The first and last edge of the colours may be infinite."""

    def __init__(
        self,
        model: Model,
        cells: CellRule,
        dust: Dust | None,
        selection: Selection,
        edges: tuple[Array, Array],
        resolution: Resolution,
    ) -> None:
        g, colour = edges
        fine, colours = g, None
        if np.isfinite(colour).any():  # A colour's error grows with G.
            fine = np.union1d(g, np.clip(resolution.g_edges(selection), g[0], g[-1]))
            colours = ColourEdges.of_prediction(colour, fine := g_edges_for_colours(fine, colour))
        else:  # Only parallaxes and colours need thin shells.
            resolution = replace(resolution, depth=resolution.depth / 4)
        self.shells = Shells(model, cells, dust, selection, fine, colours, resolution)
        self._first, self._n_colours = np.searchsorted(fine, g), len(colour) - 1
        self._selection = self.shells.magnitudes.selection.T[..., None]

    def expected(self, factors: Factors) -> Array:
        """λ, of shape (cell, bin of G, bin of colour)."""
        fine = np.tensordot(factors.stars, factors.fractions, ([1, 2, 3], [2, 3, 4]))
        return np.add.reduceat(fine[..., : self._n_colours] * self._selection, self._first[:-1], 1)

    def backpropagate(self, chain: ChainRule, factors: Factors, d_expected: Array) -> Array:
        """Carry ∂f/∂λ back to ∂f/∂θ."""
        d_fine = np.zeros((len(d_expected), *factors.fractions.shape[:2]), factors.stars.dtype)
        d_fine[..., : self._n_colours] = self._selection * np.repeat(
            d_expected, np.diff(self._first), 1
        )
        d_stars = np.tensordot(d_fine, factors.fractions, 2)
        d_fractions = np.tensordot(d_fine, factors.stars, (0, 0))
        return self.shells.backpropagate(chain, factors, d_stars, d_fractions)
