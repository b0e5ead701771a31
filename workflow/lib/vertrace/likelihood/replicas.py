"""What else the fitted Galaxy might have given as each star's motion, given all else about it.

A check sets the real ones beside such replicas (Gelman, Meng & Stern 1996, Statistica Sinica 6).
"""

from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.seeds import random_stream
from vertrace._util.threads import process_map
from vertrace.forward.observables.motion import Motion
from vertrace.forward.observables.observable import measurements_of
from vertrace.likelihood.conditional import chosen_stars
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.sightlines import COARSE_ORDER, Sightlines, sources_at
from vertrace.likelihood.spatial import Spatial, chunks
from vertrace.model.space import Space
from vertrace.stars import Stars

REPLICAS = 100
#: Each method's last result, as a fit asks twice: for its warnings, and for its checks.
_LAST: WeakKeyDictionary[Spatial, tuple[bytes, tuple[Stars, Array]]] = WeakKeyDictionary()


def fitted_motions(method: Spatial, theta: Array) -> tuple[Stars, Array]:
    """The stars whose motions are fitted, and each one's real motion before its replicas."""
    if method not in _LAST or _LAST[method][0] != theta.tobytes():
        stars = method.stars[chosen_stars(method)]
        real = np.column_stack([stars.columns()[name] for name in Motion.axes])[:, None]
        made = replica_motions(method.problem, stars, theta)
        _LAST[method] = theta.tobytes(), (stars, np.hstack([real, made]))
    return _LAST[method][1]


def replica_motions(problem: Problem, stars: Stars, theta: Array) -> Array:
    """pmra and pmdec, with each star's own errors, of shape (star, replica, 2)."""
    draw = partial(_of_some, problem, problem.space(theta), stars)
    with np.errstate(all="ignore"):
        return np.concatenate(process_map(draw, chunks(np.arange(len(stars))), problem.threads))


def _of_some(problem: Problem, space: Space, stars: Stars, which: Indices) -> Array:
    stars, rng = stars[which], random_stream(0, "replicas", which[0])
    lines, every = Sightlines(space, stars, problem.dust, COARSE_ORDER), np.arange(len(stars))
    terms, n_components = lines.terms(space, whole=False), len(space.components)
    # Each term is one choice, and the choices of one star lie together.
    star = np.append(np.tile(lines.star, n_components), every)
    component = np.append(np.repeat(space.components, len(lines.star)), 0 * every)
    log_distance = np.append(np.tile(lines.log_distance, n_components), every + np.inf)
    order = np.argsort(star, kind="stable")
    running = np.cumsum((np.append(terms.stellar, terms.quasar) / terms.total[star])[order])
    levels = every[:, None] + rng.uniform(1e-9, 1 - 1e-9, (len(stars), REPLICAS))
    chosen = order[np.searchsorted(running, levels.ravel())]

    sources = sources_at(stars, star[chosen], np.exp(log_distance[chosen]), problem.dust)
    measured = {n: value[star[chosen]] for n, value in measurements_of(space.model, stars).items()}
    drawn = Motion(space.model, sources, problem.dust, measured).draw(
        space.galaxy, component[chosen], rng
    )
    return np.column_stack([drawn[name] for name in Motion.axes]).reshape(len(stars), REPLICAS, 2)
