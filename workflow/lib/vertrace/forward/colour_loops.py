"""The compiled loops of `colour.py`, each with its transpose. Its docstring has their symbols."""

import numpy as np
from numba import uintp

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.forward.loops import TAIL, compiled, normal


@compiled
def chances(
    weight: Array,
    mean: Array,
    width: Array,
    present: Mask,
    error: Array,
    growth: Array,
    shifts: Array,
    edges: Array,
) -> Array:
    """P, of shape (class of error, level, node, component, bin). The last bin sums the others."""
    n_branches, n_nodes, n_components = weight.shape
    last = len(edges) - 1
    result = np.zeros((len(growth), len(shifts), n_nodes, n_components, len(edges)))
    for e, node, k, b in np.ndindex(len(growth), n_nodes, n_components, n_branches):
        if not present[b, node]:
            continue
        sharpness = 1 / np.sqrt(width[b, node, k] ** 2 + (error[k] * growth[e]) ** 2)
        for a in range(len(shifts)):
            centre, w = mean[b, node, k] + shifts[a], weight[b, node, k]
            first = below = normal((edges[0] - centre) * sharpness)[0]
            for q in range(last):
                t = (edges[q + 1] - centre) * sharpness
                if t < -TAIL:
                    continue
                above = normal(t)[0]
                result[e, a, node, k, q] += w * (above - below)
                below = above
                if t > TAIL:
                    break
            result[e, a, node, k, last] += w * (below - first)
    return result


@compiled
def transposed_chances(
    d_result: Array,
    weight: Array,
    mean: Array,
    width: Array,
    present: Mask,
    error: Array,
    growth: Array,
    shifts: Array,
    edges: Array,
) -> tuple[Array, Array]:
    """From ∂f/∂P to ∂f by weight, mean and width, which are stacked, and by error."""
    n_branches, n_nodes, n_components = weight.shape
    last = len(edges) - 1
    by_branch, by_error = np.zeros((3, *weight.shape)), np.zeros(n_components)
    for e, node, k, b in np.ndindex(len(growth), n_nodes, n_components, n_branches):
        if not present[b, node]:
            continue
        sharpness = 1 / np.sqrt(width[b, node, k] ** 2 + (error[k] * growth[e]) ** 2)
        by_weight = by_t = by_log_t = 0.0
        for a in range(len(shifts)):
            centre, before = mean[b, node, k] + shifts[a], 0.0
            for q in range(
                last + 1
            ):  # F at an edge adds to the bin before, and takes from the next.
                after = (
                    d_result[e, a, node, k, q] + d_result[e, a, node, k, last] if q < last else 0
                )
                t, by_f, before = (edges[q] - centre) * sharpness, before - after, after
                if t > TAIL:
                    by_weight += by_f + after
                    break
                if t > -TAIL:
                    f, slope = normal(t)
                    by_weight += by_f * f
                    by_t += by_f * slope
                    by_log_t += by_f * slope * t
        by_variance = -weight[b, node, k] * by_log_t * sharpness**2
        by_branch[0, b, node, k] += by_weight
        by_branch[1, b, node, k] -= weight[b, node, k] * by_t * sharpness
        by_branch[2, b, node, k] += by_variance * width[b, node, k]
        by_error[k] += by_variance * error[k] * growth[e] ** 2
    return by_branch, by_error


@compiled
def sum_over_steps(
    result: Array,
    weights: Array,
    rows: Indices,
    steps: Indices,
    places: Indices,
    in_steps: Array,
    chances: Array,
) -> None:
    """result[rows[i], k, q] += weights[i] × in_steps[steps[i], k] × chances[places[i], k, q]."""
    for i in range(len(rows)):
        row, step, place = uintp(rows[i]), uintp(steps[i]), uintp(places[i])
        for k in range(result.shape[1]):
            stars = weights[i] * in_steps[step, k]
            for q in range(result.shape[2]):
                result[row, k, q] += stars * chances[place, k, q]


@compiled
def transposed_sum(
    d_result: Array,
    weights: Array,
    rows: Indices,
    steps: Indices,
    places: Indices,
    in_steps: Array,
    chances: Array,
) -> tuple[Array, Array]:
    """From derivatives by the result of `sum_over_steps` to those by its last two arguments."""
    d_steps, d_chances = np.zeros_like(in_steps), np.zeros_like(chances)
    for i in range(len(rows)):
        row, step, place = uintp(rows[i]), uintp(steps[i]), uintp(places[i])
        for k in range(d_result.shape[1]):
            stars, total = weights[i] * in_steps[step, k], 0.0
            for q in range(d_result.shape[2]):
                d_chances[place, k, q] += stars * d_result[row, k, q]
                total += d_result[row, k, q] * chances[place, k, q]
            d_steps[step, k] += weights[i] * total
    return d_steps, d_chances
