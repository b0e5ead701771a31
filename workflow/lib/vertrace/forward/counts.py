"""The number of stars expected in each bin of the sky, G and measured parallax:

    λ[c, g, p] = S[c, g] Σ_j R[p, j] C[j, g, c]

It is computed only where the sample has stars, and for all parallaxes together, which is all that
a Poisson likelihood needs.
"""

from dataclasses import dataclass

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace.forward import loops
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.parallax import ParallaxBins, Response
from vertrace.forward.shells import ShellCounts, Shells
from vertrace.model.space import Space
from vertrace.stars import Stars


@dataclass(frozen=True)
class Counts:
    """λ at one row of parameters, with the factors that its gradient needs."""

    shells: ShellCounts
    response: Response
    #: C, of shape (bin of G × cell, shell + 1).
    by_column: Array
    #: Of shape (bins,).
    expected: Array


class ForwardModel:
    """Expected counts in the bins of one sample.

    A bin that holds stars is conditional on their group of errors: its λ is what it would hold if
    every star of its cell and G had such errors. The errors say nothing of the Galaxy.

    Attributes
    ----------
    observed : array, shape (bins,)
        The stars in each bin. It is 0 in the totals.
    is_total : array, shape (bins,)
        1 in the bins that hold all parallaxes, of which there is one for each cell and bin of G.
    of_star : array of int, shape (stars,)
        The bin that holds each star.
    """

    def __init__(self, shells: Shells, parallaxes: ParallaxBins, stars: Stars) -> None:
        self.shells, self.parallaxes = shells, parallaxes
        cells, magnitudes = shells.grid.cells, shells.magnitudes
        # A bin is a row of R, and a column of C, which is a bin of G and a cell.
        n_columns = magnitudes.selection.size
        column = magnitudes.holding(stars.g) * len(cells) + cells.holding(stars.l, stars.b)
        totals = np.repeat(parallaxes.totals, len(cells)) * n_columns + np.arange(n_columns)
        keys, index = np.unique(
            np.append(parallaxes.of_star * n_columns + column, totals), return_inverse=True
        )
        row, self._columns = np.divmod(keys, n_columns)
        self._used_rows, self._rows = np.unique(row, return_inverse=True)
        self._selection = np.maximum(magnitudes.selection.ravel()[self._columns], 1e-12)
        self.of_star = index[: len(stars)]
        self.observed = np.bincount(self.of_star, minlength=len(keys)).astype(float)
        self.is_total = (row >= parallaxes.totals[0]).astype(float)

        g_bin, cell = np.divmod(column, len(cells))
        size = cells.solid_angle.sum(axis=1)[cell] * magnitudes.selected_width[g_bin]
        size *= self._selection[self.of_star] * parallaxes.widths[parallaxes.of_star]
        if stars.distance is not None:
            size *= stars.distance**2
        #: ln ∫ S dΩ dG dϖ over each star's bin. λ over that is a density, as `per_star` is.
        self.log_sizes = np.log(np.maximum(size, 1e-300))
        self.total_log_size = float(self.log_sizes.sum())

    def counts(self, space: Space, row: int = 0, first: Counts | None = None) -> Counts:
        """At one row of `space`. The counts at its `first` row lend the factors that are alike."""
        shells = self.shells.counts(space, row, first.shells if first else None)
        response = (
            first.response
            if first and space.same_parallaxes(row)
            else self.response(space, row, self._used_rows)
        )
        by_column = shells.values.reshape(len(shells.values), -1).T.copy()
        summed = loops.sum_over_shells(*self._factors(by_column, response))
        return Counts(shells, response, by_column, self._selection * summed)

    def backpropagate(self, space: LinearisedSpace, counts: Counts, d_expected: Array) -> Array:
        """Carry ∂f/∂λ, of shape (bins,), back to ∂f/∂θ."""
        shells, response = counts.shells, counts.response
        d_shells, d_response = loops.transposed_sum(
            self._selection * d_expected, *self._factors(counts.by_column, response)
        )
        gradient = self.shells.backpropagate(
            space, shells, d_shells.T.copy().reshape(shells.values.shape)
        )
        return gradient + space.through_observer(
            {
                "parallax.offset": float(np.vdot(d_response, response.by_offset)),
                "parallax.error_scale": float(np.vdot(d_response, response.by_error_scale)),
            }
        )

    def expected(self, space: Space) -> Array:
        """λ at every row of `space`, of shape (row, bin).

        λ is linear in each of N, Φ and R, and most parameters change only one of them.
        """
        first = self.counts(space)
        rest = [self.counts(space, row, first).expected for row in range(1, len(space))]
        return np.array([first.expected, *rest])

    def tables(self, space: LinearisedSpace) -> list[tuple[Array, ...]]:
        """The observed counts, λ by population, and ∂λ/∂θ, in empty bins too.

        Each is a pair. Its first is by bin of parallax, which includes G, summed over the sky. Its
        second is by cell, summed over G and parallax.
        """
        bins, selection = self.parallaxes, self.shells.magnitudes.selection
        n_shells, every = len(self.shells.grid.parallax), np.arange(bins.totals[-1] + 1)
        at_first = self.response(space, 0, every).matrix(n_shells)

        def summed(in_shells: Array, response: Array = at_first) -> tuple[Array, Array]:
            by_g = in_shells.swapaxes(0, 1)  # (bin of G, shell, cell)
            whole_sky = (by_g @ selection[..., None])[..., 0]
            by_bin = bins.share * np.einsum(
                "pj,pj->p", response[: bins.totals[0]], whole_sky[bins.g_bin]
            )
            return by_bin, np.sum((response[bins.totals, None] @ by_g)[:, 0] * selection, axis=0)

        first = self.shells.counts(space)
        rows = [
            summed(
                self.shells.counts(space, row, first).values,
                at_first
                if space.same_parallaxes(row)
                else self.response(space, row, every).matrix(n_shells),
            )
            for row in range(len(space))
        ]
        by_population = zip(*map(summed, self.shells.by_population(space)), strict=True)
        cell = self._columns % selection.shape[1]
        return [
            (np.bincount(bins.of_star, minlength=bins.totals[0]), np.bincount(cell, self.observed)),
            tuple(map(np.array, by_population)),
            tuple(space.by_theta(np.array(own)) for own in zip(*rows, strict=True)),
        ]

    def response(self, space: Space, row: int, bins: Indices) -> Response:
        """R of some bins of parallax, at one row of `space`."""
        offset, scale = (
            space.observer(f"parallax.{name}", row) for name in ("offset", "error_scale")
        )
        return self.parallaxes.response(bins, self.shells.grid.parallax, offset, scale)

    def allow_for_cut(self, sigmas: float, space: Space) -> None:
        """Take out the stars beyond M_G = 12, in the shares that the Galaxy `space` gives.

        Those depend on the Galaxy only through its errors, and the slope of φ across one bin.
        """
        edges = self.shells.magnitudes.edges
        g = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(32) + 0.5) / 32
        mean = self.shells.grid.parallax + space.observer("parallax.offset")
        spread, scale = self.shells.spread_in_g(space, g), space.observer("parallax.error_scale")
        self.parallaxes.allow_for_cut(sigmas, g, spread, mean, scale)

    def _factors(self, by_column: Array, response: Response) -> tuple[Array, ...]:
        return (
            by_column,
            response.values,
            response.first_shell,
            response.ends,
            self._rows,
            self._columns,
        )
