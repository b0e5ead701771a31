"""The mode of a posterior with many parameters, found with its curvature."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from vertrace._util.arrays import Array
from vertrace._util.progress import progress
from vertrace._util.threads import process_map
from vertrace.inference.mode import Mode, no_start_works
from vertrace.inference.smooth import Smooth


def climb_from(smooth: Smooth, starts: Array) -> Mode:
    """The highest peak that the starts lead to. Its `scale` is in the smooth coordinates."""
    inside = 0.05 * np.minimum(smooth.model.prior_widths, 1)
    starts = np.clip(starts, smooth.model.bounds[:, 0] + inside, smooth.model.bounds[:, 1] - inside)
    # A luminosity function's knots have one peak, and a poor start for them only costs time.
    luminous = np.setdiff1d(np.arange(starts.shape[1]), smooth.model.structural)
    starts[:, luminous] = starts[0, luminous]
    with progress("finding the mode", len(starts), "start") as bar:
        usable = [
            y for y in smooth.from_fitted(starts) if smooth.with_gradient(y[None])[0] > -np.inf
        ]
        peaks = [_climb(smooth, y, -np.inf) for y in usable[:1]]
        bar.update()
        peaks += process_map(
            lambda y: _climb(smooth, y, peaks[0][0]), usable[1:], smooth.like.threads
        )
    if not peaks:
        raise no_start_works()
    _, y, scale = max(peaks, key=lambda peak: peak[0])
    others = smooth.to_fitted(np.array([peak[1] for peak in peaks]))[0]
    return Mode(smooth.to_fitted(y[None])[0][0], smooth.laplace_scale(y, scale), others)


def _climb(smooth: Smooth, y: Array, to_beat: float) -> tuple[float, Array, Array]:
    """Rounds of L-BFGS-B, each in coordinates in which the Fisher information there is round."""
    for _ in range(40):
        scale = smooth.fisher_scale(y)
        height, gain, y = _round(smooth, y, scale)
        if gain < max(0.05, (to_beat - height) / 5):
            break
    return height, y, scale


def _round(smooth: Smooth, start: Array, scale: Array) -> tuple[float, float, Array]:
    """The best height that it met, how much that gained, and where."""
    (first,), (slope,) = smooth.with_gradient(start[None])
    # The optimiser's first step has length 1. It should be near Newton's, if that is in reach.
    newton = slope @ scale
    reach = np.abs(scale @ newton / np.minimum(smooth.model.prior_widths, 1)).max()
    stride = max(float(np.linalg.norm(newton) / max(2, reach)), 0.1)
    best: list[Any] = [first, start]

    def objective(step: Array) -> tuple[float, Array]:
        y = start + stride * scale @ step
        (value,), (gradient,) = smooth.with_gradient(y[None])
        if value > best[0]:
            best[:] = value, y
        depth = 1e3 + 10 * newton @ newton  # A line search cannot come back from much deeper.
        if not value > first - depth:
            return depth, 0 * step
        return first - value, -stride * gradient @ scale

    options = {"maxfun": 25 + len(start) // 2, "maxcor": 40, "ftol": 0, "gtol": 0.01 * stride}
    minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return best[0], best[0] - first, best[1]
