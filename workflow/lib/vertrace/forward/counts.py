"""The number of stars expected in each bin of the sky, G, colour and measured parallax:

    λ[c, g, q, p] = S[c, g] Σ_j R[p, j] C[j, g, q, c]

It is computed only where the sample has stars, and for all colours and parallaxes together, which
is all that a Poisson likelihood needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace.forward import loops
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.parallax import ParallaxBins, Response
from vertrace.forward.shells import Factors, Shells
from vertrace.model.space import Space
from vertrace.stars import Stars


@dataclass(frozen=True)
class Counts:
    """λ at one row of parameters, with the factors that its gradient needs."""

    factors: Factors
    response: Response
    #: What `loops.shells_reached` gives for that.
    reached: Indices
    #: Φ and N as the loops take them: by (bin of G × bin of colour) or cell, then by (level ×
    #: component), then by shell.
    shares: Array
    stars: Array
    #: λ, and its derivatives by the parallaxes' offset and error scale, each of shape (bins,).
    expected: Array
    by_offset: Array
    by_error_scale: Array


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
    """

    def __init__(self, shells: Shells, parallaxes: ParallaxBins, stars: Stars) -> None:
        self.shells, self.parallaxes = shells, parallaxes
        cells, magnitudes, colours = shells.grid.cells, shells.magnitudes, shells.colours
        self.colour_of_star, widths = np.zeros(len(stars), dtype=int), np.ones(1)
        if colours and stars.bp_rp is not None:
            self.colour_of_star, widths = colours.holding(stars), colours.widths
        g_bin, cell = magnitudes.holding(stars.g), cells.holding(stars.l, stars.b)
        # A bin is a row of R, and a column of C, which is a bin of G, a cell and a bin of colour.
        every_g, every_cell = np.indices(magnitudes.selection.shape).reshape(2, -1)
        totals = (
            every_g,
            parallaxes.totals[every_g],
            every_cell,
            np.full(len(every_g), len(widths) - 1),
        )
        own = g_bin, parallaxes.of_star, cell, self.colour_of_star
        (bin_g, row, bin_cell, bin_colour), index = _distinct(*map(np.append, own, totals))
        self._selection = np.maximum(magnitudes.selection[bin_g, bin_cell], 1e-12)
        first_bin = np.flatnonzero(np.diff(row, prepend=-1))
        (column_g, column_cell, column_colour), column = _distinct(bin_g, bin_cell, bin_colour)
        first_row, first_column = (
            np.searchsorted(own, np.arange(len(magnitudes.edges)))
            for own in (bin_g[first_bin], column_g)
        )
        self._used_rows = row[first_bin]
        self._bins = loops.Bins(
            first_row,
            first_column,
            first_bin=np.append(first_bin, len(row)),
            column=column - first_column[bin_g],
            light=column_g * len(widths) + column_colour,
            cell=np.ascontiguousarray(column_cell),
            terms=shells.grid.terms[column_cell],
        )
        self.of_star = index[: len(stars)]
        self.observed = np.bincount(self.of_star, minlength=len(row)).astype(float)
        self.is_total = (row >= parallaxes.totals[0]).astype(float)

        size = cells.solid_angle.sum(axis=1)[cell] * magnitudes.selected_width[g_bin]
        size *= self._selection[self.of_star] * parallaxes.widths[parallaxes.of_star]
        size *= widths[self.colour_of_star]
        if stars.distance is not None:
            size *= stars.distance**2
        #: ln ∫ S dΩ dG dϖ over each star's bin. λ over that is a density, as `per_star` is.
        self.log_sizes = np.log(np.maximum(size, 1e-300))
        self.total_log_size = float(self.log_sizes.sum())

    def counts(self, space: Space, row: int = 0, first: Counts | None = None) -> Counts:
        """At one row of `space`. The counts at its `first` row lend the factors that are alike."""
        factors = self.shells.factors(space, row, first.factors if first else None)
        if first and space.same_parallaxes(row):
            response, reached = first.response, first.reached
        else:
            response = self.response(space, row, self._used_rows)
            reached = loops.shells_reached(self._bins, response.first_shell, response.ends)
        if first and factors.shares is first.factors.shares:
            shares = first.shares
        else:
            shares = _by_shell_last(factors.shares, loops.SHARES_ORDER)
        if first and factors.stars is first.factors.stars:
            stars = first.stars
        else:
            stars = _by_shell_last(factors.stars, loops.STARS_ORDER)
        summed = loops.sum_over_shells(self._bins, reached, shares, stars, *response)
        return Counts(factors, response, reached, shares, stars, *(self._selection * summed))

    def backpropagate(self, space: LinearisedSpace, counts: Counts, d_expected: Array) -> Array:
        """Carry ∂f/∂λ, of shape (bins,), back to ∂f/∂θ. λ is linear in each of Φ, N and R."""
        factors = counts.factors
        d_shares, d_stars = loops.transposed_sum(
            self._selection * d_expected,
            self._bins,
            counts.reached,
            counts.shares,
            counts.stars,
            *counts.response,
        )
        gradient = self.shells.backpropagate(
            space,
            factors,
            _as_before(d_stars, factors.stars.shape, loops.STARS_ORDER),
            _as_before(d_shares, factors.shares.shape, loops.SHARES_ORDER),
        )
        return gradient + space.through_observer(
            {
                "parallax.offset": float(d_expected @ counts.by_offset),
                "parallax.error_scale": float(d_expected @ counts.by_error_scale),
            }
        )

    def expected(self, space: Space) -> Iterator[Array]:
        """λ at each row of `space` in turn.

        λ is linear in each of N, Φ and R, and most parameters change only one of them.
        """
        yield (first := self.counts(space)).expected
        for row in range(1, len(space)):
            yield self.counts(space, row, first).expected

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


def _distinct(*indices: Indices) -> tuple[tuple[Indices, ...], Indices]:
    """The combinations of some indices that occur, sorted, and which one each entry has."""
    shape = [own.max() + 1 for own in indices]
    keys, place = np.unique(np.ravel_multi_index(indices, shape), return_inverse=True)
    return np.unravel_index(keys, shape), place


def _by_shell_last(factor: Array, order: tuple[int, ...]) -> Array:
    turned = np.ascontiguousarray(factor.transpose(order))
    return turned.reshape(-1, turned.shape[-3] * turned.shape[-2], turned.shape[-1])


def _as_before(turned: Array, shape: tuple[int, ...], order: tuple[int, ...]) -> Array:
    """The reverse of `_by_shell_last`."""
    return turned.reshape([shape[i] for i in order]).transpose(np.argsort(order))
