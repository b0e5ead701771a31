"""The innermost loops, compiled by Numba, as they skip what NumPy cannot: zeros and empty bins.

The response R[p, j] is zero but for a band of shells j in each row p, so only the bands are held,
end to end. Row p starts at the shell `first_shell[p]`, and is `values[ends[p] : ends[p + 1]]`.
Indices are unsigned, which lets the compiler use vector instructions.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, uintp
from scipy.special import ndtr

from vertrace._util.arrays import Array, Indices

compiled = njit(cache=True, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")

#: The axes of Φ and of N, in the order in which the loops take them.
SHARES_ORDER, STARS_ORDER = (1, 4, 2, 3, 0), (3, 1, 2, 0)
#: In σ. The normal distribution function is read from a table, which is 0 and 1 beyond this.
TAIL = 5.5
_PER_SIGMA = 512
_NORMAL = ndtr(np.arange(-TAIL, TAIL + 1.5 / _PER_SIGMA, 1 / _PER_SIGMA))
_NORMAL[:2], _NORMAL[-2:] = 0, 1


@compiled
def normal(t: float) -> tuple[float, float]:
    """The normal distribution function, and its slope."""
    place = (min(max(t, -TAIL), TAIL) + TAIL) * _PER_SIGMA
    below = np.int32(place)
    low = _NORMAL[uintp(below)]
    rise = _NORMAL[uintp(below + 1)] - low
    return low + (place - below) * rise, rise * _PER_SIGMA


@compiled
def gaussian_response(
    mean: Array,
    edges: Array,
    errors: Array,
    weights: Array,
    scale: float,
    dither: float,
    lost: Array,
    bins: Indices,
    first_shell: Indices,
    ends: Indices,
) -> Array:
    """R, ∂R/∂offset and ∂R/∂scale, for shells whose measured parallaxes have this `mean`.

    `edges`, `errors` and `weights` each have the shape (bin, 2). Unless `lost` is empty, its
    row `bins[p]` is subtracted from each R[p] that is open at the top.
    """
    result = np.zeros((3, ends[-1]))
    for p in range(len(edges)):
        start, size, first = uintp(ends[p]), uintp(ends[p + 1] - ends[p]), uintp(first_shell[p])
        if np.isinf(edges[p, 1]):
            result[0, ends[p] : ends[p + 1]] = 1
        for edge, sign in ((edges[p, 0], -1.0), (edges[p, 1], 1.0)):
            for m in range(2):
                if np.isinf(edge) or weights[p, m] == 0:
                    continue
                weight = sign * weights[p, m]
                width = np.sqrt((scale * errors[p, m]) ** 2 + (dither * edge) ** 2)
                widening = scale * (errors[p, m] / width) ** 2
                for j in range(size):
                    t = (edge - mean[first + j]) / width
                    value, slope = normal(t)
                    result[0, start + j] += weight * value
                    result[1, start + j] -= slope * (weight / width)
                    result[2, start + j] -= slope * (weight * widening) * t
        if np.isinf(edges[p, 1]) and len(lost):
            for j in range(size):
                result[0, start + j] -= lost[bins[p], first + j]
                if result[0, start + j] < 0:
                    result[:, start + j] = 0
    return result


class Bins(NamedTuple):
    """The bins that are needed. Each joins a row of R to a column of C of the same bin of G.

    They are in the order of their rows, so that neighbours have one band, and the processor can
    foresee each loop's length. Each array `first_…` has one more entry, for the end of the last.
    """

    #: By bin of G.
    first_row: Indices
    first_column: Indices
    #: By row.
    first_bin: Indices
    #: By bin: its column, counted from the first of its bin of G.
    column: Indices
    #: By column: its bin of G and colour, its cell, and how many levels × components have stars.
    light: Indices
    cell: Indices
    terms: Indices


@compiled
def shells_reached(at: Bins, first_shell: Indices, ends: Indices) -> Indices:
    """For each column: the first shell that its bins reach, and their number."""
    result = np.zeros((len(at.cell), 2), np.int64)
    result[:, 0] = first_shell.max()
    for g in range(len(at.first_row) - 1):
        for p in range(at.first_row[g], at.first_row[g + 1]):
            first, stop = first_shell[p], first_shell[p] + ends[p + 1] - ends[p]
            for b in range(uintp(at.first_bin[p]), uintp(at.first_bin[p + 1])):
                i = uintp(at.first_column[g] + at.column[b])
                result[i, 0], result[i, 1] = min(result[i, 0], first), max(result[i, 1], stop)
    result[:, 1] -= result[:, 0]
    return result


@compiled
def sum_over_shells(
    at: Bins,
    reached: Indices,
    shares: Array,
    stars: Array,
    responses: Array,
    first_shell: Indices,
    ends: Indices,
) -> Array:
    """Σ_j R[p, j] Σ_t shares[light, t, j] stars[cell, t, j], of shape (3, bins).

    The first axis is that of `responses`, which has R and its two derivatives.
    """
    result = np.empty((3, len(at.column)))
    columns = np.empty((np.diff(at.first_column).max(), stars.shape[2]))
    for g in range(len(at.first_row) - 1):
        for i, own in enumerate(range(at.first_column[g], at.first_column[g + 1])):
            first, size = uintp(reached[own, 0]), uintp(reached[own, 1])
            light, cell = uintp(at.light[own]), uintp(at.cell[own])
            for j in range(size):
                columns[i, first + j] = shares[light, 0, first + j] * stars[cell, 0, first + j]
            for t in range(uintp(1), uintp(at.terms[own])):
                for j in range(size):
                    columns[i, first + j] += shares[light, t, first + j] * stars[cell, t, first + j]
        for p in range(at.first_row[g], at.first_row[g + 1]):
            start, size, first = uintp(ends[p]), uintp(ends[p + 1] - ends[p]), uintp(first_shell[p])
            for b in range(uintp(at.first_bin[p]), uintp(at.first_bin[p + 1])):
                column, total, by_offset, by_scale = uintp(at.column[b]), 0.0, 0.0, 0.0
                for j in range(size):
                    total += responses[0, start + j] * columns[column, first + j]
                    by_offset += responses[1, start + j] * columns[column, first + j]
                    by_scale += responses[2, start + j] * columns[column, first + j]
                result[0, b], result[1, b], result[2, b] = total, by_offset, by_scale
    return result


@compiled
def transposed_sum(
    d_result: Array,
    at: Bins,
    reached: Indices,
    shares: Array,
    stars: Array,
    responses: Array,
    first_shell: Indices,
    ends: Indices,
) -> tuple[Array, Array]:
    """From derivatives by the first result of `sum_over_shells` to those by shares and stars."""
    d_shares, d_stars = np.zeros_like(shares), np.zeros_like(stars)
    d_columns = np.zeros((np.diff(at.first_column).max(), stars.shape[2]))
    for g in range(len(at.first_row) - 1):
        for p in range(at.first_row[g], at.first_row[g + 1]):
            start, size, first = uintp(ends[p]), uintp(ends[p + 1] - ends[p]), uintp(first_shell[p])
            for b in range(uintp(at.first_bin[p]), uintp(at.first_bin[p + 1])):
                column, weight = uintp(at.column[b]), d_result[b]
                for j in range(size):
                    d_columns[column, first + j] += weight * responses[0, start + j]
        for i, own in enumerate(range(at.first_column[g], at.first_column[g + 1])):
            first, size = uintp(reached[own, 0]), uintp(reached[own, 1])
            light, cell = uintp(at.light[own]), uintp(at.cell[own])
            for t in range(uintp(at.terms[own])):
                for step in range(size):
                    j = first + step
                    d_shares[light, t, j] += d_columns[i, j] * stars[cell, t, j]
                    d_stars[cell, t, j] += d_columns[i, j] * shares[light, t, j]
            for j in range(size):
                d_columns[i, first + j] = 0
    return d_shares, d_stars
