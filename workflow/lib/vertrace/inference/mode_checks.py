"""Checks at the mode: is it the only one, and have the bins moved it?"""

from itertools import combinations

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.inference.mode import Mode
from vertrace.inference.smooth import Smooth
from vertrace.inference.target import Target
from vertrace.likelihood.spatial import SpatialRoute
from vertrace.model.model import Model

_CHECKED_STARS, _BATCHES = 50_000, 32


def rival_mode(target: Target, mode: Mode) -> Array:
    """Another peak of nearly the same height beyond a valley, or an empty array.

    The candidates are where the other starts ended, and the mode with two components exchanged.
    """
    points = np.vstack([mode.others.reshape(-1, len(mode.x)), *_exchanged(target.model, mode.x)])
    top, smooth = target(mode.x[None])[0], Smooth(target.like)
    for x, height in zip(points, target(points), strict=True):
        if height > top - 3:
            ends = smooth.from_fitted(np.array([mode.x, x]))
            between = smooth.to_fitted(np.linspace(ends[0], ends[1], 7)[1:-1])[0]
            if target(between).min() < min(height, top) - 5:
                return x
    return np.empty(0)


def _exchanged(model: Model, x: Array) -> list[Array]:
    own = [
        {
            n.removeprefix(f"{name}."): i
            for i, n in enumerate(model.names)
            if n.startswith(f"{name}.")
        }
        for name in model.components
    ]
    result = []
    for first, second in combinations(own, 2):
        if first and first.keys() == second.keys():
            theta = model.to_natural(x)
            here, there = list(first.values()), [second[name] for name in first]
            theta[here + there] = theta[there + here]
            with np.errstate(all="ignore"):
                result.append(model.to_fitted(theta))
    return result


def several_modes(model: Model, mode: Array, rival: Array, draws: Array) -> list[Caveat]:
    """A warning if there is a rival mode, far from the mode as the draws spread."""
    if not rival.size:
        return []
    draws = draws.reshape(-1, len(mode))
    width = np.percentile(np.abs(draws - mode), 30, axis=0) / 0.385  # a Gaussian's σ, near the mode
    apart = np.abs(rival - mode) / np.maximum(width, 1e-12)
    if apart.max() < 3:
        return []
    i = int(apart.argmax())
    here, there = model.to_natural(np.array([mode, rival]))[:, i]
    message = (
        f"NOT CONVERGED: the posterior has several modes of similar height, with {model.names[i]} "
        f"near {here:.3g} and near {there:.3g}. The intervals and the evidence may miss one. If "
        "two components are alike, give them priors that do not overlap."
    )
    return [Caveat("several_modes", message, model.names[i])]


def binning_shift(target: Target, x: Array, scale: Array) -> Array:
    """How far exact quadrature would move each parameter, and the error of that, both in σ.

    It is one Newton step from the mode. It is empty if the stars are not binned.
    """
    route = target.like.route
    if not (isinstance(route, SpatialRoute) and route.binned):
        return np.empty(0)
    smooth = Smooth(target.like)
    near = smooth.fitted_around(x)
    errors = route.errors_near(target.model.to_natural(near), _BATCHES, _CHECKED_STARS)
    in_fitted = smooth.fitted_scale(x, scale)
    shifts = in_fitted @ scale.T @ smooth.slopes(errors.T)
    shifts /= np.linalg.norm(in_fitted, axis=1)[:, None]
    return np.array([shifts.mean(axis=1), shifts.std(axis=1) / np.sqrt(max(len(errors) - 1, 1))])


def binning_problems(target: Target, shift: Array) -> list[Caveat]:
    """Warnings for a shift that the bins' loss of information does not explain, and lost stars."""
    route, caveats = target.like.route, []
    if shift.size and (moved := np.abs(shift[0]) > np.maximum(0.5, 4.5 * shift[1])).any():
        i = int(np.argmax(np.abs(shift[0]) * moved))
        message = (
            f"Star by star, {target.model.names[i]} would move by {shift[0, i]:+.1f} ± "
            f"{shift[1, i]:.1f} σ from its value in bins, so the model misses detail finer than "
            "they are. Take that as a systematic error, or fit a more flexible model."
        )
        caveats.append(Caveat("binning", message, target.model.names[i]))
    count = route.too_faint.sum() if isinstance(route, SpatialRoute) else 0
    if count > 1e-3 * len(target.like.stars):
        message = (
            f"{count:,} stars are fainter than M_G = {target.model.edges[-1]:g}, where the model "
            "ends. If they are more than a few in a thousand, raise its faint_limit."
        )
        caveats.append(Caveat("too_faint", message))
    return caveats
