"""Where the searches for the mode and the chains begin."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace.config.sections import PaperSettings
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.inference.mode import Mode, find_modes
from vertrace.likelihood.vertical.likelihood import Vertical


def plausible_starts(posterior: LogPosterior, rng: np.random.Generator, size: int) -> Array:
    """Points x that are spread over what a Galaxy might have."""
    x = posterior.method.plausible(rng, size)
    # A luminosity function's knots have one peak, and a poor start for them only costs time.
    luminous = np.setdiff1d(np.arange(x.shape[1]), posterior.model.structural)
    x[:, luminous] = x[0, luminous]
    return x


def starts_from_the_prior(
    posterior: LogPosterior, rng: np.random.Generator, settings: PaperSettings
) -> Array:
    """The paper's: draws of x from the prior, with the weights scaled to the number of stars."""
    prior, method = posterior.prior, posterior.method
    with np.errstate(all="ignore"):
        theta = prior.to_natural(prior.draw(rng, settings.prior_draws))
        tractable = method.tractable(theta) if isinstance(method, Vertical) else slice(0)
        if len(theta := theta[tractable][: settings.starts]):
            weights = list(method.model.weight_columns.values())
            theta[:, weights] *= (len(method.stars) / method.expected_count(theta))[:, None]
        x = prior.clip(prior.to_fitted(theta))
    x = x[np.isfinite(x).all(axis=1)]
    return x if len(x) else method.plausible(rng, settings.starts)


def modes_from(posterior: LogPosterior, starts: Array) -> list[Mode]:
    """The peaks that some points x lead to, the highest first."""
    prior, widths = posterior.prior, np.minimum(posterior.prior.widths, 1)
    inside = np.clip(starts, prior.bounds[:, 0] + 0.05 * widths, prior.bounds[:, 1] - 0.05 * widths)
    # A search would stick where it first met a limit on the weights' sum, so that is applied after.
    unlimited, coordinates = (
        LogPosterior(posterior.likelihood, limited=False),
        posterior.coordinates,
    )
    modes = find_modes(unlimited, coordinates.from_fitted(inside), widths, posterior.threads)

    def within_limits(mode: Mode) -> Mode:
        if prior.inside(x := coordinates.to_fitted(mode.y[None])[0])[0]:
            return mode
        y = coordinates.from_fitted(prior.clip(x))
        return Mode(y[0], posterior(y)[0], mode.curvature)

    return sorted(map(within_limits, modes), key=lambda mode: -mode.height)


def tiny_ball(
    posterior: LogPosterior, mode: Mode, rng: np.random.Generator, size: int, variance: float
) -> Array:
    """The paper's first points x. Their `variance` is in units of the width between the bounds."""
    (low, high), x = posterior.prior.bounds.T, posterior.coordinates.to_fitted(mode.y[None])[0]
    sigma = np.sqrt(variance * (high - low))
    centre = np.clip(x, low + 6 * sigma, high - 6 * sigma)
    return posterior.prior.clip(rng.normal(centre, sigma, (size, len(mode.y))))
