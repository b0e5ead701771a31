"""The counts in any field, in bins of G, measured parallax and colour that a user chose:

    λ[k, g, p, q] = Σ_j R[g, p, j] Σ_c S[g, c] C_k[c, g, q, j]

C is that of `shells.py`, for the population k. `further_axes.py` adds those of the `Unbinned`
observables, and `true_bins.py` those of true distance and M_G.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.further_axes import FurtherAxes
from vertrace.forward.observables import unbinned_of
from vertrace.forward.observables.colour import ColourEdges, g_edges_for_colours
from vertrace.forward.observables.parallax import FieldParallaxes
from vertrace.forward.resolution import Resolution
from vertrace.forward.shells import Shells, by_population
from vertrace.forward.true_bins import shares_by_distance, within_magnitudes
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.survey.cells import CellRule, cells_of
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection


def axes_of(model: Model) -> dict[str, str]:
    """Those in which a field can have bins, with their units."""
    unbinned = {name: unit for kind in unbinned_of(model) for name, unit in kind.axes.items()}
    return {
        "g": "mag",
        "parallax": "mas",
        "distance": "kpc",
        "bp_rp": "mag",
        **unbinned,
        "abs_g": "mag",
    }


class Layout:
    """The forward model's own bins, for `edges` along each of `axes_of`.

    All edges but G's may be infinite.
    """

    def __init__(self, model: Model, selection: Selection, edges: Mapping[str, Array]) -> None:
        self._model, self._selection = model, selection
        self.edges = {**edges, "bp_rp": np.clip(edges["bp_rp"], *selection.bp_rp_range)}
        self.binned = {name for name, at in self.edges.items() if np.isfinite(at).any()}
        self.shape, g = [len(at) - 1 for at in edges.values()], edges["g"]
        # A colour needs finer cells and levels of extinction. A true distance or M_G has no errors
        # to blur the shells.
        sharp = self.binned & {"distance", "abs_g"}
        self.resolution = Resolution(2 if "bp_rp" in self.binned else 1, 2 if sharp else 1, dust=4)
        # Errors and selection change with G, so the user's bins are summed from finer ones.
        fine = np.union1d(g, np.clip(self.resolution.g_edges(selection), g[0], g[-1]))
        self.fine = g_edges_for_colours(fine, self.edges["bp_rp"])
        self.first_bins = np.searchsorted(self.fine, g[:-1])

    def shells(self, cells: CellRule, dust: Dust | None) -> Shells:
        """For some cells."""
        in_colour = "bp_rp" in self.binned
        colours = ColourEdges.of_prediction(self.edges["bp_rp"], self.fine) if in_colour else None
        return Shells(
            self._model, cells, dust, self._selection, self.fine, colours, self.resolution
        )


class Field:
    """A part of the sky, and `edges` as for a `Layout`."""

    def __init__(
        self,
        space: Space,
        footprint: Footprint,
        selection: Selection,
        dust: Dust | None,
        edges: Mapping[str, Array],
    ) -> None:
        self._space, model = space, space.model
        self._layout = layout = Layout(model, selection, edges)
        unbinned = [kind for kind in unbinned_of(model) if layout.binned.intersection(kind.axes)]
        cells = cells_of(footprint, model.mirror_symmetric and not unbinned, layout.resolution.sky)
        self._shells = shells = layout.shells(cells, dust)
        self._by_distance = shares_by_distance(shells.grid, edges["distance"])
        self._parallaxes, self.further, middles = (
            None,
            None,
            (layout.fine[1:] + layout.fine[:-1]) / 2,
        )
        if "parallax" in layout.binned:
            self._parallaxes = FieldParallaxes(edges["parallax"], shells.grid, footprint, middles)
        if unbinned:
            own = {name: edges[name] for kind in unbinned for name in kind.axes}
            g_bin = np.searchsorted(edges["g"], middles) - 1
            self.further = FurtherAxes(space, shells, dust, g_bin, unbinned, own)

    def counts(self, row: int) -> Array:
        """λ at one row of `space`, of shape (population, a bin along each axis)."""
        shells, space, layout, parts = self._shells, self._space, self._layout, []
        factors, n_bins = shells.factors(space, row), len(layout.fine) - 1
        by_parallax = (
            self._parallaxes.response(space.row(row))
            if self._parallaxes
            else np.ones((n_bins, 1, 1))
        )
        # By (G, parallax × distance, shell).
        response = (by_parallax[:, :, None] * self._by_distance).reshape(
            n_bins, -1, len(shells.grid.parallax)
        )
        for low, high in pairwise(layout.edges["abs_g"]):
            some = within_magnitudes(shells, factors, low, high)
            if self.further:
                parts.append(self.further.counts(space, row, some, response))
                continue
            in_shells = shells.over_the_sky(some)
            if shells.colours:  # Their last bin is the sum of the others.
                in_shells = in_shells[..., :-1]
            by_g = by_population(space, in_shells).swapaxes(1, 2)  # (population, G, shell, colour)
            parts.append(np.add.reduceat(response @ by_g, layout.first_bins, axis=1))
        return np.stack(parts, axis=-1).reshape(len(parts[0]), *layout.shape)
