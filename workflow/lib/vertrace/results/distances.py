"""Each star's distance and component, with the fitted Galaxy as its prior."""

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import single_threaded_blas, thread_map
from vertrace.likelihood.likelihood import Likelihood
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.sightlines import Sightlines

# In each interval of distance. Fewer would widen the percentiles that are read between them.
_NODES = 24
_LEVELS = {"distance_median": 0.5, "distance_p16": 0.16, "distance_p84": 0.84}


def star_distances(like: Likelihood, thetas: Array) -> pd.DataFrame:
    """A row for each star, averaged over the rows of `thetas`.

    The selection depends only on what was observed, so it drops out.
    """
    stars, step = like.stars, max(1, 1024 // len(thetas))
    chunks = [slice(start, start + step) for start in range(0, len(stars), step)]
    with single_threaded_blas():
        parts = thread_map(lambda which: _summarise(like, thetas, which), chunks, like.threads)
    names = [*_LEVELS, *(f"p_{name}" for name in like.model.populations)]
    result = pd.DataFrame(np.vstack(parts), columns=names)
    known = {key: getattr(stars, key) for key in ("source_id", "l", "b", "g")}
    return pd.DataFrame({k: v for k, v in known.items() if v is not None}).join(result)


def _distance_terms(problem: Problem, thetas: Array, which: slice) -> tuple[Indices, Array, Array]:
    """Nodes in distance for some stars: each one's star, ln distance, and weights.

    The weights are by (row, population, node), up to a factor for each row and star.
    """
    space = problem.space(thetas)
    lines = Sightlines(space, problem.stars[which], problem.dust, _NODES)
    first, weights = np.unique(lines.star, return_index=True)[1], []
    for terms in (lines.terms(space, row) for row in range(len(space))):
        quasars = np.zeros((int(bool(problem.model.quasars)), len(lines.star)))
        quasars[:, first] = terms.quasar
        weights.append(np.vstack([terms.stellar, quasars]))
    return lines.star, lines.log_distance, np.array(weights)


def _summarise(like: Likelihood, thetas: Array, which: slice) -> Array:
    with np.errstate(all="ignore"):
        star, log_distance, weights = _distance_terms(like.method.problem, thetas, which)
        first, last = (np.searchsorted(star, np.unique(star), side) for side in ("left", "right"))
        totals = np.add.reduceat(weights.sum(axis=1), first, axis=1)
        weights = np.nan_to_num(weights / totals[:, None, star]).mean(axis=0)
        shares = np.add.reduceat(weights, first, axis=1).T
    # The distance is that of a star, however likely the source is to be a quasar.
    weight = weights[: len(like.model.components)].sum(axis=0) + 1e-300
    weight /= np.add.reduceat(weight, first)[star]
    running = np.cumsum(weight) - weight / 2
    before = running[first] - weight[first] / 2
    total = shares.sum(axis=1, keepdims=True)
    levels = before[:, None] + list(_LEVELS.values())
    # Kept within each star's own nodes, of which an exact distance has one.
    levels = np.clip(levels, running[first, None], running[last - 1, None])
    found = np.hstack(
        [np.exp(np.interp(levels, running, log_distance)), shares / total.clip(1e-300)]
    )
    return np.where(total > 0, found, np.nan)
