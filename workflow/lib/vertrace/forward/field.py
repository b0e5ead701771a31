"""The counts in any field, in bins of G, measured parallax and colour that a user chose:

    λ[k, g, p, q] = Σ_j R[g, p, j] Σ_c S[g, c] C_k[c, g, q, j]

C is that of `shells.py`, for the population k. `further_axes.py` adds those of the `Unbinned`
observables.
"""

from collections.abc import Mapping

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.further_axes import FurtherAxes
from vertrace.forward.observables import unbinned_of
from vertrace.forward.observables.colour import ColourEdges, g_edges_for_colours
from vertrace.forward.observables.parallax import FieldParallaxes
from vertrace.forward.resolution import Resolution
from vertrace.forward.shells import Shells, by_population
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.survey.cells import cells_of
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection


def axes_of(model: Model) -> dict[str, str]:
    """Those in which a field can have bins, with their units."""
    unbinned = {name: unit for kind in unbinned_of(model) for name, unit in kind.axes.items()}
    return {"g": "mag", "parallax": "mas", "bp_rp": "mag"} | unbinned


class Field:
    """A part of the sky, and `edges` along each of `axes_of`. All but G's may be infinite."""

    def __init__(
        self,
        space: Space,
        footprint: Footprint,
        selection: Selection,
        dust: Dust | None,
        edges: Mapping[str, Array],
    ) -> None:
        self._space, model = space, space.model
        self._edges = edges = {**edges, "bp_rp": np.clip(edges["bp_rp"], *selection.bp_rp_range)}
        binned, g = {name for name in edges if np.isfinite(edges[name]).any()}, edges["g"]
        unbinned = [kind for kind in unbinned_of(model) if binned.intersection(kind.axes)]
        # Finer cells bring the finer levels of extinction that a colour needs.
        resolution = Resolution(sky=2 if "bp_rp" in binned else 1)
        # Errors and selection change with G, so the user's bins are summed from finer ones.
        fine = np.union1d(g, np.clip(resolution.g_edges(selection), g[0], g[-1]))
        fine = g_edges_for_colours(fine, edges["bp_rp"])
        self._first_bins, middles = np.searchsorted(fine, g[:-1]), (fine[1:] + fine[:-1]) / 2
        colours = ColourEdges.of_prediction(edges["bp_rp"], fine) if "bp_rp" in binned else None
        cells = cells_of(footprint, model.mirror_symmetric and not unbinned, resolution.sky)
        self._shells = shells = Shells(model, cells, dust, selection, fine, colours, resolution)
        self._all_parallaxes = np.ones((len(middles), 1, len(shells.grid.parallax)))
        self._parallaxes, self.further = None, None
        if "parallax" in binned:
            self._parallaxes = FieldParallaxes(edges["parallax"], shells.grid, footprint, middles)
        if unbinned:
            own = {name: edges[name] for kind in unbinned for name in kind.axes}
            g_bin = np.searchsorted(g, middles) - 1
            self.further = FurtherAxes(space, shells, dust, g_bin, unbinned, own)

    def counts(self, row: int) -> Array:
        """λ at one row of `space`, of shape (population, G, parallax, colour, any further axes)."""
        shells, space, parallaxes = self._shells, self._space, self._parallaxes
        factors = shells.factors(space, row)
        response = parallaxes.response(space.row(row)) if parallaxes else self._all_parallaxes
        if self.further:
            summed = self.further.counts(space, row, factors, response)
        else:
            in_shells = shells.over_the_sky(factors)
            if shells.colours:  # Their last bin is the sum of the others.
                in_shells = in_shells[..., :-1]
            by_g = by_population(space, in_shells).swapaxes(1, 2)  # (population, G, shell, colour)
            summed = np.add.reduceat(response @ by_g, self._first_bins, axis=1)
        return summed.reshape(len(summed), *(len(edges) - 1 for edges in self._edges.values()))
