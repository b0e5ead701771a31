"""C[c, g, q, j]: the stars of each shell of true distance that are seen in each cell and bin.

    C[c, g, q, j] = Σ_{a, k} Φ[g, q, a, k, j] N[c, a, k, j]

The last shell lies at infinity, and its first component is the quasars. A model without colours has
one bin q. C has the footprint's mean selection in it, and not yet each cell's own. It is large, so
it is held as its two factors, and only the parts of it that are needed are ever formed.
"""

from dataclasses import dataclass, replace

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.grid import Grid
from vertrace.forward.observables.colour import ColourBins, ColourEdges, ColourResponse
from vertrace.forward.observables.magnitude import MagnitudeBins
from vertrace.forward.resolution import Resolution
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.survey.cells import CellRule
from vertrace.survey.dust import Dust, reddening_of
from vertrace.survey.selection import Selection


@dataclass(frozen=True)
class Factors:
    """N and Φ at one row of parameters, with what their gradients need."""

    #: ν, and N.
    density: Array
    stars: Array
    #: φ, its integral over each step, the quasars by (bin of G, level), P if any, and Φ.
    luminosity: Array
    in_steps: Array
    quasars: Array
    colour_response: ColourResponse | None
    fractions: Array


class Shells:
    """The forward model as far as true distance, which needs no sample of stars.

    It has bins of colour if it is given their edges.
    """

    def __init__(
        self,
        model: Model,
        cells: CellRule,
        dust: Dust | None,
        selection: Selection,
        g_edges: Array,
        colour_edges: ColourEdges | None,
        resolution: Resolution,
    ) -> None:
        reddening = reddening_of(dust) if colour_edges else 0
        self.grid = Grid(model, cells, dust, g_edges[-1], resolution, reddening > 0)
        self.magnitudes = MagnitudeBins(model, self.grid, selection, g_edges)
        self.colours = (
            ColourBins(self.grid, self.magnitudes, colour_edges, reddening)
            if colour_edges
            else None
        )

    def factors(self, space: Space, row: int = 0, first: Factors | None = None) -> Factors:
        """At one row of `space`. Those at its `first` row lend the parts that are alike."""
        if first and space.same_densities(row):
            density, stars = first.density, first.stars
        else:
            density = self.grid.density(space, row)
            stars = self.grid.stars(density)
        same_colours = first and space.same_trait("colour", row)
        if first and same_colours and space.same_luminosities(row):
            return replace(first, density=density, stars=stars)
        galaxy, magnitudes, response = space.row(row), self.magnitudes, None
        luminosity, quasars = magnitudes.luminosity(galaxy), magnitudes.quasars(galaxy)
        in_steps = magnitudes.in_steps(luminosity)
        if self.colours:
            response = (first.colour_response if first and same_colours else None) or (
                self.colours.response(galaxy)
            )
        fractions = self.fractions(in_steps, quasars, response)
        return Factors(density, stars, luminosity, in_steps, quasars, response, fractions)

    def fractions(self, in_steps: Array, quasars: Array, response: ColourResponse | None) -> Array:
        """Φ, from those parts of `Factors`."""
        if self.colours and response:
            return self.colours.fractions(in_steps, quasars, response)
        fractions = self.magnitudes.fractions(in_steps, quasars)
        return np.ascontiguousarray(fractions, self.grid.resolution.precision)

    def backpropagate(
        self, chain: ChainRule, factors: Factors, d_stars: Array, d_fractions: Array
    ) -> Array:
        """Carry ∂f/∂N and ∂f/∂Φ back to ∂f/∂θ."""
        gradient = self.grid.backpropagate(chain, factors.density, d_stars)
        if self.colours and factors.colour_response:
            d_steps, d_quasars, through_colours = self.colours.backpropagate(
                chain, factors.in_steps, factors.quasars, factors.colour_response, d_fractions
            )
            gradient += through_colours
        else:
            d_steps, d_quasars = self.magnitudes.transposed_fractions(d_fractions)
        return gradient + self.magnitudes.backpropagate(
            chain, factors.luminosity, d_steps, d_quasars
        )

    def over_the_sky(self, factors: Factors) -> Array:
        """Σ_c S C, of shape (component, shell, bin of G, bin of colour)."""
        selected = np.tensordot(self.magnitudes.selection, factors.stars, 1)
        return np.einsum("gakj,gqakj->gqkj", selected, factors.fractions).transpose(2, 3, 0, 1)

    def in_cells(self, factors: Factors, kept: Array) -> Array:
        """Σ_g S C of any colour, of shape (component, shell, cell).

        `kept`, of shape (bin of G, shell), is the fraction of the stars that a cut on M_G leaves.
        """
        fractions = factors.fractions[:, -1] * kept[:, None, None]
        selected = np.tensordot(self.magnitudes.selection.T, fractions, 1)
        return np.einsum("cakj,cakj->ckj", selected, factors.stars).transpose(1, 2, 0)

    def by_magnitude(self, space: Space, row: int = 0) -> Array:
        """The selected sources of the whole footprint, of shape (population, bin of G)."""
        in_shells = self.over_the_sky(self.factors(space, row))[..., -1]
        return by_population(space, in_shells).sum(axis=1)

    def spread_in_g(self, space: Space, g: Array) -> Array:
        """How each shell's stars are shared between the points g, of shape (bin, point).

        The result has the shape (bin, point, shell), and sums to 1 over the points.
        """
        grid, galaxy = self.grid, space.row(0)
        amounts = grid.stars(grid.density(space, 0))[..., :-1].sum(axis=0)
        stellar = np.zeros((*g.shape, len(grid.modulus)))
        for level, extinction in enumerate(grid.extinction):
            log_phi = galaxy.log_luminosity((g[..., None] - grid.modulus - extinction).ravel())[0]
            phi = np.exp(log_phi).reshape(-1, *stellar.shape)
            stellar += np.einsum("kgpj,kj->gpj", phi, amounts[level])
        result = (
            np.dstack([stellar, np.ones(g.shape)]) * self.magnitudes.mean_selection(g)[..., None]
        )
        return result / np.maximum(result.sum(axis=1, keepdims=True), 1e-300)


def by_population(space: Space, values: Array) -> Array:
    """From (component, shell, …) to (population, shell, …), with any quasars on their own."""
    result = np.zeros((len(space.model.populations), *values.shape[1:]))
    result[: len(values), :-1] = values[:, :-1]
    if space.model.quasars:
        result[-1, -1] = values[0, -1]
    return result
