"""Has a fit converged, and does it press on its prior? Draws are (steps, walkers, parameters)."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from emcee.autocorr import integrated_time

from vertrace._util.arrays import Array
from vertrace._util.progress import progress
from vertrace.errors import Caveat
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


class Progress(AbstractContextManager["Progress"]):
    """A bar that shows the effective sample size so far, and about how long is left."""

    def __init__(self, goals: Any, done: int) -> None:
        self._goals, self.bar = goals, progress("sampling", None, "step", initial=done, smoothing=0)

    def __exit__(self, *error: object) -> None:
        self.bar.close()

    def converged(self, draws: Array, warm_up: int) -> bool:
        """Whether the draws meet `min_ess` and `max_r_hat`. They grow after `warm_up` steps."""
        goals, ess = self._goals, effective_size(draws).min()
        needed = warm_up + (self.bar.n - warm_up) * max(goals.min_ess / np.fmax(ess, 1), 1.05)
        self.bar.total = min(round(needed), goals.max_steps)
        self.bar.set_postfix_str(
            f"effective sample size {ess:.0f} of {goals.min_ess:g}", refresh=False
        )
        return bool(ess >= goals.min_ess and r_hat(draws).max() <= goals.max_r_hat)


def chain_report(
    names: Sequence[str], chain: Array, kept: slice, acceptance: float, goals: Any
) -> tuple[dict[str, Any], list[Caveat]]:
    """A chain's diagnostics, and warnings if they miss the goals `min_ess` and `max_r_hat`."""
    draws, problems = chain[kept], []
    ess, r_hats = effective_size(draws), r_hat(draws)
    for label, values, bad, worst in (
        (
            f"effective sample size below {goals.min_ess:g}",
            ess,
            ~(ess >= goals.min_ess),
            ess.argmin(),
        ),
        (f"R-hat above {goals.max_r_hat:g}", r_hats, ~(r_hats <= goals.max_r_hat), r_hats.argmax()),
    ):
        if bad.any():
            problems.append(
                f"NOT CONVERGED: {label} for {bad.sum()} of {len(bad)} parameters, worst for "
                f"{names[int(worst)]} ({values[worst]:.3g}). Raise steps or max_steps."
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


def pressed_edges(model: Model, draws: Array) -> list[Caveat]:
    """A warning for each parameter that its prior cuts off."""
    caveats = []
    for i, (name, prior) in enumerate(model.priors.items()):
        values, limits = draws[..., i].ravel(), model.prior.bounds[i]
        edges = prior.to_natural(limits)
        if isinstance(prior, Uniform):
            values, limits = prior.to_natural(values), edges
        caveats += _pressed(name, values, limits, edges)
    log_sum, *ends = model.prior.weight_sum(draws)
    return caveats + _pressed("sum(w)", log_sum.ravel(), np.array(ends), np.exp(ends))


def _pressed(name: str, values: Array, limits: Array, edges: Array) -> list[Caveat]:
    pressed = [e for limit, e in zip(limits, edges, strict=True) if presses_on(limit, values)]
    if not pressed:
        return []
    where = f"its prior's edge at {pressed[0]:.3g}, so its interval depends on that edge"
    if len(pressed) == 2:
        where = "both edges of its prior: the data do not limit it"
    return [Caveat("pressed_edge", f"{name} presses on {where}.", name)]


def left_at_priors(model: Model, draws: Array) -> list[Caveat]:
    """A note of the parameters whose posterior keeps three quarters of the prior's width."""
    loose = np.flatnonzero(draws.std(axis=(0, 1)) > 0.75 * model.prior.widths)
    names = [model.names[i] for i in loose if i in model.structural]
    if others := len(loose) - len(names):
        colours = " and colours'" * model.has_colours
        names.append(f"{others} of the luminosity functions'{colours} parameters")
    message = f"The data hardly narrow the priors of {', '.join(names)}. Do not quote those."
    return [Caveat("left_at_prior", message)] if names else []
