"""The number of stars expected in each bin of the sky, G, colour and measured parallax:

    λ[c, g, q, p] = S[g, c] Σ_j R[p, j] C[c, g, q, j]

It is computed only where the sample has stars, and for all colours and parallaxes together, which
is all that a Poisson likelihood needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace.forward import kernels
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.observables.parallax import Calibration, ParallaxBins, Response
from vertrace.forward.shells import Factors, Shells
from vertrace.model.space import Space
from vertrace.stars import Stars
from vertrace.survey.cells import Cells


@dataclass(frozen=True)
class Counts:
    """λ at one row of parameters, with the factors that its gradient needs."""

    factors: Factors
    response: Response
    #: Which parts of C that reaches, and their values.
    columns: kernels.Columns
    in_shells: Array
    #: λ, of shape (bins,).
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
        1 in the bins that hold all colours and parallaxes: one for each cell and bin of G.
    of_star, colour_of_star : array of int, shape (stars,)
        The bin that holds each star, and its bin of colour.
    counted : array of bool, shape (stars,)
        False for a star in a bin of colour that is not used. See `ColourEdges.of_fit`.
    """

    def __init__(self, shells: Shells, parallaxes: ParallaxBins, stars: Stars) -> None:
        cells = shells.grid.cells
        assert isinstance(cells, Cells)
        self.shells, self.parallaxes, self.cells = shells, parallaxes, cells
        magnitudes, colours = shells.magnitudes, shells.colours
        self.colour_of_star, widths = np.zeros(len(stars), dtype=int), np.ones(1)
        self.counted = np.ones(len(stars), dtype=bool)
        if colours:
            (self.colour_of_star, self.counted), widths = colours.holding(stars), colours.widths
        g_bin, cell = magnitudes.holding(stars.g), cells.holding(stars.l, stars.b)

        # A bin is a row of R, and a column of C, which is a bin of G, a cell and a bin of colour.
        every_g, every_cell = np.indices(magnitudes.selection.shape).reshape(2, -1)
        every_colour = np.full(len(every_g), len(widths) - 1)
        of_totals = every_g, parallaxes.totals[every_g], every_cell, every_colour
        of_stars = g_bin, parallaxes.of_star, cell, self.colour_of_star
        (bin_g, row, bin_cell, bin_colour), index = _distinct(*map(np.append, of_stars, of_totals))
        (column_g, column_cell, column_colour), column = _distinct(bin_g, bin_cell, bin_colour)
        first_bin = np.flatnonzero(np.diff(row, prepend=-1))
        first_row, first_column = (
            np.searchsorted(sorted_g, np.arange(len(magnitudes.edges)))
            for sorted_g in (bin_g[first_bin], column_g)
        )
        self._used_rows = row[first_bin]
        self._bins = kernels.Bins(
            first_row,
            first_column,
            first_bin=np.append(first_bin, len(row)),
            column=column,
            colour=np.ascontiguousarray(column_colour),
            cell=np.ascontiguousarray(column_cell),
            occupied=shells.grid.occupied,
        )
        selection = np.maximum(magnitudes.selection[bin_g, bin_cell], 1e-12)
        self._selection = selection.astype(shells.grid.resolution.precision)
        self.of_star = index[: len(stars)]
        self.observed = np.bincount(self.of_star, self.counted, len(row))
        self.is_total = (row >= parallaxes.totals[0]).astype(float)

        size = cells.solid_angle.sum(axis=1)[cell] * magnitudes.selected_width[g_bin]
        size *= selection[self.of_star] * parallaxes.widths[parallaxes.of_star]
        size *= widths[self.colour_of_star]
        if stars.distance is not None:
            size *= stars.distance**2
        #: ln ∫ S dΩ dG dϖ over each star's bin. λ over that is a density, as `per_star` is.
        self.log_sizes = np.log(np.maximum(size, 1e-300))
        self.total_log_size = float(self.log_sizes @ self.counted)

    def counts(self, space: Space, row: int = 0, first: Counts | None = None) -> Counts:
        """At one row of `space`. The counts at its `first` row lend the factors that are alike."""
        factors = self.shells.factors(space, row, first.factors if first else None)
        if first and space.same_parallaxes(row):
            if (
                factors.stars is first.factors.stars
                and factors.fractions is first.factors.fractions
            ):
                return first
            response, columns = first.response, first.columns
        else:
            response = self.response(space, row, self._used_rows)
            columns = self._columns(response.bands)
        summed, in_shells = kernels.sum_over_shells(
            self._bins, columns, *_operands(factors, response)
        )
        return Counts(factors, response, columns, in_shells, self._selection * summed)

    def backpropagate(self, chain: ChainRule, counts: Counts, d_expected: Array) -> Array:
        """Carry ∂f/∂λ, of shape (bins,), back to ∂f/∂θ. λ is linear in each of Φ, N and R."""
        factors, response = counts.factors, counts.response
        d_summed = (self._selection * d_expected).astype(factors.stars.dtype, copy=False)
        d_fractions, d_stars, d_response = kernels.transposed_sum_over_shells(
            d_summed, counts.in_shells, self._bins, counts.columns, *_operands(factors, response)
        )
        gradient = self.shells.backpropagate(chain, factors, d_stars, d_fractions)
        return gradient + response.backpropagate(chain, d_response)

    def expected(self, space: Space) -> Iterator[Array]:
        """λ at each row of `space` in turn.

        λ is linear in each of N, Φ and R, and most parameters change only one of them.
        """
        yield (first := self.counts(space)).expected
        for row in range(1, len(space)):
            yield self.counts(space, row, first).expected

    def response(self, space: Space, row: int, bins: Indices) -> Response:
        """R of some bins of parallax, at one row of `space`."""
        calibration = Calibration.of(space.row(row))
        return self.parallaxes.response(bins, self.shells.grid.parallax, calibration)

    def allow_for_cut(self, sigmas: float, space: Space) -> None:
        """Take out the stars beyond M_G = 12, in the fractions that the Galaxy `space` gives.

        Those depend on the Galaxy only through its errors, and the slope of φ across one bin.
        """
        edges, (offset, scale) = self.shells.magnitudes.edges, Calibration.of(space.galaxy)
        g = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(32) + 0.5) / 32
        spread, mean = self.shells.spread_in_g(space, g), self.shells.grid.parallax + offset
        self.parallaxes.allow_for_cut(sigmas, g, spread, mean, scale)

    def _columns(self, bands: kernels.Bands) -> kernels.Columns:
        shells = kernels.shells_reached(self._bins, bands)
        ends = np.cumsum(shells[:, 1] - shells[:, 0])
        return kernels.Columns(shells, ends - shells[:, 1], int(ends[-1]))


def _operands(factors: Factors, response: Response) -> tuple[Array, Array, Array, kernels.Bands]:
    """Φ, N and R, in one precision, and the bands of R."""
    values = response.values[0].astype(factors.stars.dtype, copy=False)
    return factors.fractions, factors.stars, values, response.bands


def _distinct(*indices: Indices) -> tuple[tuple[Indices, ...], Indices]:
    """The combinations of some indices that occur, sorted, and which one each entry has."""
    shape = [index.max() + 1 for index in indices]
    keys, place = np.unique(np.ravel_multi_index(indices, shape), return_inverse=True)
    return np.unravel_index(keys, shape), place
