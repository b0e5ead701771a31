"""The one seam between the likelihood and the samplers: a log density."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace.inference.coordinates import Coordinates
from vertrace.likelihood.method import Method


class LogDensity(Protocol):
    """ln of a density in coordinates y that have no limits, up to a constant."""

    def __call__(self, y: Array) -> Array:
        """Its value at each row. It may be −∞."""

    def value_and_gradient(self, y: Array) -> tuple[float, Array]:
        """At one point. They are −∞ and 0 where it has none."""

    def curvature(self, y: Array) -> Array:
        """A positive definite matrix that is near minus its Hessian at one point."""


class LogPosterior:
    """ln of likelihood times prior, as a `LogDensity` in the coordinates of `Coordinates`.

    If it is not `limited`, `value_and_gradient` goes on beyond the limits of the weights' sum.
    """

    def __init__(self, likelihood: Method, limited: bool = True) -> None:
        self._limited = limited
        self.likelihood, self.prior = likelihood, likelihood.model.prior
        self.names, self.threads = likelihood.model.names, likelihood.problem.threads
        self.structural, self.log_cores = likelihood.model.structural, likelihood.model.log_cores
        self.coordinates = Coordinates(likelihood.problem)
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
            x, log_jacobian = self.coordinates.to_fitted(differences.stencil(y, self._steps))
            theta, log_prior = self.prior.to_natural(x), self.prior.log_density(x) + log_jacobian
            if (self.prior.inside(x[0]) or not self._limited) and np.isfinite(theta).all():
                log_like, by_theta = self.likelihood.value_and_gradient(theta[0])
                gradient = self._slopes(theta) @ by_theta + self._slopes(log_prior)
                if np.isfinite(log_like + gradient.sum()):
                    return log_like + log_prior[0], gradient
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
        return theta[0], self._slopes(theta), self._slopes(x)

    def _slopes(self, values: Array) -> Array:
        return differences.slopes(values, self._steps)
