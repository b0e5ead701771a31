"""Draws from the Gaussian at the mode, weighed against the true posterior."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.inference.smooth import Smooth
from vertrace.inference.target import Target

#: The Gaussian is trusted if the weights leave this share of the draws, and move no mean by more
#: than this many standard deviations.
LEAST_SHARE, LARGEST_SHIFT = 0.1, 0.3
_ROWS = 4


def laplace_draws(
    target: Target, mode: Array, scale: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array, dict[str, Any], list[Caveat]]:
    """Draws shaped like a chain, their ln posterior, a report like a chain's, and its warnings."""
    smooth, size = Smooth(target.like), -(-size // _ROWS) * _ROWS
    normal = np.vstack([0 * mode, rng.standard_normal((size, len(mode)))])
    x, log_jacobian = smooth.to_fitted(smooth.from_fitted(mode[None]) + normal @ scale.T)
    log_posterior = target(x)
    log_ratio = log_posterior + log_jacobian + np.sum(normal**2, axis=1) / 2
    log_ratio += np.linalg.slogdet(np.sqrt(2 * np.pi) * scale)[1]
    # No posterior is much wider than its prior, but the Gaussian's tail in a density can be.
    within = np.all(np.abs(x - mode) < 3.5 * target.like.model.prior_widths, axis=1)
    possible = np.flatnonzero((np.isfinite(log_posterior) & within)[1:]) + 1
    weights, draws = softmax(log_ratio[1:]), x[1:]
    effective = 1 / np.sum(weights**2)
    shifts = np.abs(weights @ draws - draws.mean(axis=0)) / draws.std(axis=0)
    trusted = bool(effective >= LEAST_SHARE * size and shifts.max() <= LARGEST_SHIFT)

    weighed = float(logsumexp(log_ratio[1:]) - np.log(size))
    error = np.sqrt(1 / effective - 1 / size) if trusted else max(abs(log_ratio[0] - weighed), 1)
    report = {
        "converged": trusted,
        "steps": size // _ROWS,
        "walkers": _ROWS,
        "acceptance": 1.0,
        "autocorrelation_time": [1.0] * len(mode),
        "ess": [float(effective)] * len(mode),
        "r_hat": [1.0] * len(mode),
        "log_evidence": weighed if trusted else float(log_ratio[0]),
        "log_evidence_error": float(error),
    }
    message = (
        f"NOT CONVERGED: the posterior is not close to the Gaussian at its mode. Weighed against "
        f"it, the {size:,} draws are worth {effective:.0f}. Take the intervals as a first look, "
        "and use sampler: fast for those that you quote."
    )
    kept = np.resize(possible if len(possible) else [0], size)  # An impossible draw is replaced.
    chain = x[kept].reshape(-1, _ROWS, len(mode))
    caveats = [] if trusted else [Caveat("not_converged", message)]
    return chain, log_posterior[kept].reshape(-1, _ROWS), report, caveats
