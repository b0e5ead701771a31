"""The counts in any field, in bins of G, measured parallax and colour that a user chose:

    λ[k, g, p, q] = Σ_j R[g, p, j] Σ_c S[g, c] C_k[c, g, q, j]

C is that of `shells.py`, for the population k. Each `Unbinned` observable adds its own axes, as a
further factor in the sum over the cells: the probability of its bins at each k, c, g and j.
"""

from collections.abc import Mapping

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.observables import unbinned_of
from vertrace.forward.observables.colour import ColourEdges, g_edges_for_colours
from vertrace.forward.observables.observable import Sources
from vertrace.forward.observables.parallax import FieldParallaxes
from vertrace.forward.resolution import Resolution
from vertrace.forward.shells import Factors, Shells, by_population
from vertrace.model.galaxy import Galaxy
from vertrace.model.model import REACH, Model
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
        model: Model,
        footprint: Footprint,
        selection: Selection,
        dust: Dust | None,
        edges: Mapping[str, Array],
    ) -> None:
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
        self._shells = Shells(model, cells, dust, selection, fine, colours, resolution)
        self._parallaxes = None
        if "parallax" in binned:
            grid = self._shells.grid
            self._parallaxes = FieldParallaxes(edges["parallax"], grid, footprint, middles)
        self._unbinned = [kind(model, self._sources(middles, dust), dust) for kind in unbinned]

    def counts(self, space: Space, row: int) -> Array:
        """λ at one row of `space`, of shape (population, G, parallax, colour, any further axes)."""
        shells, galaxy = self._shells, space.row(row)
        factors = shells.factors(space, row)
        in_shells = (
            self._with_further_axes(galaxy, factors)
            if self._unbinned
            else shells.over_the_sky(factors)
        )
        if shells.colours:  # Their last bin is the sum of the others.
            in_shells = in_shells[:, :, :, :-1]
        # By (population, G, shell, all other bins).
        by_g = by_population(space, in_shells.reshape(*in_shells.shape[:3], -1)).swapaxes(1, 2)
        measured = (
            self._parallaxes.response(galaxy) @ by_g if self._parallaxes else by_g.sum(axis=2)
        )
        summed = np.add.reduceat(measured, self._first_bins, axis=1)
        return summed.reshape(len(summed), *(len(edges) - 1 for edges in self._edges.values()))

    def _with_further_axes(self, galaxy: Galaxy, factors: Factors) -> Array:
        """As `Shells.over_the_sky`, and then by the bins of the `Unbinned` observables."""
        selection = self._shells.magnitudes.selection
        counts = np.einsum("gc,cakj,gqakj->kjgqc", selection, factors.stars, factors.fractions)
        shape = (*counts.shape[:3], counts.shape[4])  # (component, shell, G, cell)
        nodes = self._shells.grid.cells.solid_angle
        joint = np.ones((*shape, 4, 1))  # Then a node of the cell, and all bins so far.
        for observable in self._unbinned:
            edges = {name: self._edges[name] for name in observable.axes}
            found = observable.probability(galaxy, edges)
            whole = len(counts), len(observable.sources), *found.shape[2:]
            probability = np.broadcast_to(found, whole).reshape(*shape, 4, 1, -1)
            joint = (joint[..., None] * probability).reshape(*shape, 4, -1)
        return counts @ np.einsum("...cnx,cn->...cx", joint, nodes / nodes.sum(1, keepdims=True))

    def _sources(self, g: Array, dust: Dust | None) -> Sources:
        """One for each (shell, bin of G, cell, node of that cell)."""
        grid = self._shells.grid
        with np.errstate(divide="ignore"):
            distance = 1 / grid.parallax[:, None, None, None]
        place = grid.cells.l, grid.cells.b, g[:, None, None], distance
        l, b, g, distance = (part.ravel() for part in np.broadcast_arrays(*place))
        extinction = dust(l, b, np.minimum(distance, REACH)) if dust else np.zeros(len(g))
        return Sources(l, b, g, distance, extinction)
