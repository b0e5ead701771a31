"""A first look: draws from the Gaussian at the mode, weighed against the true posterior.

The weights are Pareto-smoothed, and their shape k̂ says whether they can be trusted (Vehtari et al.
2024, JMLR 25, 72). The draws themselves are left unweighted.
"""

import warnings
from typing import ClassVar

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.seeds import random_stream
from vertrace.config.sections import LaplaceSettings
from vertrace.errors import Caveat
from vertrace.inference.checkpoint import Checkpoint, State
from vertrace.inference.log_posterior import LogPosterior
from vertrace.inference.mode import Mode, laplace_scale
from vertrace.inference.sampler import Draws, Sampler

#: The Gaussian is trusted if the weights leave this share of the draws, move no mean by more than
#: this many standard deviations, and have no larger a k̂.
LEAST_SHARE, LARGEST_SHIFT, LARGEST_K = 0.1, 0.3, 0.7
_COLUMNS = 4


class LaplaceSampler(LaplaceSettings, Sampler):
    """It has no chain, and so no R-hat, acceptance or autocorrelation time. Those are NaN."""

    name: ClassVar[str] = "laplace"

    @override
    def first_points(self, posterior: LogPosterior, mode: Mode, rng: np.random.Generator) -> Array:
        return posterior.coordinates.to_fitted(mode.y[None])[0]

    @override
    def can_continue(self, state: State) -> bool:
        return True

    @override
    def run(
        self, posterior: LogPosterior, state: State, seed: int, checkpoint: Checkpoint | None
    ) -> Draws:
        size, n_parameters = -(-self.draws // _COLUMNS) * _COLUMNS, len(state.mode)
        centre = posterior.coordinates.from_fitted(state.mode[None])[0]
        scale = laplace_scale(posterior, centre, state.scale, posterior.threads)
        normal = random_stream(seed, "laplace").standard_normal((size, n_parameters))
        with np.errstate(all="ignore"):
            x, log_jacobian = posterior.coordinates.to_fitted(centre + normal @ scale.T)
        log_posterior = posterior.in_fitted(x)
        log_ratio = log_posterior + log_jacobian + np.sum(normal**2, axis=1) / 2
        log_ratio += np.linalg.slogdet(np.sqrt(2 * np.pi) * scale)[1]

        weights, k = smoothed_weights(log_ratio)
        worth = 1 / np.sum(weights**2)
        shift = np.max(np.abs(weights @ x - x.mean(axis=0)) / x.std(axis=0))
        trusted = worth >= LEAST_SHARE * size and shift <= LARGEST_SHIFT and k <= LARGEST_K
        report = {
            "steps": size // _COLUMNS,
            "walkers": _COLUMNS,
            "acceptance": np.nan,
            "autocorrelation_time": [np.nan] * n_parameters,
            "ess": [float(worth)] * n_parameters,
            "r_hat": [np.nan] * n_parameters,
            "pareto_k": k,
            "log_evidence": float(logsumexp(log_ratio) - np.log(size)) if trusted else np.nan,
            "log_evidence_error": float(np.sqrt(1 / worth - 1 / size)) if trusted else np.nan,
        }
        message = (
            "This is a first look: the posterior is not close to the Gaussian at its mode, from "
            "which these intervals come. Use sampler: fast for those that you quote."
        )
        # No posterior is much wider than its prior, but the Gaussian's tail in a density can be.
        within = np.all(np.abs(x - state.mode) < 3.5 * posterior.prior.widths, axis=1)
        possible = np.flatnonzero(np.isfinite(log_posterior) & within)
        x, log_posterior = (
            np.vstack([x, state.mode]),
            np.append(log_posterior, state.log_posterior[0]),
        )
        kept = np.resize(possible if len(possible) else [size], (size // _COLUMNS, _COLUMNS))
        return Draws(
            x[kept], log_posterior[kept], report, [] if trusted else [Caveat("first_look", message)]
        )


def smoothed_weights(log_ratio: Array) -> tuple[Array, float]:
    """Importance weights that sum to one, and k̂, which is infinite if too few draws count."""
    relative = np.maximum(log_ratio - max(log_ratio.max(), -1e300), -300)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            log_weights, k = array_stats.psislw(-relative)  # It takes minus the log ratios.
        except ValueError:
            log_weights, k = relative, np.inf
    return softmax(log_weights if np.isfinite(log_weights).all() else relative), float(k)
