"""What a fitted model expects to be observed."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.likelihood.interpolated import Interpolated
from vertrace.likelihood.kernels import LOG_Z_MAX, Kernels
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model import log_linear
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.luminosity import largest_parallax
from vertrace.stars import Stars, distance_modulus
from vertrace.survey.selection import Selection


def counts_by_g(like: Likelihood, theta: Array, g_edges: Array, selected: bool) -> Array:
    """(rows of theta, components, bins), before or after the selection."""
    rule, selection = like.footprint.rule, like.selection if selected else None
    steps = selection.g_edges if selection else np.array([g_edges[0], g_edges[-1]])
    cuts = subdivide(np.clip([*g_edges, *steps], g_edges[0], g_edges[-1]), 0.25)
    g, width = (part.ravel() for part in gauss_legendre(cuts[:-1], cuts[1:], 2))
    if selection:
        by_ring = np.pad(selection.by_ring(rule), [(0, 0), (1, 1)])[:, np.searchsorted(steps, g)]
    else:
        by_ring = np.bincount(rule.ring, rule.volume / rule.volume.sum())[:, None]

    grid = np.arange(g_edges[0] - 15, g_edges[-1] - 9.9, 0.05)
    modulus = g - 10 + 5 * np.log10(np.abs(np.sin(np.radians(rule.ring_b))))[:, None]
    place, weight = (modulus - grid[0]) / 0.05, by_ring * width
    below = np.clip(place.astype(int), 0, len(grid) - 2)
    bins = np.broadcast_to(np.searchsorted(g_edges, g) - 1, below.shape)
    matrix = np.zeros((len(grid), len(g_edges) - 1))
    np.add.at(matrix, (below, bins), weight * (below + 1 - place))
    np.add.at(matrix, (below + 1, bins), weight * (place - below))

    galaxy, integrate = like.model.at(theta), Interpolated(like.model, Kernels.flat(grid))
    components = range(len(like.model.components))
    return np.stack([np.exp(integrate(galaxy.only(i))) @ matrix for i in components], axis=1)


def replicate(
    like: Likelihood, theta: Array, times: float, rng: np.random.Generator
) -> tuple[Stars, Indices]:
    """A sample like the fitted one, `times` as large, and each star's component.

    Only stars bright enough to be seen are drawn, as the halo may hold any number of others.
    """
    galaxy, selection = like.model.at(theta), like.selection or Selection.from_bins([-20, 80], [1])
    edges = subdivide([-10, LOG_Z_MAX, *np.log(like.model.height_limits)], 0.01)
    in_layer = np.exp(galaxy.log_counts((edges[1:] + edges[:-1]) / 2)[0]) * np.diff(edges)
    faintest = selection.g_edges[-1] - 10 - MAG_PER_LOG * edges[:-1]
    ceiling = selection.probability.max()  # A subsample needs that many fewer draws.
    parts = []
    for component, counts in enumerate(in_layer):
        pieces = galaxy.edges, galaxy.intercept[0, component], galaxy.slope[0, component]
        visible = np.minimum(log_linear.cumulative(*pieces, faintest), 1)
        layers = np.repeat(np.arange(len(counts)), rng.poisson(times * ceiling * counts * visible))
        for start, stop in pairwise([*range(0, len(layers), 500_000), len(layers)]):
            layer = layers[start:stop]
            magnitude = log_linear.draw(
                *pieces, visible[layer] * (1 - rng.random(len(layer))) * (1 - 1e-12)
            )
            l, b = like.footprint.draw(rng, len(layer))
            height = np.exp(rng.uniform(edges[layer], edges[layer + 1]))
            distance = height / np.abs(np.sin(np.radians(b)))
            g = magnitude + distance_modulus(distance)
            seen = ceiling * rng.random(len(g)) < selection(l, b, g)
            parts.append(np.stack([l, b, g, distance, np.full(len(g), component)])[:, seen])
    l, b, g, distance, components = np.hstack(parts)
    stars = Stars(l=l, b=b, g=g, distance=distance)
    if like.stars.parallax_error is None:
        return stars, components.astype(int)

    # Each takes the error of a real star of nearly the same G.
    order = np.argsort(like.stars.g)
    neighbour = np.searchsorted(like.stars.g[order], g) + rng.integers(-10, 10, len(g))
    error = like.stars.parallax_error[order[np.clip(neighbour, 0, len(order) - 1)]]
    parallax = rng.normal(1 / distance, error)
    sigmas = np.inf if like.faint_cut_sigmas is None else like.faint_cut_sigmas
    kept = parallax - sigmas * error < largest_parallax(g)
    stars = replace(stars, distance=None, parallax=parallax, parallax_error=error)
    return stars[kept], components[kept].astype(int)
