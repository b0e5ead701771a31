"""A first look: draws from the Gaussian at the mode, weighed against the true posterior.

The weights are Pareto-smoothed, and their shape k̂ says whether they can be trusted (Vehtari et al.
2024, JMLR 25, 72). The draws themselves are left unweighted.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace._util.seeds import random_stream
from vertrace.errors import Caveat
from vertrace.inference.density import SmoothLogDensity
from vertrace.inference.mode import laplace_scale
from vertrace.inference.sampler import Chain, Draws, Job, Sampler

#: The Gaussian is trusted if the weights leave this share of the draws, move no mean by more than
#: this many standard deviations, and have a k̂ within `largest_k`.
LEAST_SHARE, LARGEST_SHIFT = 0.1, 0.3
_COLUMNS = 4


def largest_k(draws: int) -> float:
    """The k̂ up to which so many draws give a reliable estimate, as in ArviZ."""
    return min(1 - 1 / np.log10(draws), 0.7)


@dataclass
class LaplaceSampler(Sampler[SmoothLogDensity]):
    """It starts from one point, the mode. It has no R-hat, acceptance or autocorrelation time."""

    draws: int
    #: As `Mode.scale`.
    scale: Array
    #: A draw is dropped if one of the goal's parameters lies further than this from the mode.
    reach: Array | float = np.inf

    @override
    def run(self, density: SmoothLogDensity, state: Chain, job: Job) -> Draws:
        mode, size = state.chain[0, 0], -(-self.draws // _COLUMNS) * _COLUMNS
        scale, n_parameters = laplace_scale(density, mode, self.scale, job.workers), len(mode)
        normal = random_stream(job.seed, "laplace").standard_normal((size, n_parameters))
        log_density = density(points := mode + normal @ scale.T)
        log_ratio = log_density + np.sum(normal**2, axis=1) / 2
        log_ratio += np.linalg.slogdet(np.sqrt(2 * np.pi) * scale)[1]

        weights, k = smoothed_weights(log_ratio)
        worth, x = 1 / np.sum(weights**2), job.goal.parameters(points)
        shift = np.max(np.abs(weights @ x - x.mean(axis=0)) / x.std(axis=0))
        trusted = worth >= LEAST_SHARE * size and shift <= LARGEST_SHIFT and k <= largest_k(size)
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
        within = np.all(np.abs(x - job.goal.parameters(mode[None])) < self.reach, axis=1)
        possible = np.flatnonzero(np.isfinite(log_density) & within)
        points, log_density = np.vstack([points, mode]), np.append(log_density, state.log_posterior)
        kept = np.resize(possible if len(possible) else [size], (size // _COLUMNS, _COLUMNS))
        caveats = [] if trusted else [Caveat("first_look", message)]
        return Draws(points[kept], log_density[kept], report, caveats)


def smoothed_weights(log_ratio: Array) -> tuple[Array, float]:
    """Importance weights that sum to one, and k̂, which is infinite if too few draws count."""
    relative = np.maximum(log_ratio - max(log_ratio.max(), -1e300), -300)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            log_weights, k = array_stats.psislw(-relative)  # It takes minus the log ratios.
        except ValueError:
            log_weights, k = relative, np.inf
    return softmax(log_weights if np.isfinite(log_weights).all() else relative), float(k)
