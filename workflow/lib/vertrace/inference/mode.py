"""The posterior's highest point, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize

from vertrace._util.arrays import Array
from vertrace._util.threads import process_map
from vertrace.errors import InputError
from vertrace.inference.target import Target
from vertrace.likelihood.interpolated import steepness

_WALL = 1e15
_OPTIONS = {"maxcor": 30, "ftol": 1e-12, "gtol": 1e-3}


@dataclass(frozen=True)
class Mode:
    """The peak, in the fitted coordinates."""

    x: Array
    #: A square root of the Laplace covariance: x + scale @ N(0, 1) is a draw.
    scale: Array
    #: Where each start ended, by row.
    others: Array = field(default_factory=lambda: np.empty(0))

    @property
    def interval(self) -> Array:
        """Three rows: x, and x less and plus each coordinate's Laplace error."""
        return self.x + np.outer([0, -1, 1], np.linalg.norm(self.scale, axis=1))


def prior_starts(target: Target, rng: np.random.Generator, draws: int, starts: int) -> Array:
    """Draws from the prior, with the weights scaled to the number of stars."""
    model, like = target.model, target.like
    x = model.draw_prior(rng, draws)
    with np.errstate(all="ignore"):
        x = x[steepness(model, model.at(model.to_natural(x))) < 1][:starts]
        if len(x) == 0:
            return x
        theta = model.to_natural(x)
        columns = list(model.weight_columns.values())
        theta[:, columns] *= (len(like.stars) / like.expected_count(theta))[:, None]
        x = model.clip(model.to_fitted(theta))
    return x[np.isfinite(x).all(axis=1)]


def find_mode(target: Target, starts: Array) -> Mode:
    """L-BFGS-B from each start, and then again from the best result until it stops improving."""

    def search(start: Array) -> tuple[float, Array]:
        result = minimize(
            _objective(target, np.zeros_like(start), np.eye(len(start)), step=1e-5),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=target.model.bounds,
            # Many parameters make each step dear, and `refine` needs far fewer of them.
            options=_OPTIONS | {"maxiter": 250 if len(start) < 20 else 50},
        )
        return result.fun, result.x

    target.rough(starts[:1])  # What the likelihood builds on first use, the workers inherit.
    depths, ends = zip(*process_map(search, list(starts), target.like.threads), strict=True)
    if not min(depths) < _WALL:
        raise no_start_works()
    return replace(refine(target, ends[np.argmin(depths)]), others=np.array(ends))


def no_start_works() -> InputError:
    """The error for a likelihood that is zero wherever it was tried."""
    return InputError(
        "the likelihood is zero from every start, so some star lies where the model has none; "
        "check that the priors are in kpc, and wide enough"
    )


def refine(target: Target, x: Array) -> Mode:
    """Climb in coordinates in which the posterior is round, where L-BFGS-B converges quickly."""
    scale = _laplace_scale(target, x, 1e-3 * np.eye(len(x)))
    for _ in range(10):
        objective = _objective(target, x, scale, step=1e-2)
        origin = np.zeros(len(x))
        result = minimize(
            objective,
            origin,
            jac=True,
            method="L-BFGS-B",
            options=_OPTIONS | {"maxiter": 60},
        )
        gain = objective(origin)[0] - result.fun
        x = target.model.clip(x + scale @ result.x)
        scale = _laplace_scale(target, x, 0.05 * scale)
        if gain < 0.01:
            break
    return Mode(x, scale)


def _objective(
    target: Target, origin: Array, basis: Array, step: float
) -> Callable[[Array], tuple[float, Array]]:
    """−ln posterior and its gradient, as functions of y in x = origin + basis @ y."""
    model = target.model
    stencil = step * np.vstack([np.zeros(len(origin)), basis.T, -basis.T])

    def objective(y: Array) -> tuple[float, Array]:
        x = origin + basis @ y
        with np.errstate(all="ignore"):
            usable = steepness(model, model.at(model.to_natural(x)))[0] < 2
            values = -target.rough(x + stencil) if usable else np.array([np.inf])
        if not np.all(np.abs(values) < _WALL):
            return _WALL, np.zeros_like(y)
        above, below = np.split(values[1:], 2)
        return values[0], (above - below) / (2 * step)

    return objective


def _laplace_scale(target: Target, x: Array, steps: Array) -> Array:
    """From second differences along the columns of `steps`."""
    size = len(x)
    i, j = np.triu_indices(size)
    single, double = steps.T, steps.T[i] + steps.T[j]
    with np.errstate(all="ignore"):
        values = target.rough(x + np.vstack([np.zeros(size), single, -single, double, -double]))
    change = np.nan_to_num(values[0] - values[1:], nan=0.0, posinf=1.0, neginf=0.0)
    along = change[:size] + change[size : 2 * size]
    across = change[2 * size :].reshape(2, -1).sum(axis=0)
    curvature = np.empty((size, size))
    curvature[i, j] = curvature[j, i] = (across - along[i] - along[j]) / 2
    inverse = np.linalg.inv(steps)
    strengths, axes = np.linalg.eigh(inverse.T @ curvature @ inverse)
    # A direction that the data leave free is about as wide as its prior.
    return axes / np.sqrt(np.maximum(np.abs(strengths), 0.25))
