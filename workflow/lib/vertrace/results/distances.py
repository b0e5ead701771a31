"""Each star's distance and component, with the fitted Galaxy as its prior, and how common it is."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import logsumexp

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import process_map, single_threaded_blas
from vertrace.likelihood.sightlines import COARSE_ORDER, Sightlines
from vertrace.likelihood.spatial import chunks
from vertrace.model.space import Space
from vertrace.stars import Stars
from vertrace.survey.dust import Dust

#: Each interval of distance is cut into so many, between which percentiles are read.
_PIECES = 16
_LEVELS = {"distance_median": 0.5, "distance_p16": 0.16, "distance_p84": 0.84}


def star_distances(space: Space, stars: Stars, dust: Dust | None, threads: int = 1) -> pd.DataFrame:
    """A row for each star, averaged over the rows of `space`.

    The selection depends only on what was observed, so it drops out.
    """
    with single_threaded_blas(), np.errstate(all="ignore"):
        pieces = chunks(np.arange(len(stars)))
        parts = process_map(partial(_summarise, space, stars, dust), pieces, threads)
    names = [*_LEVELS, *(f"p_{name}" for name in space.model.populations), "log_density"]
    result = pd.DataFrame(np.vstack(parts), columns=names)
    known = {key: getattr(stars, key) for key in ("source_id", "l", "b", "g")}
    return pd.DataFrame({k: v for k, v in known.items() if v is not None}).join(result)


def _summarise(space: Space, stars: Stars, dust: Dust | None, which: Indices) -> Array:
    lines, log_densities = Sightlines(space, stars[which], dust, COARSE_ORDER), []
    stellar: Array | float = 0
    quasar: Array | float = 0
    for terms in (lines.terms(space, row) for row in range(len(space))):
        scale = np.isfinite(terms.log_scale) / terms.total
        stellar, quasar = stellar + terms.stellar * scale[lines.star], quasar + terms.quasar * scale
        log_densities.append(terms.log_total)
    shares = [np.bincount(lines.star, weights) for weights in np.asarray(stellar)]
    shares += [np.asarray(quasar)] * bool(space.model.quasars)
    # The distance is that of a star, however likely the source is to be a quasar.
    exact = stars[which].distance
    distances = _percentiles(lines, np.sum(stellar, axis=0)) if exact is None else exact[:, None]
    found = np.hstack(
        [distances + np.zeros(len(_LEVELS)), np.transpose(shares / np.sum(shares, axis=0))]
    )
    log_density = logsumexp(log_densities, axis=0) - np.log(len(space))
    return np.column_stack(
        [np.where(np.isfinite(log_density)[:, None], found, np.nan), log_density]
    )


def _percentiles(lines: Sightlines, weight: Array) -> Array:
    """By (star, level). Within an interval, ln of the density is the cubic through its nodes."""
    (nodes, sizes), ends = leggauss(COARSE_ORDER), np.linspace(-1, 1, _PIECES + 1)
    weight, place = (
        values.reshape(-1, COARSE_ORDER) for values in (weight + 1e-250, lines.log_distance)
    )
    cubic = legvander((ends[1:] + ends[:-1]) / 2, 3) @ np.linalg.inv(legvander(nodes, 3))
    log_density = np.log(weight / sizes)
    # A floor, as a cubic cannot follow a fall to nothing.
    pieces = np.exp(np.maximum(log_density - log_density.max(axis=1, keepdims=True), -12) @ cubic.T)
    star, mass = lines.star[::COARSE_ORDER], weight.sum(axis=1)
    pieces *= (mass / np.bincount(star, mass)[star] / pieces.sum(axis=1))[:, None]
    half_width = np.ptp(place, axis=1, keepdims=True) / np.ptp(nodes)
    edges = place.mean(axis=1, keepdims=True) + half_width * ends
    # Each star's pieces sum to 1, so its own run from its number to the next.
    running, levels = np.cumsum(pieces), np.arange(star[-1] + 1)[:, None] + list(_LEVELS.values())
    piece = np.minimum(np.searchsorted(running, levels), len(running) - 1)
    short = (running[piece] - levels) / pieces.ravel()[piece]
    return np.exp(edges[:, 1:].ravel()[piece] - short * np.diff(edges).ravel()[piece])
