"""What the priors do to a fit. Draws are of x, and have the shape (steps, walkers, parameters)."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.inference.diagnostics import presses_on
from vertrace.model.model import Model
from vertrace.model.priors import Uniform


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
        names.append(f"{others} of the details of {model.details}")
    message = f"The data hardly narrow the priors of {', '.join(names)}. Do not quote those."
    return [Caveat("left_at_prior", message)] if names else []


def log_possible_share(model: Model, rng: np.random.Generator) -> tuple[float, float]:
    """ln of the share of the prior in which a Galaxy is possible, and its standard error.

    The rest, such as a Gaussian's tail at h < 0, is cut off, so it must not count against a model.
    """
    possible = model.possible(model.prior.draw(rng, 4000))
    return float(np.log(possible.mean())), float(np.sqrt(1 / possible.sum() - 1 / len(possible)))
