"""The Bayesian evidence, by bridge sampling (Meng & Wong 1996).

This is importance sampling that also uses the posterior's own draws, which keeps its error
finite where the proposal's tails are too thin.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from vertrace._util.arrays import Array
from vertrace.inference import diagnostics
from vertrace.inference.proposal import Proposal
from vertrace.inference.student import Mixture
from vertrace.model.model import Model


def log_evidence(
    log_density: Callable[[Array], Array],
    draws: Array,
    log_densities: Array,
    fit_proposal: Callable[[Array], Proposal | Mixture],
    rng: np.random.Generator,
    size: int,
) -> tuple[float, float]:
    """ln ∫ exp(log_density), and its standard error. `draws` is (steps, walkers, parameters)."""
    # The proposal must not be fitted to the draws that it is compared with.
    half = len(draws) // 2
    proposal = fit_proposal(draws[:half].reshape(-1, draws.shape[2]))
    fresh = proposal.draw(rng, size)
    possible = np.isfinite(fresh).all(axis=1)
    ratio_fresh = np.full(size, -np.inf)
    ratio_fresh[possible] = log_density(fresh[possible]) - proposal.log_density(fresh[possible])
    own = draws[half:].reshape(-1, draws.shape[2])
    ratio_own = log_densities[half:].ravel() - proposal.log_density(own)

    n_own = float(diagnostics.effective_size(ratio_own.reshape(-1, draws.shape[1], 1))[0])
    odds = np.log(n_own / size)
    estimate = float(np.median(ratio_own))
    for _ in range(200):
        from_fresh = expit(ratio_fresh - estimate + odds)
        from_own = expit(estimate - ratio_own - odds)
        with np.errstate(divide="ignore"):
            estimate += float(np.clip(np.log(from_fresh.mean() / from_own.mean()) - odds, -20, 20))
    variance = from_fresh.var() / from_fresh.mean() ** 2 / size
    variance += from_own.var() / from_own.mean() ** 2 / n_own
    return estimate, float(np.sqrt(variance))


def log_possible_share(model: Model, rng: np.random.Generator) -> tuple[float, float]:
    """ln of the share of the prior in which a Galaxy is possible, and its standard error.

    The rest, such as a Gaussian's tail at h < 0, is cut off, so it must not count against a model.
    """
    possible = model.possible(model.prior.draw(rng, 4000))
    return float(np.log(possible.mean())), float(np.sqrt(1 / possible.sum() - 1 / len(possible)))
