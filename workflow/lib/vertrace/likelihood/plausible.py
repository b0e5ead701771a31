"""Plausible Galaxies, in the fitted coordinates: where searches start, and what a subset fits."""

from collections.abc import Callable

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.model.priors import LogNormal, LogUniform, Normal, Prior


def plausible(
    model: Model, seen: Callable[[Array], Array], n_stars: int, rng: np.random.Generator, size: int
) -> Array:
    """Spread over what a Galaxy with `n_stars` in the sample might have. The first is central."""
    x = plausible_shapes(model, rng, size)
    theta = model.prior.to_natural(x[0])
    return _share_out(model, x, rng, seen(theta) / model.at(theta).weights[0], n_stars)


def plausible_shapes(model: Model, rng: np.random.Generator, size: int) -> Array:
    """Near a parameter's typical value if it has one, and otherwise from its prior."""
    x, spare = model.prior.draw(rng, size), model.prior.draw(rng, 1001)
    spare = spare[model.possible(spare)]
    x = np.where(model.possible(x)[:, None], x, np.resize(spare, x.shape))
    x[0] = np.median(spare, axis=0)
    for i, (name, prior) in enumerate(model.priors.items()):
        with np.errstate(invalid="ignore", divide="ignore"):
            centre = prior.to_fitted(np.array(model.typical.get(name, np.nan)))
        if model.prior.bounds[i, 0] < centre < model.prior.bounds[i, 1]:
            x[:, i] = centre + spreads(model)[i] * rng.normal(size=size)
            x[0, i] = centre
    return np.clip(x, *model.prior.bounds.T)


def _share_out(
    model: Model,
    x: Array,
    rng: np.random.Generator,
    seen_share: Array,
    n_stars: int,
) -> Array:
    """Set the free weights so that the components have comparable numbers in the sample."""
    x = x.copy()
    share = np.maximum(seen_share, 1e-6)
    priors = list(model.priors.values())
    for component, column in model.weight_columns.items():
        scatter = np.exp(np.append(0, rng.normal(0, 1.2, len(x) - 1)))
        if isinstance(priors[column], LogNormal):  # It says how many there are.
            continue
        with np.errstate(invalid="ignore"):
            fitted = priors[column].to_fitted(n_stars / len(share) / share[component] * scatter)
        x[:, column] = np.where(np.isfinite(fitted), fitted, x[:, column])
    return np.clip(x, *model.prior.bounds.T)


def around(model: Model, centre: Array, rng: np.random.Generator, size: int) -> Array:
    """Spread about one point."""
    x = centre + 0.5 * spreads(model) * rng.normal(size=(size, len(centre)))
    return np.clip(x, *model.prior.bounds.T)


def spreads(model: Model) -> Array:
    """A large change in each fitted coordinate."""
    return np.array([_spread(prior) for prior in model.priors.values()])


def _spread(prior: Prior) -> float:
    if isinstance(prior, Normal | LogNormal):
        return 0.15 * prior.sigma
    return 0.4 if isinstance(prior, LogUniform) else 1.0
