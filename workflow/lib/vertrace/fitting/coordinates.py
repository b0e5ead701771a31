"""Coordinates y in which the posterior has no walls, and is as near a Gaussian as we can make it.

They follow from the priors' own coordinates x in four steps.

1. A component's amount swings with all its other parameters, but the number N_k of its stars that
   are seen is well measured. So ln N_k stands for ln `w` or ln `density`.
2. Components trade stars, but their sum is measured best of all. So every ln N_k is shifted alike,
   until their mean is ln Σ N_k.
3. A larger core makes up for a smaller h, along a ridge that bends. So a disc's scale height where
   its stars are seen, at z = 2.5 times its usual h, stands for h. That is h √(1 + core²/z²).
4. A prior's limits move to infinity, by a softplus that leaves x as it is away from them.

The first three are shears, which keep volumes. Arrays have the shape (rows, parameters).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, softmax

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import Panels, subdivide
from vertrace.likelihood.problem import Problem
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import Model
from vertrace.model.priors import LogNormal, Normal, Uniform
from vertrace.model.space import Points, Space, log_shape


class Coordinates:
    """The map between x and y, for one model and sample."""

    def __init__(self, problem: Problem) -> None:
        model, stars = problem.model, problem.stars
        self._problem, prior, priors = problem, model.prior, list(model.priors.values())
        #: The columns that are logits of a `Uniform` prior.
        self.logits = np.flatnonzero([isinstance(each, Uniform) for each in priors])
        self._walls = np.flatnonzero([not isinstance(p, Normal | LogNormal) for p in priors])
        self._low, self._high = prior.bounds[self._walls].T
        self._softness = np.minimum(0.43 * prior.widths[self._walls], 0.5)
        amounts = {
            i: k
            for k, i in model.weight_columns.items()
            if prior.logarithmic[i] and problem.selection
        }
        self._amounts, self._components = list(amounts), list(amounts.values())
        self._heights, self._cores, self._log_seen_at = _cored_discs(model)
        of_traits = [i for columns in model.trait_columns.values() for i in columns.flat]
        self._shaping = np.setdiff1d(np.arange(len(priors)), of_traits)

        # N_k is reckoned along one typical line of sight, down to about the sample's faint end.
        magnitudes = Panels(subdivide([-5, *model.edges[1:]], 1.5), 2)
        faintest = np.quantile(stars.g, 0.99)
        modulus = np.arange(faintest - 18, faintest + 4, 0.6)
        self._magnitudes, self._log_distance = magnitudes.nodes, (modulus - 10) / MAG_PER_LOG
        self._visible = magnitudes.weights[:, None] * expit(
            (faintest - modulus - magnitudes.nodes[:, None]) / 0.25
        )
        direction = sky.unit_vectors(90, np.median(np.abs(stars.b)))
        self._line = Points.along(direction, np.exp(self._log_distance), model.sun.radius)

    def to_fitted(self, y: Array) -> tuple[Array, Array]:
        """x, and ln |dx/dy| for each row."""
        return self._walled(self.unsheared(y, lambda x: self._walled(x)[0]))

    def with_gradient(self, y: Array) -> tuple[Array, float, Callable[[Array], Array]]:
        """As `to_fitted` at one point, and a map from ∂f/∂x to ∂(f + ln |dx/dy|)/∂y."""
        y, amounts = y - self._flattening(y), self._amounts
        unsheared = y.copy()
        if amounts:
            shapes = self._walled(y[None])[0][0]
            shapes[amounts] = 0
            theta, theta_by_x = self._problem.model.prior.natural_and_slope(shapes)
            chain = self._problem.chain_rule(theta)
            terms = self._seen_terms(chain.space)[0]  # (component, magnitude, distance)
            seen = terms.sum(axis=(1, 2))
            seen = np.where(np.isfinite(np.log(seen)), seen, np.nan)
            log_seen = np.nan_to_num(np.log(seen[self._components]))
            unsheared[amounts] -= _sum_over_mean(y[None, amounts])[0] + log_seen
        x, log_jacobian = self._walled(unsheared[None])

        def backpropagate(d_x: Array) -> Array:
            slope, d_log_slope = self._wall_slopes(unsheared)
            result = slope * d_x + d_log_slope
            if amounts:
                d_amounts, d_log_seen = result[amounts], np.zeros(len(seen))
                d_log_seen[self._components] = -d_amounts
                d_log_terms = np.nan_to_num(terms * (d_log_seen / seen)[:, None, None])
                by_theta = chain.through_density(self._line, d_log_terms.sum(axis=1))
                by_theta += chain.through_luminosity(self._magnitudes, d_log_terms.sum(axis=2))
                by_theta[amounts] = 0
                result += self._wall_slopes(y)[0] * theta_by_x * by_theta
                result[amounts] -= d_amounts.sum() * (softmax(y[amounts]) - 1 / len(amounts))
            by_core = result[self._heights] * expit(2 * (y[self._cores] - self._log_seen_at))
            np.subtract.at(result, self._cores, by_core)
            return result

        return x[0], float(log_jacobian[0]), backpropagate

    def from_fitted(self, x: Array) -> Array:
        """The reverse of `to_fitted`."""
        unwalled, walled = x.copy(), x[:, self._walls]
        gaps = np.maximum([walled - self._low, self._high - walled] / self._softness, 1e-12)
        below, above = np.log(-np.expm1(-gaps))
        unwalled[:, self._walls] += self._softness * (below - above)
        return self.sheared(unwalled, lambda _: x)

    def sheared(self, x: Array, within_walls: Callable[[Array], Array] = np.asarray) -> Array:
        """After the first three steps."""
        y = x + self._flattening(x)
        if self._amounts:
            log_seen = x[:, self._amounts] + self._log_seen_per_amount(within_walls(x))
            y[:, self._amounts] = log_seen + _sum_over_mean(log_seen)
        return y

    def unsheared(self, y: Array, within_walls: Callable[[Array], Array] = np.asarray) -> Array:
        """The reverse of `sheared`. No shift depends on what it moves, so each can be undone."""
        x = y - self._flattening(y)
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

    def _flattening(self, x: Array) -> Array:
        """What the third step adds to a point, or to each row."""
        result = np.zeros(x.shape)
        result[..., self._heights] = (
            np.logaddexp(0, 2 * (x[..., self._cores] - self._log_seen_at)) / 2
        )
        return result

    def _log_seen_per_amount(self, x: Array) -> Array:
        shapes = x.copy()
        shapes[:, self._amounts] = 0
        # In a finite difference, many rows differ from the first in a trait alone.
        new = (shapes != shapes[:1])[:, self._shaping].any(axis=1)
        new[:1] = True
        with np.errstate(all="ignore"):
            space = self._problem.space(self._problem.model.prior.to_natural(shapes[new]))
            luminosity, stars = self._along_the_line(space)
            result = np.log(np.sum(luminosity @ self._visible * stars, axis=2))[:, self._components]
        return np.where(np.isfinite(result), result, 0)[new * (np.cumsum(new) - 1)]

    def _seen_terms(self, space: Space) -> Array:
        """Those of each N_k, by (row, component, magnitude, distance)."""
        luminosity, stars = self._along_the_line(space)
        return luminosity[..., None] * self._visible * stars[:, :, None]

    def _along_the_line(self, space: Space) -> tuple[Array, Array]:
        """φ by (row, component, magnitude), and s³ν by (row, component, distance)."""
        line, galaxy = self._line, space.galaxy
        z = line.above + galaxy.observer["sun.height"][:, None]
        shapes = [log_shape(p, line.x, line.y, z, **values) for p, values in galaxy.profiles]
        log_stars = np.stack(shapes, axis=1) + space.log_scale[..., None] + 3 * self._log_distance
        return np.exp(galaxy.log_luminosity(self._magnitudes)), np.exp(log_stars)

    def _walled(self, y: Array) -> tuple[Array, Array]:
        x, free = y.copy(), y[:, self._walls]
        below = np.logaddexp(0, (self._low - free) / self._softness)
        above = np.logaddexp(0, (free - self._high) / self._softness)
        x[:, self._walls] = np.clip(free + self._softness * (below - above), self._low, self._high)
        width = np.log1p(-np.exp((self._low - self._high) / self._softness))
        return x, np.sum(width - below - above, axis=1)

    def _wall_slopes(self, y: Array) -> tuple[Array, Array]:
        """The slope of `_walled` along each axis at one point, and that of its logarithm."""
        slope, d_log_slope = np.ones(len(y)), np.zeros(len(y))
        below = expit((self._low - y[self._walls]) / self._softness)
        above = expit((y[self._walls] - self._high) / self._softness)
        slope[self._walls] = 1 - below - above
        d_log_slope[self._walls] = (below - above) / self._softness
        return slope, d_log_slope


def _cored_discs(model: Model) -> tuple[Indices, Indices, Array]:
    """The columns of h and of the core, and ln z, for each disc that fits both as logarithms."""
    priors = {i: p for i, p in enumerate(model.priors.values()) if isinstance(p, LogNormal)}
    pairs = {own.get("h"): own.get("core") for own in model.columns}
    heights = [h for h, core in pairs.items() if h in priors and core in priors]
    heights = [h for h in heights if h not in pairs.values()]  # A shear cannot move its own cause.
    seen_at = np.log([2.5 * priors[h].median for h in heights if h is not None])
    return np.array(heights, int), np.array([pairs[h] for h in heights], int), seen_at


def _sum_over_mean(log_counts: Array) -> Array:
    """ln of the counts' sum over their geometric mean, which a common factor leaves as it is."""
    with np.errstate(invalid="ignore"):
        return np.logaddexp.reduce(log_counts, axis=1, keepdims=True) - log_counts.mean(
            axis=1, keepdims=True
        )
