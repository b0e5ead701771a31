"""Checks at the mode: is it the only one, and have the bins moved it?"""

from itertools import combinations

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.mode import Mode, quasi_newton
from vertrace.model.model import Model

_FINER_GRADIENTS = 30


def rival_mode(posterior: LogPosterior, mode: Array, others: Array) -> Array:
    """Another peak of nearly the same height beyond a valley, or an empty array.

    The candidates are the `others`, where other searches ended, and the mode with two components
    exchanged. All are in the priors' own coordinates.
    """
    points = np.vstack([others, *_exchanged(posterior.likelihood.model, mode)])
    top = posterior.in_fitted(mode[None])[0]
    for x, height in zip(points, posterior.in_fitted(points), strict=True):
        if height > top - 3:
            ends = posterior.coordinates.from_fitted(np.array([mode, x]))
            between = posterior.coordinates.to_fitted(np.linspace(ends[0], ends[1], 7)[1:-1])[0]
            if posterior.in_fitted(between).min() < min(height, top) - 5:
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
            theta = model.prior.to_natural(x)
            here, there = list(first.values()), [second[name] for name in first]
            theta[here + there] = theta[there + here]
            with np.errstate(all="ignore"):
                result.append(model.prior.to_fitted(theta))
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
    here, there = model.prior.to_natural(np.array([mode, rival]))[:, i]
    message = (
        f"NOT CONVERGED: the posterior has several modes of similar height, with {model.names[i]} "
        f"near {here:.3g} and near {there:.3g}. The intervals and the evidence may miss one. If "
        "two components are alike, give them priors that do not overlap."
    )
    return [Caveat("several_modes", message, model.names[i])]


def binning_shift(posterior: LogPosterior, mode: Mode) -> Array:
    """How far bins half as wide move each parameter's mode, and that shift's noise, in σ.

    Its shape is (2, parameters), or it is empty if the stars are not binned. The finer bins' mode
    is searched for: they can hold so much more information that one Newton step would overshoot.

    Their new information, A in units of the old, is what moves a right fit. The extra noise in
    their gradient has the variance A, and the shift has at most A/(1 + A) (Hausman 1978).
    """
    if not (finer := (like := posterior.likelihood).finer()):
        return np.empty(0)
    # Any slope that the first search left is not the bins' doing.
    left = posterior.value_and_gradient(mode.y)[1]
    found = quasi_newton(LogPosterior(finer), mode.y, mode.scale, _FINER_GRADIENTS, tilt=left)
    theta, theta_by_y, _ = posterior.linearised(mode.y)
    root = mode.scale.T @ theta_by_y
    sigma = np.linalg.norm(root, axis=0)
    extra = finer.gradient_noise(theta) - like.gradient_noise(theta)
    information = np.mean((extra @ root.T @ root / sigma) ** 2, axis=0)
    shift = (posterior.linearised(found)[0] - theta) / sigma
    return np.array([shift, np.sqrt(information / (1 + information))])


def moved_by_bins(model: Model, binning: Array) -> list[Caveat]:
    """A warning if finer bins move a structural parameter by more than their noise."""
    if not binning.size:
        return []
    shift, noise = binning * np.isin(np.arange(len(model.names)), model.structural)
    if not (moved := np.abs(shift) > np.maximum(0.5, 5 * noise)).any():
        return []
    i = int(np.argmax(np.abs(shift) * moved))
    message = (
        f"In bins half as wide, {model.names[i]} would move by {shift[i]:+.1f} ± {noise[i]:.1f} σ, "
        "so the stars have detail that the model or its bins miss. Take that as a systematic error."
    )
    return [Caveat("binning", message, model.names[i])]
