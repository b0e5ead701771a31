"""Coordinates y in which the posterior has no walls, and is as near a Gaussian as we can make it.

They follow from the priors' own coordinates x in three steps.

1. A component's amount swings with all its other parameters, but the number N_k of its stars that
   are seen is well measured. So ln N_k stands for ln `w` or ln `density`.
2. Components trade stars, but their sum is measured best of all. So every ln N_k is shifted alike,
   until their mean is ln Σ N_k.
3. A prior's limits move to infinity, by a softplus that leaves x as it is away from them.

The first two are shears, which keep volumes. Arrays have the shape (rows, parameters).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace._util.quadrature import Panels, subdivide
from vertrace.likelihood.problem import Problem
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.priors import LogNormal, Normal, Uniform
from vertrace.model.space import log_shape


class Coordinates:
    """The map between x and y, for one model and sample."""

    def __init__(self, problem: Problem) -> None:
        model, stars = problem.model, problem.stars
        self._problem, prior, priors = problem, model.prior, list(model.priors.values())
        #: The columns that are logits of a `Uniform` prior.
        self.logits = np.flatnonzero([isinstance(own, Uniform) for own in priors])
        self._walls = np.flatnonzero([not isinstance(own, Normal | LogNormal) for own in priors])
        self._low, self._high = prior.bounds[self._walls].T
        self._softness = np.minimum(0.43 * prior.widths[self._walls], 0.5)
        amounts = {
            k: i
            for k, i in model.weight_columns.items()
            if prior.logarithmic[i] and problem.selection
        }
        self._components, self._amounts = list(amounts), list(amounts.values())
        self._shaping = np.setdiff1d(np.arange(len(priors)), model.colour_columns)

        # N_k is reckoned along one typical line of sight, down to about the sample's faint end.
        magnitudes = Panels(subdivide([-5, *model.edges[1:]], 1.5), 2)
        faintest = np.quantile(stars.g, 0.99)
        modulus = np.arange(faintest - 18, faintest + 4, 0.6)
        self._magnitudes, self._log_distance = magnitudes.nodes, (modulus - 10) / MAG_PER_LOG
        self._visible = magnitudes.weights[:, None] * expit(
            (faintest - modulus - magnitudes.nodes[:, None]) / 0.25
        )
        direction = sky.unit_vectors(90, np.median(np.abs(stars.b)))
        self._line = np.outer(direction, np.exp(self._log_distance))
        self._line[0] -= model.sun.radius

    def to_fitted(self, y: Array) -> tuple[Array, Array]:
        """x, and ln |dx/dy| for each row."""
        return self._walled(self.unsheared(y, lambda x: self._walled(x)[0]))

    def from_fitted(self, x: Array) -> Array:
        """The reverse of `to_fitted`."""
        unwalled, own = x.copy(), x[:, self._walls]
        gaps = np.maximum([own - self._low, self._high - own] / self._softness, 1e-12)
        below, above = np.log(-np.expm1(-gaps))
        unwalled[:, self._walls] += self._softness * (below - above)
        return self.sheared(unwalled, lambda _: x)

    def sheared(self, x: Array, within_walls: Callable[[Array], Array] = np.asarray) -> Array:
        """After the first two steps."""
        y = x.copy()
        if self._amounts:
            log_seen = x[:, self._amounts] + self._log_seen_per_amount(within_walls(x))
            y[:, self._amounts] = log_seen + _sum_over_mean(log_seen)
        return y

    def unsheared(self, y: Array, within_walls: Callable[[Array], Array] = np.asarray) -> Array:
        """The reverse of `sheared`. No shift depends on what it moves, so each can be undone."""
        x = y.copy()
        if self._amounts:
            x[:, self._amounts] -= _sum_over_mean(x[:, self._amounts]) + self._log_seen_per_amount(
                within_walls(x)
            )
        return x

    def wall_curvature(self, x: Array) -> Array:
        """About −∂² ln |dx/dy| / ∂y² along each axis at one point. It is 0 away from the walls."""
        result = np.zeros(len(x))
        for end in (self._low, self._high):
            near = np.exp(-np.abs(x[self._walls] - end) / self._softness)
            result[self._walls] += near * (1 - near) / self._softness**2
        return result

    def _log_seen_per_amount(self, x: Array) -> Array:
        shapes, result = x.copy(), []
        shapes[:, self._amounts] = 0
        # In a finite difference, many rows differ from the first in a colour alone.
        new = (shapes != shapes[:1])[:, self._shaping].any(axis=1)
        new[:1] = True
        shapes = shapes[new]
        with np.errstate(all="ignore"):
            space = self._problem.space(self._problem.model.prior.to_natural(shapes))
            visible = np.exp(space.galaxy.log_luminosity(self._magnitudes)) @ self._visible
            for k in self._components:
                profile, values = space.galaxy.profiles[k]
                log_stars = log_shape(profile, *self._line, **values) + space.log_scale[:, k, None]
                result.append(
                    np.log(
                        np.sum(np.exp(log_stars + 3 * self._log_distance) * visible[:, k], axis=1)
                    )
                )
        return np.where(np.isfinite(result), result, 0).T[new * (np.cumsum(new) - 1)]

    def _walled(self, y: Array) -> tuple[Array, Array]:
        x, own = y.copy(), y[:, self._walls]
        below = np.logaddexp(0, (self._low - own) / self._softness)
        above = np.logaddexp(0, (own - self._high) / self._softness)
        x[:, self._walls] = np.clip(own + self._softness * (below - above), self._low, self._high)
        width = np.log1p(-np.exp((self._low - self._high) / self._softness))
        return x, np.sum(width - below - above, axis=1)


def _sum_over_mean(log_counts: Array) -> Array:
    """ln of the counts' sum over their geometric mean, which a common factor leaves as it is."""
    with np.errstate(invalid="ignore"):
        return np.logaddexp.reduce(log_counts, axis=1, keepdims=True) - log_counts.mean(
            axis=1, keepdims=True
        )
