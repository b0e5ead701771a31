"""Densities of the form exp(intercept + slope x) between edges."""

import numpy as np

from vertrace._util.arrays import Array


def log_masses(edges: Array, intercept: Array, slope: Array) -> Array:
    """ln of the integral over each piece. The first edge may be −∞ and the last +∞."""
    low, high = edges[:-1], edges[1:]
    width, steepness = high - low, np.abs(slope)
    with np.errstate(invalid="ignore", divide="ignore"):
        peak = intercept + slope * np.where(slope > 0, high, low)
        extent = np.where(steepness == 0, width, -np.expm1(-steepness * width) / steepness)
        return peak + np.log(extent)


def cumulative(edges: Array, intercept: Array, slope: Array, x: Array) -> Array:
    """The integral from the first edge up to each x."""
    clipped = np.minimum(edges[:, None], x)
    return np.exp(log_masses(clipped, intercept[:, None], slope[:, None])).sum(axis=0)


def draw(edges: Array, intercept: Array, slope: Array, quantiles: Array) -> Array:
    """The inverse of the cumulative distribution."""
    log_mass = log_masses(edges, intercept, slope)
    mass = np.exp(log_mass - log_mass.max())
    running = np.cumsum(mass)
    target = quantiles * running[-1]
    piece = np.searchsorted(running, target, side="right")
    above = (running[piece] - target) / mass[piece]

    # Measure from the dense end of the piece, which is finite.
    rising = slope[piece] > 0
    steepness = np.maximum(np.abs(slope[piece]), 1e-12)
    share = np.clip(np.where(rising, above, 1 - above), 0, 1 - 1e-16)
    depth = -np.log1p(share * np.expm1(-steepness * np.diff(edges)[piece])) / steepness
    return np.where(rising, edges[piece + 1] - depth, edges[piece] + depth)
