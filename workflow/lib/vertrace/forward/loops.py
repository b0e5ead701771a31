"""The innermost loops, compiled by Numba, as they skip what NumPy cannot: zeros and empty bins.

The response R[p, j] is zero but for a band of shells j in each row p, so only the bands are held,
end to end. Row p starts at the shell `first_shell[p]`, and is `values[ends[p] : ends[p + 1]]`.
Indices are unsigned, which lets the compiler use vector instructions.
"""

from typing import Any, NamedTuple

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


class Columns(NamedTuple):
    """The columns of C that are needed. Each is a cell, and a bin of G and colour."""

    light: Indices
    cell: Indices
    #: How many of the cell's levels × components have any stars.
    terms: Indices
    #: The column i holds the bins from `first_bin[i]` up to `first_bin[i + 1]`.
    first_bin: Indices
    #: Each bin's row of R.
    rows: Indices


@compiled
def _fill_column(
    column: Array,
    i: int,
    at: Columns,
    shares: Array,
    stars: Array,
    first_shell: Indices,
    ends: Indices,
) -> tuple[Any, Any]:
    """C of the column i, in the shells that its bins reach. Returns the first, and their number."""
    first, stop = len(column), 0
    for b in range(at.first_bin[i], at.first_bin[i + 1]):
        p = uintp(at.rows[b])
        first, stop = min(first, first_shell[p]), max(stop, first_shell[p] + ends[p + 1] - ends[p])
    light, cell, start, size = (
        uintp(at.light[i]),
        uintp(at.cell[i]),
        uintp(first),
        uintp(stop - first),
    )
    for j in range(size):
        column[start + j] = shares[light, 0, start + j] * stars[cell, 0, start + j]
    for term in range(uintp(1), uintp(at.terms[i])):
        for j in range(size):
            column[start + j] += shares[light, term, start + j] * stars[cell, term, start + j]
    return start, size


@compiled
def sum_over_shells(
    at: Columns, shares: Array, stars: Array, values: Array, first_shell: Indices, ends: Indices
) -> Array:
    """Σ_j R[p, j] Σ_t shares[light, t, j] stars[cell, t, j], for each bin."""
    result, column = np.empty(len(at.rows)), np.empty(stars.shape[2])
    for i in range(len(at.cell)):
        _fill_column(column, i, at, shares, stars, first_shell, ends)
        for b in range(at.first_bin[i], at.first_bin[i + 1]):
            p, total = uintp(at.rows[b]), 0.0
            start, first = uintp(ends[p]), uintp(first_shell[p])
            for j in range(uintp(ends[p + 1] - ends[p])):
                total += values[start + j] * column[first + j]
            result[b] = total
    return result


@compiled
def transposed_sum(
    d_result: Array,
    at: Columns,
    shares: Array,
    stars: Array,
    values: Array,
    first_shell: Indices,
    ends: Indices,
) -> tuple[Array, Array, Array]:
    """From derivatives by the result of `sum_over_shells` to those by shares, stars and values."""
    d_shares, d_stars, d_values = np.zeros_like(shares), np.zeros_like(stars), np.zeros_like(values)
    column, d_column = np.empty(stars.shape[2]), np.empty(stars.shape[2])
    for i in range(len(at.cell)):
        nearest, size = _fill_column(column, i, at, shares, stars, first_shell, ends)
        d_column[:] = 0
        for b in range(at.first_bin[i], at.first_bin[i + 1]):
            p, weight = uintp(at.rows[b]), d_result[b]
            start, first = uintp(ends[p]), uintp(first_shell[p])
            for j in range(uintp(ends[p + 1] - ends[p])):
                d_column[first + j] += weight * values[start + j]
                d_values[start + j] += weight * column[first + j]
        light, cell = uintp(at.light[i]), uintp(at.cell[i])
        for term in range(uintp(at.terms[i])):
            for step in range(size):
                j = nearest + step
                d_shares[light, term, j] += d_column[j] * stars[cell, term, j]
                d_stars[cell, term, j] += d_column[j] * shares[light, term, j]
    return d_shares, d_stars, d_values
