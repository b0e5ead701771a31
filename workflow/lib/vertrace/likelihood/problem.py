"""A model, a sample and its survey, and the forward model that joins them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from vertrace._util.arrays import Array
from vertrace.config.sections import LikelihoodSettings
from vertrace.forward.magnitude import magnitude_edges
from vertrace.forward.shells import Shells
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.stars import Stars
from vertrace.survey.cells import Cells
from vertrace.survey.dust import Dust
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import EVERYTHING, Selection

if TYPE_CHECKING:
    from vertrace.forward.counts import ForwardModel


@dataclass(frozen=True)
class Problem:
    """All that a likelihood is made from."""

    model: Model
    stars: Stars
    footprint: Footprint
    #: None if the sample is all the model's stars, so that their number has a closed form.
    selection: Selection | None
    dust: Dust | None
    faint_cut_sigmas: float | None
    settings: LikelihoodSettings
    threads: int

    def space(self, rows: Array) -> Space:
        """The Galaxy at some rows of parameters."""
        return Space(self.model, self.footprint, rows)

    def shells(self, cells: Cells, g_edges: Array | None = None, refinement: int = 1) -> Shells:
        """The forward model as far as true distance. `refinement` divides shells and bins of G."""
        selection = (self.selection or EVERYTHING).limited()
        edges = magnitude_edges(selection, refinement) if g_edges is None else g_edges
        colours = None
        if self.model.has_colours:
            from vertrace.forward.colour import colour_edges

            colours = colour_edges(selection.bp_rp_range, refinement)
        return Shells.of(self.model, cells, self.dust, selection, edges, colours, refinement)

    def forward_model(
        self, shells: Shells, focus: Array | None, width: float, softening: float | None = None
    ) -> "ForwardModel":
        """With bins of parallax as `ParallaxBins` takes them. A cut on M_G needs a `focus`."""
        # Numba is slow to import, and the paper's fits do without it.
        from vertrace.forward.counts import ForwardModel
        from vertrace.forward.parallax import ParallaxBins

        sigmas = self.faint_cut_sigmas
        limit, margin = (self.model.edges[-1], 3.0) if sigmas is None else (FAINT_LIMIT, sigmas)
        parallaxes = ParallaxBins(self.stars, shells.magnitudes, limit, margin, width, softening)
        forward = ForwardModel(shells, parallaxes, self.stars)
        if sigmas is not None:
            assert focus is not None
            forward.allow_for_cut(sigmas, self.space(focus))
        return forward
