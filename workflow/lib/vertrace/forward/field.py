"""The counts in any field, in bins of G, measured parallax and colour that a user chose:

    λ[k, g, p, q] = Σ_j R[g, p, j] Σ_c S[c, g] C_k[j, g, q, c]

C is that of `shells.py`, for the population k. There is no sample to take the errors from, so R has
EDR3's, as a simulation does. The edges are sharp, so R is averaged over the depth of each shell,
from the true parallax ϖ₀ to ϖ₁:

    P(ϖ < e) = σ [H((e − ϖ₀)/σ) − H((e − ϖ₁)/σ)] / (ϖ₁ − ϖ₀),    H(t) = ∫ ndtr = t ndtr(t) + N(t).
"""

import numpy as np
from scipy.special import ndtr

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.forward.magnitude import magnitude_edges
from vertrace.forward.shells import Shells, by_population
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.survey.cells import cells_of
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread

#: The field's errors at one G are stood for by so many values, which are equally likely.
_ERROR_NODES = 3


class Field:
    """A part of the sky, and edges in `g`, `parallax` and `bp_rp`, which may be infinite."""

    def __init__(
        self,
        model: Model,
        footprint: Footprint,
        selection: Selection,
        dust: Dust | None,
        g: Array,
        parallax: Array,
        bp_rp: Array,
    ) -> None:
        bp_rp = np.clip(bp_rp, *selection.bp_rp_range)
        by_colour, by_parallax = np.isfinite(bp_rp).any(), np.isfinite(parallax).any()
        # Errors and selection change with G, so the user's bins are summed from finer ones.
        fine = np.union1d(g, np.clip(magnitude_edges(selection), g[0], g[-1]))
        self._first_bins, self._parallax = np.searchsorted(fine, g[:-1]), parallax
        # Finer cells bring the finer levels of extinction that a colour needs.
        cells = cells_of(footprint, model.axisymmetric, 1 + int(by_colour))
        self._shells = Shells.of(
            model, cells, dust, selection, fine, bp_rp if by_colour else None, as_fitted=False
        )
        self._errors = (
            _typical_errors(footprint, (fine[1:] + fine[:-1]) / 2) if by_parallax else None
        )

    def counts(self, space: Space, row: int) -> Array:
        """λ at one row of `space`, of shape (population, G, parallax, colour)."""
        shells = self._shells
        in_shells = by_population(space, shells.over_the_sky(shells.factors(space, row)))
        in_shells = in_shells[..., :-1] if shells.colours else in_shells
        measured = self._response(space, row) @ in_shells.swapaxes(1, 2)
        return np.add.reduceat(measured, self._first_bins, axis=1)

    def _response(self, space: Space, row: int) -> Array:
        """R, of shape (G, parallax, shell)."""
        grid, edges = self._shells.grid, self._parallax
        if self._errors is None:
            return np.ones((1, 1, len(grid.parallax)))
        sigma = space.observer("parallax.error_scale", row) * self._errors[..., None, None]
        finite = np.clip(edges, -1e4, 1e4)[:, None] - space.observer("parallax.offset", row)
        half = np.exp(grid.depth / MAG_PER_LOG / 2)
        limits = np.append(grid.parallax[:-1] * half, grid.parallax[-2] / half)
        t = (finite - limits) / sigma
        # H(t) = max(t, 0) + H(−|t|), which does not lose its digits where t is large.
        tail = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi) - np.abs(t) * ndtr(-np.abs(t))
        sharp = np.clip((finite - limits[1:]) / -np.diff(limits), 0, 1)
        stars = sharp - np.diff(sigma * tail) / np.diff(limits)
        below = np.concatenate([stars, ndtr(finite / sigma)], axis=-1).mean(axis=0)
        return np.maximum(np.diff(below, axis=1), 0)


def _typical_errors(footprint: Footprint, g: Array) -> Array:
    """In mas, of shape (node, G)."""
    spread, rule = Spread.embedded(), footprint.rule
    geometry = np.quantile(
        spread.geometry[sky.pixel_of(rule.l, rule.b, len(spread.geometry))],
        (np.arange(_ERROR_NODES) + 0.5) / _ERROR_NODES,
        weights=rule.solid_angle,
        method="inverted_cdf",
    )
    return np.outer(geometry, spread.at_median_geometry(g))
