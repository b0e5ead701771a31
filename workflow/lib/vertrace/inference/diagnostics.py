"""Has a chain converged? Draws have the shape (steps, walkers, axes).

The effective sample size and R-hat are those of Vehtari et al. (2021, Bayesian Analysis 16, 667).
"""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from emcee.autocorr import integrated_time

from vertrace._util.arrays import Array
from vertrace._util.progress import progress
from vertrace.errors import Caveat
from vertrace.inference.sampler import Goal

#: Fewer cannot show an autocorrelation.
_FEWEST_STEPS = 48


def effective_size(draws: Array) -> Array:
    """The smaller of the bulk's, and that of the 16th and 84th percentiles."""
    bulk = array_stats.ess(draws, chain_axis=1, draw_axis=0, method="bulk")
    tails = array_stats.ess(draws, chain_axis=1, draw_axis=0, method="tail", prob=(0.16, 0.84))
    return np.minimum(np.minimum(bulk, tails), draws.shape[0] * draws.shape[1])


def r_hat(draws: Array) -> Array:
    """Rank-normalised and split, with each walker as a chain."""
    return array_stats.rhat(draws, chain_axis=1, draw_axis=0)


class Progress(AbstractContextManager["Progress"]):
    """A bar that shows the effective sample size so far, and about how long is left."""

    def __init__(self, goal: Goal, done: int, max_steps: int) -> None:
        self._goal, self._max_steps = goal, max_steps
        self.bar = progress("sampling", None, "step", initial=done, smoothing=0)

    def __exit__(self, *error: object) -> None:
        self.bar.close()

    def converged(self, draws: Array, warm_up: int) -> bool:
        """Whether some draws of the parameters meet the goal. They grow after `warm_up` steps."""
        if len(draws) < _FEWEST_STEPS:
            return False
        for wanted in np.unique(self._goal.min_ess)[::-1]:  # The largest goal has the fewest.
            ess = effective_size(draws[..., self._goal.min_ess == wanted]).min()
            needed = warm_up + (self.bar.n - warm_up) * max(wanted / np.fmax(ess, 1), 1.05)
            self.bar.total = min(round(needed), self._max_steps)
            self.bar.set_postfix_str(
                f"effective sample size {ess:.0f} of {wanted:g}", refresh=False
            )
            if not ess >= wanted:
                return False
        return bool(r_hat(draws).max() <= self._goal.max_r_hat)


def chain_report(
    chain: Array, kept: slice, acceptance: float, goal: Goal
) -> tuple[dict[str, Any], list[Caveat]]:
    """The diagnostics of a chain of the parameters, and warnings if they miss the goal."""
    draws, problems = chain[kept], []
    ess, r_hats = effective_size(draws), r_hat(draws)
    checks = [
        (
            f"effective sample size below {size:g}",
            ess,
            -ess,
            (goal.min_ess == size) & ~(ess >= size),
        )
        for size in np.unique(goal.min_ess)[::-1]
    ]
    checks.append((f"R-hat above {goal.max_r_hat:g}", r_hats, r_hats, ~(r_hats <= goal.max_r_hat)))
    for label, values, badness, bad in checks:
        if bad.any():
            worst = int(np.argmax(np.where(bad, badness, -np.inf)))
            problems.append(
                f"NOT CONVERGED: {label} for {bad.sum()} of {len(bad)} parameters, worst for "
                f"{goal.names[worst]} ({values[worst]:.3g}). Raise steps or max_steps."
            )
    with np.errstate(invalid="ignore"):
        tau = kept.step * integrated_time(draws, tol=0)
    report = {
        "steps": len(chain),
        "walkers": chain.shape[1],
        "acceptance": float(acceptance),
        "autocorrelation_time": tau.tolist(),
        "ess": ess.tolist(),
        "r_hat": r_hats.tolist(),
    }
    return report, [Caveat("not_converged", problem) for problem in problems]


def unexpanded_ball(draws: Array) -> list[Caveat]:
    """A warning if the first draws are far narrower than all of them."""
    if np.all(draws[0].std(axis=0) > 0.3 * draws.std(axis=(0, 1))):
        return []
    text = "NOT CONVERGED: the walkers were still spreading when the burn-in ended. Raise burn_in."
    return [Caveat("not_converged", text)]


def presses_on(limit: float, values: Array) -> bool:
    """Is their density at the limit over a fifth of a Gaussian's peak?"""
    return bool(np.mean(np.abs(values - limit) < 0.2 * values.std()) > 0.016)
