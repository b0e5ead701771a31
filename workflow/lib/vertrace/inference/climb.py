"""The mode of a posterior with many parameters, found with its curvature."""

import numpy as np
from scipy.optimize import minimize

from vertrace._util.arrays import Array
from vertrace._util.progress import progress
from vertrace.inference.mode import Mode, no_start_works
from vertrace.inference.smooth import Smooth


def climb_from(smooth: Smooth, starts: Array) -> Mode:
    """The highest of the peaks that the starts lead to. Its `scale` is in the smooth coordinates."""
    inside = 0.05 * np.minimum(smooth.model.prior_widths, 1)
    starts = np.clip(starts, smooth.model.bounds[:, 0] + inside, smooth.model.bounds[:, 1] - inside)
    peaks = []
    with progress("finding the mode", len(starts), "start") as bar:
        for start in smooth.from_fitted(starts):
            if np.isfinite(smooth.with_gradient(start[None])[0][0]):
                peaks.append(_climb(smooth, start))
            bar.update()
    if not peaks:
        raise no_start_works()
    _, y, scale = max(peaks, key=lambda peak: peak[0])
    others = smooth.to_fitted(np.array([peak[1] for peak in peaks]))[0]
    return Mode(smooth.to_fitted(y[None])[0][0], smooth.laplace_scale(y, scale), others)


def _climb(smooth: Smooth, y: Array) -> tuple[float, Array, Array]:
    """Rounds of L-BFGS-B, each in coordinates in which the Fisher information there is round."""
    for _ in range(40):
        scale = smooth.fisher_scale(y)
        (before,), (slope,) = smooth.with_gradient(y[None])
        # The optimiser's first step has length 1, and should be about Newton's.
        stride = max(0.3 * float(np.linalg.norm(slope @ scale)), 1)

        def objective(
            step: Array, y: Array = y, basis: Array = stride * scale, floor: float = before
        ) -> tuple[float, Array]:
            (value,), (gradient,) = smooth.with_gradient((y + basis @ step)[None])
            return (floor - value, -gradient @ basis) if np.isfinite(value) else (1e7, 0 * step)

        options = {"maxfun": 25 + len(y) // 2, "maxcor": 40, "ftol": 0, "gtol": 0.01 * stride}
        found = minimize(objective, 0 * y, jac=True, method="L-BFGS-B", options=options)
        y = y + stride * scale @ found.x
        if -found.fun < 0.02:
            break
    return before - found.fun, y, scale
