"""Finite differences, for functions that take many points at once."""

from collections.abc import Callable

import numpy as np

from vertrace._util.arrays import Array


def stencil(x: Array, steps: Array) -> Array:
    """The point x, and then a step from it along each axis. Its shape is (1 + n, n)."""
    return np.vstack([x, x + np.diag(steps)])


def slopes(values: Array, steps: Array) -> Array:
    """Forward differences of shape (n, …), from `values` of shape (1 + n, …) on a `stencil`."""
    return ((values[1:] - values[0]).T / steps).T


def slopes_of_each(function: Callable[[Array], Array], rows: Array, smallest: float) -> Array:
    """The derivatives of `function` at each of some rows, of shape (row, n, its results).

    It is called once, with the shape (row, 1 + n, n). A step is 10⁻⁷ of a value, or of `smallest`.
    """
    steps, size = 1e-7 * np.maximum(np.abs(rows), smallest), rows.shape[1]
    found = function(rows[:, None] + steps[:, None] * np.eye(size + 1, size, -1))
    found = found.reshape(len(rows), size + 1, -1)
    return (found[:, 1:] - found[:, :1]) / steps[..., None]


def central_differences(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """The derivatives of `function` along each axis at x, of shape (n, …)."""
    above, below = np.split(function(np.vstack([x + np.diag(steps), x - np.diag(steps)])), 2)
    return ((above - below).T / (2 * steps)).T
