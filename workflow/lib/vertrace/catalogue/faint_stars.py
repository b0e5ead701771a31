"""How many stars lie beyond M_G = 12, from those whose parallaxes are good enough to tell.

Noise carries some of them into the sample at faint G, where the fit must know of them. The
likelihood here is that of each parallax given its G, in which the selection function cancels.
"""

import numpy as np
from scipy.special import ndtr

from vertrace._util.arrays import Array
from vertrace.model.luminosity import FAINT_LIMIT, FaintStars, largest_parallax

_EDGES = np.linspace(8, FaintStars.END, 71)
_MAGNITUDE = (_EDGES[1:] + _EDGES[:-1]) / 2
#: The stars used have a measured M_G in this range, and at M_G = 12 a parallax this many σ.
_BRIGHTEST, _FAINTEST, _SIGMAS = 10.5, 14.0, 10
_MOST_STARS = 40_000
# Wide priors, for small samples: on the step, the slopes before and after it, and 1/h in 1/kpc.
_PRIOR_MEAN, _PRIOR_SIGMA = np.array([0.0, 0, 0, 3]), np.array([3.0, 1, 1, 3])


def measure_faint_stars(g: Array, b: Array, parallax: Array, error: Array) -> FaintStars | None:
    """From stars before the cut at M_G = 12. None if too few lie beyond it to matter."""
    from scipy.optimize import minimize

    low, high = largest_parallax(g, _BRIGHTEST), largest_parallax(g, _FAINTEST)
    good = (_SIGMAS * error < largest_parallax(g)) & (parallax > low) & (parallax < high)
    used = np.flatnonzero(good)
    used = used[:: len(used) // _MOST_STARS + 1]
    g, b, parallax, error, low, high = (x[used, None] for x in (g, b, parallax, error, low, high))
    if np.sum(parallax > largest_parallax(g)) < 3:
        return None

    # For each star and bin of true M_G: the density at its parallax, and the chance to be used.
    edges, true = largest_parallax(g, _EDGES), largest_parallax(g, _MAGNITUDE)
    density = np.diff(ndtr((edges - parallax) / error)) / np.diff(edges)
    in_range = ndtr((high - true) / error) - ndtr((low - true) / error)
    height, beyond = np.abs(np.sin(np.radians(b))) / true, _MAGNITUDE > FAINT_LIMIT
    past, before = _MAGNITUDE - FAINT_LIMIT, _MAGNITUDE - FaintStars.ANCHOR
    shape = np.array([beyond, before * ~beyond, past * beyond])
    log_volume = -3 * np.log(true / largest_parallax(g))

    def shares(values: Array) -> tuple[float, Array, Array]:
        """ln L, and the bins' shares: of each star, and of all that it might have been."""
        stars = np.exp(log_volume + values[:3] @ shape - values[3] * height)
        own, possible = stars * density, stars * in_range
        own_sum, possible_sum = own.sum(1, keepdims=True), possible.sum(1, keepdims=True)
        return np.log(own_sum / possible_sum).sum(), own / own_sum, possible / possible_sum

    def cost(values: Array) -> tuple[float, Array]:
        log_l, own, possible = shares(values)
        excess, pull = own - possible, (values - _PRIOR_MEAN) / _PRIOR_SIGMA
        gradient = np.append(shape @ excess.sum(axis=0), -np.vdot(excess, height))
        return (pull @ pull / 2 - log_l) / len(g), (pull / _PRIOR_SIGMA - gradient) / len(g)

    bounds = [(-12, 5), (-5, 5), (-5, 5), (-5, 30)]
    best = minimize(cost, _PRIOR_MEAN, jac=True, bounds=bounds, options={"ftol": 1e-10}).x
    if shares(best)[1][:, beyond].sum() < max(3, 0.005 * len(g)):
        return None
    # Rounded, so that another machine finds the same, and can go on from a checkpoint.
    return FaintStars(round(float(best[0]), 2), round(float(best[2]), 2))
