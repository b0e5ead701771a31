"""The compiled loops of `colour.py`, each with its transpose. Its docstring has their symbols."""

from typing import NamedTuple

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
    dither: float,
) -> Array:
    """P, of shape (class of error, level, node, component, bin). The last bin sums the others."""
    n_branches, n_nodes, n_components = weight.shape
    last = len(edges) - 1
    result = np.zeros((len(growth), len(shifts), n_nodes, n_components, len(edges)))
    for e, node, k, b in np.ndindex(len(growth), n_nodes, n_components, n_branches):
        if not present[b, node]:
            continue
        variance = width[b, node, k] ** 2 + (error[k] * growth[e]) ** 2
        outer, inner = 1 / np.sqrt(variance), 1 / np.sqrt(variance + dither**2)
        for a in range(len(shifts)):
            centre, w = mean[b, node, k] + shifts[a], weight[b, node, k]
            first = below = normal((edges[0] - centre) * outer)[0]
            for q in range(last):
                t = (edges[q + 1] - centre) * (inner if q + 1 < last else outer)
                if t < -TAIL:
                    continue
                above = max(normal(t)[0], below)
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
    dither: float,
) -> tuple[Array, Array]:
    """From ∂f/∂P to ∂f by weight, mean and width, which are stacked, and by error."""
    n_branches, n_nodes, n_components = weight.shape
    last = len(edges) - 1
    by_branch, by_error = np.zeros((3, *weight.shape)), np.zeros(n_components)
    for e, node, k, b in np.ndindex(len(growth), n_nodes, n_components, n_branches):
        if not present[b, node]:
            continue
        variance = width[b, node, k] ** 2 + (error[k] * growth[e]) ** 2
        outer, inner = 1 / np.sqrt(variance), 1 / np.sqrt(variance + dither**2)
        by_weight = by_mean = by_variance = 0.0
        for a in range(len(shifts)):
            centre, before = mean[b, node, k] + shifts[a], 0.0
            # F at an edge adds to the bin before, and takes from the next.
            for q in range(last + 1):
                sharpness = inner if 0 < q < last else outer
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
                    by_mean -= by_f * slope * sharpness
                    by_variance -= by_f * slope * t * sharpness**2  # twice over
        by_variance *= float(weight[b, node, k])
        by_branch[0, b, node, k] += by_weight
        by_branch[1, b, node, k] += weight[b, node, k] * by_mean
        by_branch[2, b, node, k] += by_variance * width[b, node, k]
        by_error[k] += by_variance * error[k] * growth[e] ** 2
    return by_branch, by_error


class Terms(NamedTuple):
    """The terms of Φ, in blocks. Each block is one bin of G at one level."""

    #: The block i holds the terms from `first[i]` up to `first[i + 1]`.
    first: Indices
    shell: Indices
    #: Each term's row of P.
    chance: Indices


@compiled
def sum_of_terms(
    at: Terms, sources: Array, chances: Array, n_g: int, n_levels: int, n_shells: int
) -> Array:
    """Φ[g, q, a, k, j] = Σ_i sources[i, k] × chances[at.chance[i], k, q]."""
    _, n_components, n_bins = chances.shape
    result = np.empty((n_g, n_bins, n_levels, n_components, n_shells))
    block = np.empty((n_shells, n_components, n_bins))  # It stays in the processor's cache.
    for g, a in np.ndindex(n_g, n_levels):
        block[:] = 0
        for i in range(at.first[g * n_levels + a], at.first[g * n_levels + a + 1]):
            shell, row = uintp(at.shell[i]), uintp(at.chance[i])
            for k in range(n_components):
                stars = sources[uintp(i), k]
                for q in range(n_bins):
                    block[shell, k, q] += stars * chances[row, k, q]
        for q, k in np.ndindex(n_bins, n_components):
            for j in range(n_shells):
                result[g, q, a, k, j] = block[j, k, q]
    return result


@compiled
def transposed_sum(
    d_result: Array, at: Terms, sources: Array, chances: Array
) -> tuple[Array, Array]:
    """From derivatives by the result of `sum_of_terms` to those by sources and chances."""
    n_g, n_bins, n_levels, n_components, n_shells = d_result.shape
    d_sources, d_chances = np.empty_like(sources), np.zeros_like(chances)
    block = np.empty((n_shells, n_components, n_bins))
    for g, a in np.ndindex(n_g, n_levels):
        for q, k in np.ndindex(n_bins, n_components):
            for j in range(n_shells):
                block[j, k, q] = d_result[g, q, a, k, j]
        for i in range(at.first[g * n_levels + a], at.first[g * n_levels + a + 1]):
            shell, row = uintp(at.shell[i]), uintp(at.chance[i])
            for k in range(n_components):
                stars, total = sources[uintp(i), k], 0.0
                for q in range(n_bins):
                    d_chances[row, k, q] += stars * block[shell, k, q]
                    total += block[shell, k, q] * chances[row, k, q]
                d_sources[uintp(i), k] = total
    return d_sources, d_chances
