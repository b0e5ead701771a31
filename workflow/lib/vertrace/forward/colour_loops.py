"""The compiled loops of `colour.py`, each with its transpose. Its docstring has their symbols."""

from typing import NamedTuple

import numpy as np
from numba import uintp

from vertrace._util.arrays import Array, Indices
from vertrace.forward.loops import compiled, normal


class Gaussians(NamedTuple):
    """All that P is made from. A *place* is one component at one node in M."""

    #: w, m and s, each of shape (branch, place).
    weight: Array
    mean: Array
    width: Array
    #: (branch, 2): the first place at which a branch has stars, and one past the last.
    present: Indices
    #: σ, of shape (class of error, place).
    error: Array
    #: The reddening of each level.
    shifts: Array
    #: e and d, each of shape (edges,). They must be finite.
    edges: Array
    dither: Array


@compiled
def _sharpness(at: Gaussians, e: int, b: int) -> Array:
    """1/√(s² + σ² + d²) in the class of error e and the branch b, of shape (edge, place)."""
    result = np.empty((len(at.edges), at.width.shape[1]))
    for q, dither in enumerate(at.dither):
        for i in range(result.shape[1]):
            result[q, i] = 1 / np.sqrt(at.width[b, i] ** 2 + at.error[e, i] ** 2 + dither**2)
    return result


@compiled
def below_edges(at: Gaussians) -> Array:
    """Σ_b w_b F_b(e), of shape (class of error, level, edge, place)."""
    result = np.zeros((len(at.error), len(at.shifts), len(at.edges), at.weight.shape[1]))
    for e, b in np.ndindex(len(at.error), len(at.weight)):
        sharpness, (first, stop) = _sharpness(at, e, b), at.present[b]
        for a, q in np.ndindex(len(at.shifts), len(at.edges)):
            edge = at.edges[q] - at.shifts[a]
            for i in range(uintp(first), uintp(stop)):
                below, _ = normal((edge - at.mean[b, i]) * sharpness[q, i])
                result[e, a, q, i] += at.weight[b, i] * below
    return result


@compiled
def transposed_below_edges(d_result: Array, at: Gaussians) -> tuple[Array, Array]:
    """From derivatives by that result to those by w, m and s, which are stacked, and by σ."""
    by_branch, by_error = np.zeros((3, *at.weight.shape)), np.zeros_like(at.error)
    for e, b in np.ndindex(len(at.error), len(at.weight)):
        sharpness, (first, stop) = _sharpness(at, e, b), at.present[b]
        by_weight, by_mean, by_variance = np.zeros((3, at.weight.shape[1]))
        for a, q in np.ndindex(len(at.shifts), len(at.edges)):
            edge = at.edges[q] - at.shifts[a]
            for i in range(uintp(first), uintp(stop)):
                t = (edge - at.mean[b, i]) * sharpness[q, i]
                below, slope = normal(t)
                slope *= d_result[e, a, q, i] * sharpness[q, i]
                by_weight[i] += d_result[e, a, q, i] * below
                by_mean[i] -= slope
                by_variance[i] -= slope * t * sharpness[q, i]  # twice over
        for i in range(first, stop):
            by_branch[0, b, i] += by_weight[i]
            by_branch[1, b, i] += at.weight[b, i] * by_mean[i]
            by_branch[2, b, i] += at.weight[b, i] * by_variance[i] * at.width[b, i]
            by_error[e, i] += at.weight[b, i] * by_variance[i] * at.error[e, i]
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
