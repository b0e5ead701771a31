"""C[j, g, q, c]: the stars of each shell of true distance that are seen in each bin and cell.

    C[j, g, q, c] = Σ_{a, k} Φ[j, g, a, k, q] N[j, a, k, c]

The last shell lies at infinity, and its first component is the quasars. A model without colours has
one bin q. C has the footprint's mean selection in it, and not yet each cell's own. It is large, so
it is held as its two factors, and only the parts of it that are needed are ever formed.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.grid import Grid
from vertrace.forward.magnitude import MagnitudeBins
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.survey.cells import Cells
from vertrace.survey.dust import Dust, reddening_of
from vertrace.survey.selection import Selection

if TYPE_CHECKING:
    from vertrace.forward.colour import Chances, ColourBins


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
    chances: "Chances | None"
    shares: Array


class Shells:
    """The forward model as far as true distance, which needs no sample of stars."""

    def __init__(self, grid: Grid, magnitudes: MagnitudeBins, colours: "ColourBins | None") -> None:
        self.grid, self.magnitudes, self.colours = grid, magnitudes, colours

    @classmethod
    def of(
        cls,
        model: Model,
        cells: Cells,
        dust: Dust | None,
        selection: Selection,
        g_edges: Array,
        colour_edges: Array | None,
        refinement: int = 1,
        as_fitted: bool = True,
    ) -> "Shells":
        """With bins of colour if it is given their edges. `refinement` divides the shells."""
        grid = Grid(model, cells, dust, g_edges[-1], refinement)
        magnitudes = MagnitudeBins(model, grid, selection, g_edges)
        if colour_edges is None:
            return cls(grid, magnitudes, None)
        from vertrace.forward.colour import ColourBins  # Numba is slow to import.

        colours = ColourBins(
            grid, magnitudes, colour_edges, reddening_of(dust), refinement, as_fitted
        )
        return cls(grid, magnitudes, colours)

    def factors(self, space: Space, row: int = 0, first: Factors | None = None) -> Factors:
        """At one row of `space`. Those at its `first` row lend the parts that are alike."""
        if first and space.same_densities(row):
            density, stars = first.density, first.stars
        else:
            density = self.grid.density(space, row)
            stars = self.grid.stars(density)
        same_colours = first and space.same_colours(row)
        if first and same_colours and space.same_luminosities(row):
            return replace(first, density=density, stars=stars)
        luminosity, quasars = (
            self.magnitudes.luminosity(space, row),
            self.magnitudes.quasars(space, row),
        )
        in_steps, chances = self.magnitudes.in_steps(luminosity), None
        if self.colours:
            chances = first.chances if first and same_colours else self.colours.chances(space, row)
            assert chances
            shares = self.colours.shares(in_steps, quasars, chances)
        else:
            shares = self.magnitudes.shares(in_steps, quasars)
        return Factors(density, stars, luminosity, in_steps, quasars, chances, shares)

    def backpropagate(
        self, space: LinearisedSpace, factors: Factors, d_stars: Array, d_shares: Array
    ) -> Array:
        """Carry ∂f/∂N and ∂f/∂Φ back to ∂f/∂θ."""
        gradient = self.grid.backpropagate(space, factors.density, d_stars)
        if self.colours and factors.chances:
            d_steps, d_quasars, through_colours = self.colours.backpropagate(
                space, factors.in_steps, factors.quasars, factors.chances, d_shares
            )
            gradient += through_colours
        else:
            d_steps, d_quasars = self.magnitudes.transposed_shares(d_shares)
        return gradient + self.magnitudes.backpropagate(
            space, factors.luminosity, d_steps, d_quasars
        )

    def over_the_sky(self, factors: Factors) -> Array:
        """Σ_c S C, of shape (component, shell, bin of G, bin of colour)."""
        selected = (factors.stars @ self.magnitudes.selection.T).transpose(2, 0, 3, 1)
        return (selected[..., None, :] @ factors.shares.transpose(3, 0, 1, 2, 4))[..., 0, :]

    def in_cells(self, factors: Factors, kept: Array) -> Array:
        """Σ_g S C of any colour, of shape (component, shell, cell).

        `kept`, of shape (bin of G, shell), is the share of the stars that a cut on M_G leaves.
        """
        shares = (factors.shares[..., -1] * kept.T[..., None, None]).transpose(0, 2, 3, 1)
        selected = shares.reshape(-1, len(kept)) @ self.magnitudes.selection
        return np.einsum("jakc,jakc->kjc", selected.reshape(factors.stars.shape), factors.stars)

    def by_magnitude(self, space: Space, row: int = 0) -> Array:
        """The selected sources of the whole footprint, of shape (population, bin of G)."""
        in_shells = self.over_the_sky(self.factors(space, row))[..., -1]
        return by_population(space, in_shells).sum(axis=1)

    def spread_in_g(self, space: Space, g: Array) -> Array:
        """How each shell's stars are shared between the points g, of shape (bin, point).

        The result has the shape (bin, point, shell), and sums to 1 over the points.
        """
        grid, galaxy = self.grid, space.galaxy.rows(np.zeros(1, int))
        amounts = grid.stars(grid.density(space, 0))[:-1].sum(axis=3)
        stellar = np.zeros((*g.shape, len(grid.modulus)))
        for level, extinction in enumerate(grid.extinction):
            log_phi = galaxy.log_luminosity((g[..., None] - grid.modulus - extinction).ravel())[0]
            stellar += np.einsum(
                "kgpj,jk->gpj", np.exp(log_phi).reshape(-1, *stellar.shape), amounts[:, level]
            )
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
