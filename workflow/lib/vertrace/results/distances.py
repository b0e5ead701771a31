"""Each star's distance and component, with the fitted Galaxy as its prior."""

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import single_threaded_blas, thread_map
from vertrace.likelihood.sightlines import Sightlines
from vertrace.model.space import Space
from vertrace.stars import Stars
from vertrace.survey.dust import Dust

# In each interval of distance. Fewer would widen the percentiles that are read between them.
_NODES = 24
_LEVELS = {"distance_median": 0.5, "distance_p16": 0.16, "distance_p84": 0.84}


def star_distances(space: Space, stars: Stars, dust: Dust | None, threads: int = 1) -> pd.DataFrame:
    """A row for each star, averaged over the rows of `space`.

    The selection depends only on what was observed, so it drops out.
    """
    step = max(1, 1024 // len(space))
    chunks = [slice(start, start + step) for start in range(0, len(stars), step)]
    with single_threaded_blas():
        parts = thread_map(lambda which: _summarise(space, stars[which], dust), chunks, threads)
    names = [*_LEVELS, *(f"p_{name}" for name in space.model.populations)]
    result = pd.DataFrame(np.vstack(parts), columns=names)
    known = {key: getattr(stars, key) for key in ("source_id", "l", "b", "g")}
    return pd.DataFrame({k: v for k, v in known.items() if v is not None}).join(result)


def _distance_terms(space: Space, stars: Stars, dust: Dust | None) -> tuple[Indices, Array, Array]:
    """Nodes in distance for some stars: each one's star, ln distance, and weights.

    The weights are by (row, population, node), up to a factor for each row and star.
    """
    lines = Sightlines(space, stars, dust, _NODES)
    first, weights = np.unique(lines.star, return_index=True)[1], []
    for terms in (lines.terms(space, row) for row in range(len(space))):
        quasars = np.zeros((int(bool(space.model.quasars)), len(lines.star)))
        quasars[:, first] = terms.quasar
        weights.append(np.vstack([terms.stellar, quasars]))
    return lines.star, lines.log_distance, np.array(weights)


def _summarise(space: Space, stars: Stars, dust: Dust | None) -> Array:
    with np.errstate(all="ignore"):
        star, log_distance, weights = _distance_terms(space, stars, dust)
        first, last = (np.searchsorted(star, np.unique(star), side) for side in ("left", "right"))
        totals = np.add.reduceat(weights.sum(axis=1), first, axis=1)
        weights = np.nan_to_num(weights / totals[:, None, star]).mean(axis=0)
        shares = np.add.reduceat(weights, first, axis=1).T
    # The distance is that of a star, however likely the source is to be a quasar.
    weight = weights[: len(space.components)].sum(axis=0) + 1e-300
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
