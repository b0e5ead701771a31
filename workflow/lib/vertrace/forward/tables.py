"""The forward model's counts in every bin, empty or not, summed for the checks of a fit."""

from typing import NamedTuple

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace.forward.counts import ForwardModel
from vertrace.forward.shells import by_population
from vertrace.model.space import Space
from vertrace.stars import Stars


class Table(NamedTuple):
    """Counts in some bins, which lie along the last axis."""

    observed: Array
    #: λ, by population.
    expected: Array
    #: ∂λ/∂θ, by parameter.
    slopes: Array


def tables(forward: ForwardModel, stars: Stars, space: Space, steps: Array) -> tuple[Table, Table]:
    """One by bin of parallax and of colour, summed over the sky. And one by cell of the sky.

    `space` and `steps` are those of `Space.stencil`. A bin of parallax belongs to one bin of G.
    The last bin of colour holds the stars without one.
    """
    shells, bins, cells = forward.shells, forward.parallaxes, forward.cells
    n_bins, n_shells = bins.totals[0], len(shells.grid.parallax)
    first = shells.factors(space)
    n_colours = first.fractions.shape[1]
    joint_bin = bins.of_star * n_colours + forward.colour_of_star
    by_bin = np.bincount(joint_bin[forward.counted], minlength=n_bins * n_colours)
    by_cell = np.bincount(cells.holding(stars.l, stars.b)[forward.counted], minlength=len(cells))
    # Whether a star has a colour is taken to depend on its G alone.
    g_bin, colourless = bins.g_bin[bins.of_star], forward.colour_of_star == n_colours - 1
    n_colourless, n_stars = (
        np.bincount(g, minlength=len(bins.totals)) for g in (g_bin[colourless], g_bin)
    )
    by_g = np.where(n_stars > 0, n_colourless / np.maximum(n_stars, 1), n_colours == 1)
    lacking = by_g[bins.g_bin, None]
    share = bins.share[:, None] * np.where(
        np.arange(n_colours) < n_colours - 1, 1 - lacking, lacking
    )
    starts = np.searchsorted(bins.g_bin, np.arange(1, len(bins.totals)))

    def response_at(row: int) -> Array:
        return forward.response(space, row, np.arange(bins.totals[-1] + 1)).matrix(n_shells)

    def measured(in_shells: Array, response: Array) -> Array:
        """From (shell, bin of G, bin of colour) to the first table's bins."""
        pairs = zip(np.split(response[:n_bins], starts), in_shells.swapaxes(0, 1), strict=True)
        return (share * np.vstack([rows @ counts for rows, counts in pairs])).ravel()

    at_first, totals = response_at(0), []
    for row in range(len(space)):
        factors = shells.factors(space, row, first)
        response = at_first if space.same_parallaxes(row) else response_at(row)
        whole_sky, on_sky = (
            shells.over_the_sky(factors),
            shells.in_cells(factors, response[n_bins:]),
        )
        totals.append((measured(whole_sky.sum(axis=0), response), on_sky.sum(axis=(0, 1))))
        if row == 0:
            populations = by_population(space, whole_sky)
            in_bins = np.array([measured(population, response) for population in populations])
            in_cells = by_population(space, on_sky).sum(axis=1)
    bin_slopes, cell_slopes = (
        differences.slopes(np.array(table), steps) for table in zip(*totals, strict=True)
    )
    return Table(by_bin, in_bins, bin_slopes), Table(by_cell, in_cells, cell_slopes)
