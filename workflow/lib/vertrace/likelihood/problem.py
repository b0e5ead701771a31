"""A model, a sample and its survey, and the forward model that joins them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.threads import single_threaded_blas
from vertrace.config.sections import LikelihoodSettings
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.observables.colour import ColourEdges
from vertrace.forward.observables.parallax import ParallaxBins
from vertrace.forward.resolution import Resolution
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
    _last: dict[bytes, ChainRule] = field(default_factory=dict, init=False, compare=False)

    @property
    def least_precision(self) -> type:
        """A density that declares no derivatives was not written with single precision in mind."""
        declared = all(declarations.derivatives for declarations in self.model.declarations)
        return np.float32 if declared else np.float64

    def space(self, rows: Array) -> Space:
        """The Galaxy at some rows of parameters."""
        return Space(self.model, self.footprint, rows)

    def stencil(self, theta: Array) -> tuple[Space, Array]:
        """As `Space.stencil`."""
        return Space.stencil(self.model, self.footprint, theta)

    def chain_rule(self, theta: Array) -> ChainRule:
        """The Galaxy at `theta`, ready for a gradient. The last is kept, for the next factor."""
        if (chain := self._last.get(key := theta.tobytes())) is None:
            self._last.clear()
            self._last[key] = chain = ChainRule(self.space(theta.copy()))
        return chain

    def where_possible(self, log_likelihood: Callable[[Array], Array], rows: Array) -> Array:
        """Its value at each row that is a possible Galaxy, and −∞ at the others."""
        values = np.full(len(rows), -np.inf)
        with single_threaded_blas(), np.errstate(all="ignore"):
            if len(rows) and (possible := self.model.at(rows).possible()).any():
                values[possible] = log_likelihood(rows[possible])
        return np.where(np.isnan(values), -np.inf, values)

    def shells(
        self,
        resolution: Resolution,
        cells: Cells | None = None,
        g_edges: Array | None = None,
        only_counted: bool = True,
    ) -> Shells:
        """The forward model as far as true distance. By default, `resolution` gives its bins.

        Unless `only_counted`, its one bin of colour has all the stars that the selection leaves.
        """
        selection = (self.selection or EVERYTHING).limited()
        cells = resolution.cells(self.footprint, self.model) if cells is None else cells
        g_edges = resolution.g_edges(selection) if g_edges is None else g_edges
        colours, limits = None, selection.bp_rp_range
        if not only_counted:
            colours = ColourEdges.of_prediction(np.array(limits), g_edges)
        elif self.model.has_colours:
            colours = ColourEdges.of_fit(limits, g_edges, resolution)
        return Shells(self.model, cells, self.dust, selection, g_edges, colours, resolution)

    def forward_model(
        self, shells: Shells, focus: Array | None, width: float, softening: float | None = None
    ) -> "ForwardModel":
        """With bins of parallax as `ParallaxBins` takes them. A cut on M_G needs a `focus`."""
        # Numba is slow to import, and the paper's fits do without it.
        from vertrace.forward.counts import ForwardModel

        sigmas = self.faint_cut_sigmas
        limit, margin = (self.model.edges[-1], 3.0) if sigmas is None else (FAINT_LIMIT, sigmas)
        parallaxes = ParallaxBins(self.stars, shells.magnitudes, limit, margin, width, softening)
        forward = ForwardModel(shells, parallaxes, self.stars)
        if sigmas is not None:
            assert focus is not None
            forward.allow_for_cut(sigmas, self.space(focus))
        return forward
