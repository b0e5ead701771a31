"""A component's amount swings with its other parameters. The number of it that is seen does not."""

from collections.abc import Callable

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.model.priors import Dirichlet, LogNormal, LogUniform
from vertrace.model.space import Space, log_shape


def log_seen_share(like: Likelihood) -> Callable[[Array], Array]:
    """For each amount's column, roughly ln of the share of its stars at the sample's median G.

    It does not depend on the amounts, so adding it to them can be undone.
    """
    model, priors = like.model, list(like.model.priors.values())
    logarithmic = Dirichlet if like.layered else Dirichlet | LogNormal | LogUniform
    pairs = {j: i for i, j in model.weight_columns.items() if isinstance(priors[j], logarithmic)}
    columns, components = list(pairs), list(pairs.values())
    magnitude = np.arange(FAINT_LIMIT - 0.2, -2, -0.5)
    log_distance = (np.median(like.stars.g) - 10 - magnitude) / MAG_PER_LOG
    # Across the Galaxy's radius, at the sample's typical latitude.
    direction = sky.unit_vectors(90, np.median(np.abs(like.stars.b)))
    x, y, z = np.outer(direction, np.exp(log_distance))

    def log_counts(theta: Array) -> Array:
        if like.layered:
            galaxy = model.at(theta)
            return galaxy.log_counts(log_distance) + galaxy.log_luminosity(magnitude)
        space = Space(model, like.footprint, theta)
        terms = space.galaxy.log_luminosity(magnitude) + space.log_scale[..., None]
        for i, (profile, values) in enumerate(space.galaxy.profiles):
            terms[:, i] += (
                log_shape(profile, x - model.sun.radius, y, z, **values) + 3 * log_distance
            )
        return terms

    def log_seen(x: Array) -> Array:
        shapes, result = x.copy(), np.zeros_like(x)
        if like.selection is None:
            return result
        shapes[:, columns] = 0
        with np.errstate(all="ignore"):
            terms = np.exp(log_counts(model.to_natural(shapes)))
            result[:, columns] = np.log(terms.sum(axis=2))[:, components]
        return np.where(np.isfinite(result), result, 0)

    return log_seen
