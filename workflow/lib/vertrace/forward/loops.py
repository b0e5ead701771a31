"""The innermost loops, compiled by Numba, as they skip what NumPy cannot: zeros and empty bins.

The response R[p, j] is zero but for a band of shells j in each row p, so only the bands are held,
end to end. Row p starts at the shell `first_shell[p]`, and is `values[ends[p] : ends[p + 1]]`.
Indices are unsigned, which lets the compiler use vector instructions.
"""

import numpy as np
from numba import njit, uintp
from scipy.special import ndtr

from vertrace._util.arrays import Array, Indices

_compiled = njit(cache=True, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")

#: In σ. The normal distribution function is read from a table, which is 0 and 1 beyond this.
REACH = 5.5
_PER_SIGMA = 512
_NORMAL = ndtr(np.arange(-REACH, REACH + 1.5 / _PER_SIGMA, 1 / _PER_SIGMA))
_NORMAL[:2], _NORMAL[-2:] = 0, 1


@_compiled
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
                    place = (min(max(t, -REACH), REACH) + REACH) * _PER_SIGMA
                    below = np.int32(place)
                    low = _NORMAL[uintp(below)]
                    rise = weight * (_NORMAL[uintp(below + 1)] - low)
                    result[0, start + j] += weight * low + (place - below) * rise
                    result[1, start + j] -= rise * (_PER_SIGMA / width)
                    result[2, start + j] -= rise * (_PER_SIGMA * widening) * t
        if np.isinf(edges[p, 1]) and len(lost):
            for j in range(size):
                result[0, start + j] -= lost[bins[p], first + j]
                if result[0, start + j] < 0:
                    result[:, start + j] = 0
    return result


@_compiled
def sum_over_shells(
    in_shells: Array,
    values: Array,
    first_shell: Indices,
    ends: Indices,
    rows: Indices,
    columns: Indices,
) -> Array:
    """Σ_j R[rows[i], j] × in_shells[columns[i], j], for each bin i."""
    result = np.empty(len(rows))
    for i in range(len(rows)):
        p, column, total = uintp(rows[i]), uintp(columns[i]), 0.0
        start, first = uintp(ends[p]), uintp(first_shell[p])
        for j in range(uintp(ends[p + 1] - ends[p])):
            total += values[start + j] * in_shells[column, first + j]
        result[i] = total
    return result


@_compiled
def transposed_sum(
    d_result: Array,
    in_shells: Array,
    values: Array,
    first_shell: Indices,
    ends: Indices,
    rows: Indices,
    columns: Indices,
) -> tuple[Array, Array]:
    """From derivatives by the result of `sum_over_shells` to those by its first two arguments."""
    d_in_shells, d_values = np.zeros_like(in_shells), np.zeros_like(values)
    for i in range(len(rows)):
        p, column, weight = uintp(rows[i]), uintp(columns[i]), d_result[i]
        start, first = uintp(ends[p]), uintp(first_shell[p])
        for j in range(uintp(ends[p + 1] - ends[p])):
            d_in_shells[column, first + j] += weight * values[start + j]
            d_values[start + j] += weight * in_shells[column, first + j]
    return d_in_shells, d_values
