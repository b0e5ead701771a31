"""Replace a sum over many stars by a weighted sum over a few of them.

Among similar stars, ln density as a function of the parameters spans few dimensions. By
Carathéodory's theorem, that many stars with positive weights give the same sum. The weights are
fitted on trial parameters, and kept only if they also give the sum on trials held back.
"""

from collections.abc import Callable

import numpy as np

from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.threads import process_map

FITTED_TRIALS, HELD_TRIALS = 128, 32

_LARGEST_CELL = 4096
_GROUPS = 320


def compress(
    coordinates: Array,
    weights: Array,
    log_densities: Callable[[Indices], Array],
    tolerance: float,
    threads: int,
) -> tuple[Indices, Array]:
    """Some of the stars, and the weights with which they stand for all with their `weights`.

    Stars with similar `coordinates` (stars, axes) are similar. `log_densities` gives
    (trials, stars) for some of them. `tolerance` is the error allowed in each cell's sum.
    """
    weights = weights.copy()

    def reduce(cell: Indices) -> Array:
        return _reduce(log_densities(cell).T, weights[cell], coordinates[cell], tolerance)

    # A further pass merges the survivors of neighbouring cells.
    while True:
        alive = np.flatnonzero(weights)
        cells = _partition(alive, coordinates)
        for cell, reduced in zip(cells, process_map(reduce, cells, threads), strict=True):
            weights[cell] = reduced
        chosen = np.flatnonzero(weights)
        if len(chosen) > 0.7 * len(alive):
            return chosen, weights[chosen]


def _partition(stars: Indices, coordinates: Array) -> list[Indices]:
    if len(stars) <= _LARGEST_CELL:
        return [stars]
    side = _split(coordinates[stars])
    return _partition(stars[side], coordinates) + _partition(stars[~side], coordinates)


def _split(coordinates: Array) -> Mask:
    widest = coordinates[:, coordinates.std(axis=0).argmax()]
    side = widest < widest.mean()
    return side if 0 < side.sum() < len(side) else np.arange(len(side)) < len(side) // 2


def _reduce(values: Array, weights: Array, coordinates: Array, tolerance: float) -> Array:
    """New weights, mostly zero, that keep the weighted sums of `values` (stars, trials)."""
    result = weights.copy()
    finite = np.isfinite(values).all(axis=1)
    if finite.sum() < 16:
        return result
    if not finite.all():
        result[finite] = _reduce(values[finite], weights[finite], coordinates[finite], tolerance)
        return result
    centred = values - weights @ values / weights.sum()
    thinned = _thin(centred[:, :FITTED_TRIALS], weights, tolerance)
    if thinned is not None:
        error = (thinned - weights) @ values
        if np.sqrt(np.mean(error[FITTED_TRIALS:] ** 2)) < tolerance:
            return thinned
    side = _split(coordinates)
    for half in (side, ~side):
        result[half] = _reduce(values[half], weights[half], coordinates[half], tolerance)
    return result


def _thin(values: Array, weights: Array, tolerance: float) -> Array | None:
    """Solve for groups of stars first, which keeps every problem small. None if too rich."""
    from scipy.optimize import nnls  # It is slow to import, and only a fit needs it.

    weights = weights.copy()
    while True:
        alive = np.flatnonzero(weights)
        starts = np.unique(np.linspace(0, len(alive), _GROUPS, endpoint=False).astype(int))
        mass = np.add.reduceat(weights[alive], starts)
        sums = np.add.reduceat(values[alive] * weights[alive, None], starts)
        # The first column makes the number of stars the strictest condition.
        basis, strength, _ = np.linalg.svd(np.column_stack([1e3 * mass, sums]), full_matrices=False)
        rank = int(np.sum(strength > 0.3 * tolerance))
        if rank > 0.75 * FITTED_TRIALS:
            return None
        conditions = basis[:, :rank].T
        try:
            factors, _ = nnls(conditions, conditions.sum(axis=1), maxiter=20 * len(starts))
        except RuntimeError:
            return None
        weights[alive] *= np.repeat(factors, np.diff(starts, append=len(alive)))
        if len(starts) == len(alive):
            return weights
