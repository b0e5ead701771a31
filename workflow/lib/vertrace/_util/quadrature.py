"""Gauss-Legendre rules, and polynomial interpolation on panels."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre, polynomial

from vertrace._util.arrays import Array, Indices

_rule = cache(legendre.leggauss)


def gauss_legendre(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights for each interval, both of shape (intervals, order)."""
    nodes, weights = _rule(order)
    half = 0.5 * (high - low)[:, None]
    return low[:, None] + half * (1 + nodes), half * weights


def two_point_rule(
    values: Array, group: Indices, weights: Array | float = 1.0
) -> tuple[Array, Array, Array, Array]:
    """Each group's Gauss rule, which keeps three moments of its values (Golub & Welsch 1969).

    Returns their mean and their spread. Then the nodes, as so many spreads from the mean, and the
    weights, which sum to 1. Those two have the shape (groups, 2).
    """

    def mean_of(terms: Array) -> Array:
        return np.bincount(group, weights * terms) / np.bincount(group, weights + 0 * terms)

    excess = values - (mean := mean_of(values))[group]
    spread = np.sqrt(mean_of(excess**2)) + 1e-9 * np.abs(mean) + 1e-100
    half_skew = mean_of(excess**2 * excess) / spread**3 / 2
    nodes = half_skew[:, None] + np.outer(np.hypot(1, half_skew), [-1, 1])
    return mean, spread, nodes, np.abs(nodes[:, ::-1]) / np.diff(nodes)


def subdivide(breaks: Iterable[float], width: float) -> Array:
    """The breaks, with enough points between them that no gap is wider than `width`."""
    points = sorted(set(breaks))
    parts = [
        np.linspace(low, high, int(np.ceil((high - low) / width - 1e-9)), endpoint=False)
        for low, high in pairwise(points)
    ]
    return np.concatenate([*parts, points[-1:]])


class Panels:
    """A function held as its values at the Gauss nodes of adjacent intervals.

    No node lies on an edge, so the function may jump there.
    """

    def __init__(self, edges: Array, order: int) -> None:
        self.edges = edges
        self.order = order
        nodes, weights = gauss_legendre(edges[:-1], edges[1:], order)
        self.nodes, self.weights = nodes.ravel(), weights.ravel()
        self._powers_to_nodes = np.linalg.inv(polynomial.polyvander(_rule(order)[0], order - 1))

    def locate(self, x: Array) -> Indices:
        return np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)

    def project(self, panel: Indices, x: Array, weights: Array) -> Array:
        """Move each row's weights from its points `x` to the nodes of its panel."""
        low, high = self.edges[panel, None], self.edges[panel + 1, None]
        local = (2 * x - (low + high)) / (high - low)
        moments = np.empty((self.order, len(x)))
        term, ones = weights.copy(), np.ones(x.shape[1])
        for power in range(self.order):
            moments[power] = term @ ones
            term *= local
        return moments.T @ self._powers_to_nodes

    def integral_weights(self, upper: Array, factor: Array) -> Array:
        """Node weights for the sum of `factor` times the integral from the start to `upper`."""
        panel = self.locate(upper)
        x, weights = gauss_legendre(self.edges[panel], upper, self.order)
        partial = np.zeros((len(self.edges) - 1, self.order))
        np.add.at(partial, panel, self.project(panel, x, weights * factor[:, None]))
        ending_here = np.bincount(panel, factor, len(partial))
        ending_later = factor.sum() - np.cumsum(ending_here)
        return partial.ravel() + np.repeat(ending_later, self.order) * self.weights
