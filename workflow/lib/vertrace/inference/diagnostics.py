"""Has a fit converged, and does it press on its prior? Draws are (steps, walkers, parameters)."""

from collections.abc import Sequence

import numpy as np
from arviz_stats.base import array_stats

from vertrace.arrays import Array
from vertrace.model.model import Model
from vertrace.model.priors import Uniform


def effective_size(draws: Array) -> Array:
    """The smaller of the bulk's, and that of the 16th and 84th percentiles."""
    bulk = array_stats.ess(draws, chain_axis=1, draw_axis=0, method="bulk")
    tails = array_stats.ess(draws, chain_axis=1, draw_axis=0, method="tail", prob=(0.16, 0.84))
    return np.minimum(np.minimum(bulk, tails), draws.shape[0] * draws.shape[1])


def r_hat(draws: Array) -> Array:
    """Rank-normalised and split, with each walker as a chain."""
    return array_stats.rhat(draws, chain_axis=1, draw_axis=0)


def convergence_problems(
    names: Sequence[str], ess: Array, r_hats: Array, min_ess: float, max_r_hat: float
) -> list[str]:
    problems = []
    for label, values, bad, worst in (
        (f"effective sample size below {min_ess:g}", ess, ~(ess >= min_ess), ess.argmin()),
        (f"R-hat above {max_r_hat:g}", r_hats, ~(r_hats <= max_r_hat), r_hats.argmax()),
    ):
        if bad.any():
            problems.append(
                f"NOT CONVERGED: {label} for {bad.sum()} of {len(bad)} parameters, worst for "
                f"{names[int(worst)]} ({values[worst]:.3g}). Raise steps or max_steps."
            )
    return problems


def unexpanded_ball(draws: Array) -> list[str]:
    if np.all(draws[0].std(axis=0) > 0.3 * draws.std(axis=(0, 1))):
        return []
    return [
        "NOT CONVERGED: the walkers were still spreading when the burn-in ended. Raise burn_in."
    ]


def presses_on(limit: float, values: Array) -> bool:
    """Is their density at the limit over a fifth of a Gaussian's peak?"""
    return bool(np.mean(np.abs(values - limit) < 0.2 * values.std()) > 0.016)


def pressed_edges(model: Model, draws: Array) -> list[str]:
    notes = []
    for i, (name, prior) in enumerate(model.priors.items()):
        values, limits = draws[..., i].ravel(), model.bounds[i]
        edges = prior.to_natural(limits)
        if isinstance(prior, Uniform):
            values, limits = prior.to_natural(values), edges
        pressed = [e for limit, e in zip(limits, edges, strict=True) if presses_on(limit, values)]
        if len(pressed) == 2:
            notes.append(f"{name} presses on both edges of its prior: the data do not limit it.")
        elif pressed:
            notes.append(
                f"{name} presses on its prior's edge at {pressed[0]:.3g}, so its interval depends "
                "on that edge."
            )
    return notes
