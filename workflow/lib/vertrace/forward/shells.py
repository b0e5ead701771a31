"""C[j, g, c]: the stars of each shell of true distance that are seen in each bin of G and cell.

    C[j, g, c] = Σ_{a, k} Φ[j, g, a, k] N[j, a, k, c]

C has one shell more than N. It lies at infinity, and holds the quasars. C has the footprint's
mean selection in it, and not yet each cell's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.grid import Grid
from vertrace.forward.magnitude import MagnitudeBins
from vertrace.model.space import Space


@dataclass(frozen=True)
class ShellCounts:
    """C at one row of parameters, with the factors that its gradient needs."""

    #: ν and N.
    density: Array
    stars: Array
    #: φ and Φ, and the quasars' Φ.
    luminosity: Array
    shares: Array
    quasars: Array
    #: Of shape (shell + 1, bin of G, cell).
    values: Array


class Shells:
    """The forward model as far as true distance, which needs no sample of stars."""

    def __init__(self, grid: Grid, magnitudes: MagnitudeBins) -> None:
        self.grid, self.magnitudes = grid, magnitudes

    def counts(self, space: Space, row: int = 0, first: ShellCounts | None = None) -> ShellCounts:
        """At one row of `space`. The counts at its `first` row lend the factors that are alike."""
        if first and space.same_densities(row):
            density, stars = first.density, first.stars
        else:
            density = self.grid.density(space, row)
            stars = self.grid.stars(density)
        if first and space.same_luminosities(row):
            luminosity, shares = first.luminosity, first.shares
        else:
            luminosity = self.magnitudes.luminosity(space, row)
            shares = self.magnitudes.shares(luminosity)
        quasars = self.magnitudes.quasars(space, row)
        values = np.empty((len(stars) + 1, shares.shape[1], stars.shape[-1]))
        np.matmul(*_as_matrices(shares, stars), out=values[:-1])
        values[-1] = quasars @ self.grid.behind_all
        return ShellCounts(density, stars, luminosity, shares, quasars, values)

    def backpropagate(self, space: LinearisedSpace, counts: ShellCounts, d_values: Array) -> Array:
        """Carry ∂f/∂C back to ∂f/∂θ. C is bilinear in Φ and N, so this is its sum transposed."""
        shares, stars = _as_matrices(counts.shares, counts.stars)
        d_shares = (d_values[:-1] @ stars.swapaxes(1, 2)).reshape(counts.shares.shape)
        d_stars = (shares.swapaxes(1, 2) @ d_values[:-1]).reshape(counts.stars.shape)
        d_quasars = d_values[-1] @ self.grid.behind_all.T
        gradient = self.grid.backpropagate(space, counts.density, d_stars)
        return gradient + self.magnitudes.backpropagate(
            space, counts.luminosity, d_shares, d_quasars
        )

    def by_population(self, space: Space, row: int = 0) -> Iterator[Array]:
        """C for each of the model's populations in turn."""
        counts = self.counts(space, row)
        for k in space.components:
            stellar = counts.shares[..., k] @ counts.stars[:, :, k]
            yield np.pad(stellar, [(0, 1), (0, 0), (0, 0)])
        if space.model.quasars:
            yield np.pad(counts.values[-1:], [(len(counts.stars), 0), (0, 0), (0, 0)])

    def by_magnitude(self, space: Space, row: int = 0) -> Array:
        """The selected sources of the whole footprint, of shape (population, bin of G)."""
        selection = self.magnitudes.selection
        return np.array(
            [np.einsum("jgc,gc->g", own, selection) for own in self.by_population(space, row)]
        )

    def spread_in_g(self, space: Space, g: Array) -> Array:
        """How each shell's stars are shared between the points g, of shape (bin, point).

        The result has the shape (bin, point, shell + 1), and sums to 1 over the points.
        """
        grid, galaxy = self.grid, space.galaxy.rows(np.zeros(1, int))
        amounts = grid.stars(grid.density(space, 0)).sum(axis=3)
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


def _as_matrices(shares: Array, stars: Array) -> tuple[Array, Array]:
    """Φ and N, with their levels and components along one axis."""
    return shares.reshape(*shares.shape[:2], -1), stars.reshape(len(stars), -1, stars.shape[-1])
