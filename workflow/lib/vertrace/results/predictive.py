"""What a fitted model expects to be observed."""

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.likelihood.interpolated import Interpolated
from vertrace.likelihood.kernels import Kernels
from vertrace.likelihood.likelihood import Likelihood
from vertrace.mock.visible import EVERYTHING, Sources, draw_visible, measure
from vertrace.model.luminosity import largest_parallax
from vertrace.model.space import Space
from vertrace.stars import Stars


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
    """A sample like the fitted one, `times` as large, and each star's population."""
    space, real = Space(like.model, like.footprint, theta), like.stars
    true = draw_visible(space, like.footprint, like.selection or EVERYTHING, like.dust, rng, times)
    if real.parallax_error is None:
        stars, error = Stars(l=true.l, b=true.b, g=true.g, distance=true.distance), np.zeros(1)
    else:
        error = real.parallax_error[_similar(real, true, rng)]
        parallax = measure(space, true, error, rng)
        stars = Stars(l=true.l, b=true.b, g=true.g, parallax=parallax, parallax_error=error)
    if like.faint_cut_sigmas is None:
        return stars, true.population
    kept = stars.measured_parallax - like.faint_cut_sigmas * error < largest_parallax(stars.g)
    return stars[kept], true.population[kept]


def _similar(real: Stars, simulated: Sources, rng: np.random.Generator) -> Indices:
    """For each simulated star, one of the few real ones that are nearest to it in G."""
    order = np.argsort(real.g)
    reach = int(np.clip(len(real) // 300, 2, 10))
    near = np.searchsorted(real.g[order], simulated.g) + rng.integers(
        -reach, reach, len(simulated.g)
    )
    return order[np.clip(near, 0, len(order) - 1)]
