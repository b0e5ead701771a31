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
    held = draws[half:].reshape(-1, draws.shape[2])
    ratio_held = log_densities[half:].ravel() - proposal.log_density(held)

    n_held = float(diagnostics.effective_size(ratio_held.reshape(-1, draws.shape[1], 1))[0])
    odds = np.log(n_held / size)
    estimate = float(np.median(ratio_held))
    for _ in range(200):
        from_fresh = expit(ratio_fresh - estimate + odds)
        from_held = expit(estimate - ratio_held - odds)
        with np.errstate(divide="ignore"):
            estimate += float(np.clip(np.log(from_fresh.mean() / from_held.mean()) - odds, -20, 20))
    variance = from_fresh.var() / from_fresh.mean() ** 2 / size
    variance += from_held.var() / from_held.mean() ** 2 / n_held
    return estimate, float(np.sqrt(variance))
