"""The bins of a prediction in what is true of a star: its distance, and its M_G."""

from dataclasses import replace

import numpy as np

from vertrace._util.arrays import Array
from vertrace.forward.grid import Grid
from vertrace.forward.shells import Factors, Shells
from vertrace.stars import distance_modulus


def shares_by_distance(grid: Grid, edges: Array) -> Array:
    """The share of each shell in each bin, of shape (bin, shell + 1). Quasars are at infinity."""
    with np.errstate(divide="ignore"):
        moduli = distance_modulus(np.maximum(edges, 0))[:, None]
    nearer = np.clip((moduli - grid.modulus) / grid.resolution.shell_depth + 0.5, 0, 1)
    return np.diff(np.column_stack([nearer, edges == np.inf]), axis=0)


def within_magnitudes(shells: Shells, factors: Factors, low: float, high: float) -> Factors:
    """With only the stars between two M_G. Unless both are infinite, that leaves no quasar."""
    if np.isinf([low, high]).all():
        return factors
    steps, width = shells.magnitudes.steps[:, None], shells.grid.resolution.step
    share = np.diff(np.clip((np.array([low, high]) - steps) / width + 0.5, 0, 1))
    fractions = shells.fractions(
        share * factors.in_steps, 0 * factors.quasars, factors.colour_response
    )
    return replace(factors, fractions=fractions)
