"""The fitted stars' proper motions, beside replicas from the fitted Galaxy."""

from typing import NamedTuple

import numpy as np

from vertrace._util.arrays import Array
from vertrace.likelihood.replicas import REPLICAS, fitted_motions
from vertrace.likelihood.spatial import Spatial

#: Bins of motion are even below this many mas/yr, and logarithmic above.
MOTION_SOFTENING = 4.0
_RANKS = np.array([0, 0.03, 0.16, 0.33, 0.5, 0.67, 0.84, 0.97, 1])


class Counts(NamedTuple):
    """In the bins of two axes."""

    edges: tuple[Array, ...]
    observed: Array
    expected: Array


def motion_counts(method: Spatial, theta: Array, parallax_edges: Array) -> dict[str, Counts]:
    """Those of each check, by its name."""
    stars, motions = fitted_motions(method, theta)
    pmra, pmdec = np.moveaxis(motions, 2, 0)  # each by (star, the real one and then its replicas)
    total, parallax = np.hypot(pmra, pmdec), stars.measured_parallax[:, None] + 0 * pmra
    ranks = [(values.argsort().argsort() + 0.5) / (1 + REPLICAS) for values in (pmra, pmdec)]
    n_bins = int(np.clip(np.sqrt(len(stars)) / 4, 6, 24))

    def edges_of(values: Array) -> Array:
        low, high = np.arcsinh(np.quantile(values[:, 1:], [0.002, 0.998]) / MOTION_SOFTENING)
        return MOTION_SOFTENING * np.sinh(np.linspace(low, high, n_bins + 1))

    def counted(x: Array, y: Array, *edges: Array) -> Counts:
        observed = np.histogram2d(x[:, 0], y[:, 0], edges)[0]
        expected = np.histogram2d(x[:, 1:].ravel(), y[:, 1:].ravel(), edges)[0] / REPLICAS
        return Counts(edges, observed, expected)

    return {
        "motion": counted(pmra, pmdec, edges_of(pmra), edges_of(pmdec)),
        "parallax and motion": counted(parallax, total, parallax_edges, edges_of(total)),
        # The sharpest, as each star is set beside its own replicas alone.
        "rank of motion": counted(ranks[0], ranks[1], _RANKS, _RANKS),
    }
