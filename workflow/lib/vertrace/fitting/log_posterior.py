"""The one seam between the likelihood and the samplers: a log density."""

from collections.abc import Callable

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace.fitting.coordinates import Coordinates
from vertrace.likelihood.product import Product


class LogPosterior:
    """ln of likelihood times prior, as a `SmoothLogDensity` in the coordinates y of `Coordinates`.

    If it is not `limited`, `value_and_gradient` goes on beyond the limits of the weights' sum.
    """

    def __init__(self, likelihood: Product, limited: bool = True) -> None:
        self.likelihood, self.method, self._limited = likelihood, likelihood.method, limited
        self.model, self.threads = self.method.model, self.method.problem.threads
        self.prior, self.coordinates = self.model.prior, Coordinates(self.method.problem)
        self._steps = 1e-7 * np.minimum(self.prior.widths, 1)

    def __call__(self, y: Array) -> Array:
        """At each row."""
        with np.errstate(all="ignore"):
            x, log_jacobian = self.coordinates.to_fitted(y)
        return self.in_fitted(x) + log_jacobian

    def in_fitted(self, x: Array, evaluate: Callable[[Array], Array] | None = None) -> Array:
        """Per unit of the priors' own coordinates x, at each row. `evaluate` can stand for ln L."""
        inside, result = self.prior.inside(x), np.full(len(x), -np.inf)
        if inside.any():
            log_like = (evaluate or self.likelihood.evaluate)(self.prior.to_natural(x[inside]))
            result[inside] = log_like + self.prior.log_density(x[inside])
        return result

    def value_and_gradient(self, y: Array) -> tuple[float, Array]:
        """At one point. They are −∞ and 0 where no Galaxy is possible."""
        with np.errstate(all="ignore"):
            x, log_jacobian, backpropagate = self.coordinates.with_gradient(y)
            theta, theta_by_x = self.prior.natural_and_slope(x)
            if (self.prior.inside(x) or not self._limited) and np.isfinite(theta).all():
                log_like, by_theta = self.likelihood.value_and_gradient(theta)
                gradient = backpropagate(theta_by_x * by_theta + self.prior.gradient(x))
                value = log_like + self.prior.log_density(x) + log_jacobian
                if np.isfinite(value + gradient.sum()):
                    return float(value), gradient
        return -np.inf, np.zeros(len(y))

    def curvature(self, y: Array) -> Array:
        """The Fisher matrix, plus the prior's precision."""
        with np.errstate(all="ignore"):
            theta, theta_by_y, x_by_y = self.linearised(y)
            walls = self.coordinates.wall_curvature(self.prior.to_fitted(theta))
            result = theta_by_y @ self.likelihood.information(theta) @ theta_by_y.T
        return result + x_by_y @ self.prior.precision @ x_by_y.T + np.diag(walls)

    def linearised(self, y: Array) -> tuple[Array, Array, Array]:
        """θ at one point, ∂θ/∂y and ∂x/∂y. The first axis of those two is that of y."""
        x = self.coordinates.to_fitted(differences.stencil(y, self._steps))[0]
        theta = self.prior.to_natural(x)
        return theta[0], differences.slopes(theta, self._steps), differences.slopes(x, self._steps)

    def rounded(self) -> "LogPosterior":
        """For a sampler's many gradients: quicker, but rough by about 0.01."""
        return LogPosterior(self.likelihood.rounded(), self._limited)
