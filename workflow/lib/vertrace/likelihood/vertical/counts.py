"""The expected number of selected stars, as a weighted sum over a few imaginary ones."""

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import Panels, subdivide
from vertrace.likelihood.vertical.compression import compress
from vertrace.likelihood.vertical.direct import ExactDistances
from vertrace.likelihood.vertical.kernels import Kernels, build_rule, height_edges
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.model.model import Model
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection


def count_terms(
    footprint: Footprint,
    selection: Selection,
    stars: Kernels,
    faint_cut_sigmas: float | None,
    faint_limit: float,
) -> tuple[Kernels, Array]:
    """Kernels whose integrals, summed with these weights, give the expected count."""
    modulus, weights = selection_rule(footprint, selection)
    if faint_cut_sigmas is None or not (stars.error.any() or faint_limit > FAINT_LIMIT):
        return Kernels.flat(modulus), weights
    lost, lost_weights = _lost_to_faint_cut(footprint, selection, stars, faint_cut_sigmas)
    return Kernels.join([Kernels.flat(modulus), lost]), np.hstack([weights, -lost_weights])


def count_points(
    model: Model, kernels: Kernels, weights: Array, trials: Galaxy, tolerance: float
) -> tuple[Kernels, Array]:
    """What `count_terms` gave, as a few imaginary stars at exact distances: Λ = Σ_i w_i f_i.

    They are nodes of its integrals, thinned so that the sum holds for Galaxies like the `trials`.
    """
    order = 12
    rule = build_rule(kernels, height_edges(model, kernels), model.edges, order)
    term, log_z = np.repeat(rule.star, order), rule.log_z.ravel()
    points = Kernels.of(kernels.modulus[term], np.exp(-log_z), 0 * log_z)
    weights = rule.weight.ravel() * (weights * np.exp(rule.log_scale))[term]
    typical = ExactDistances(model, points)(trials.rows(np.array([0])))[0]
    stars = weights * np.exp(typical)
    coordinates = np.column_stack([MAG_PER_LOG * log_z, points.modulus - MAG_PER_LOG * log_z])

    def ratios(at: Indices) -> Array:
        return np.exp(ExactDistances(model, points[at])(trials) - typical[at])

    kept = np.zeros(len(points))
    for sign in (1, -1):  # Thinning needs positive weights.
        own = np.where(sign * stars > 1e-3 * tolerance / len(points), sign * stars, 0)
        if own.any():
            chosen, thinned = compress(coordinates, own, ratios, tolerance, threads=1)
            kept[chosen] = sign * thinned * np.exp(-typical[chosen])
    return points[np.flatnonzero(kept)], kept[kept != 0]


def selection_rule(
    footprint: Footprint, selection: Selection, width: float = 1.0, order: int = 6
) -> tuple[Array, Array]:
    """Nodes in modulus, and weights that integrate a smooth function times the selection."""
    selection = selection.limited()
    shift = 5 * np.log10(np.abs(np.sin(np.radians(footprint.rule.ring_b)))) - 10
    steps = selection.g_edges + shift[:, None]
    drops = -np.diff(selection.by_ring(footprint.rule), axis=1, prepend=0, append=0)
    panels = Panels(subdivide([steps.min(), steps.max()], width), order)
    return panels.nodes, panels.integral_weights(steps.ravel(), drops.ravel())


def _lost_to_faint_cut(
    footprint: Footprint, selection: Selection, stars: Kernels, sigmas: float
) -> tuple[Kernels, Array]:
    """Kernels and weights for the stars that noise pushes `sigmas` errors past M_G = 12.

    The errors at each G are those of the sample's nearest stars.
    """
    modulus, weights = selection_rule(footprint, selection, width=0.6, order=2)
    order = np.argsort(stars.modulus)
    window = int(np.clip(len(stars) // 200, min(20, len(stars)), 1000))
    first = np.searchsorted(stars.modulus[order], modulus) - window // 2
    nearest = order[np.clip(first, 0, len(stars) - window)[:, None] + np.arange(window)]
    quantiles = np.array([0.125, 0.375, 0.625, 0.875])
    error = np.quantile(stars.error[nearest], quantiles, axis=1).T.ravel()
    error = np.maximum(error, 1e-6)  # for exact distances
    modulus = np.repeat(modulus, len(quantiles))
    threshold = Kernels.flat(modulus).parallax_at(FAINT_LIMIT) + sigmas * error
    kernels = Kernels.of(modulus, threshold, error, one_sided=True)
    return kernels, np.repeat(weights, len(quantiles)) / len(quantiles)
