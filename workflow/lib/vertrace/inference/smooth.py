"""The posterior in coordinates that have no walls, with its gradient and curvature."""

import numpy as np
from scipy.special import expit

from vertrace._util.arrays import Array
from vertrace.inference.seen_share import log_seen_share
from vertrace.likelihood.likelihood import Likelihood


class Smooth:
    """Coordinates y for the fitted ones, x.

    They differ near a prior's limits, which they move to infinity, and in the amounts, which they
    count as the sample sees them.
    """

    def __init__(self, like: Likelihood) -> None:
        self.like, self.model = like, like.model
        self._low, self._high = like.model.bounds.T
        self._prior_width = like.model.prior_widths
        self._softness = np.minimum(0.43 * self._prior_width, 0.5)
        self._log_seen = log_seen_share(like)
        self._steps = 1e-6 * np.minimum(self._prior_width, 1)

    def to_fitted(self, y: Array) -> tuple[Array, Array]:
        """x for each row, and ln |dx/dy|."""
        plain = y - self._log_seen(self._walled(y))
        above, beyond = ((plain - end) / self._softness for end in (self._low, self._high))
        log_slope = -np.logaddexp(0, -above) - np.logaddexp(0, beyond)
        log_slope += np.log1p(-np.exp((self._low - self._high) / self._softness))
        return self._walled(plain), log_slope.sum(axis=1)

    def from_fitted(self, x: Array) -> Array:
        """The reverse of `to_fitted`."""
        gaps = np.maximum([x - self._low, self._high - x] / self._softness, 1e-12)
        below, above = np.log(-np.expm1(-gaps))
        return x + self._softness * (below - above) + self._log_seen(x)

    def with_gradient(self, y: Array, careful: bool = True) -> tuple[Array, Array]:
        """ln of the posterior's density in y, and its gradient. −∞ and 0 where it has none."""
        with np.errstate(all="ignore"):
            x, log_jacobian = self.to_fitted(self.around(y).reshape(-1, y.shape[1]))
            runs = self.model.to_natural(x).reshape(len(y), -1, y.shape[1])
            values = (self.model.log_prior(x) + log_jacobian).reshape(runs.shape[:2])
            good = self.model.inside(x[:: runs.shape[1]]) & np.isfinite(runs).all(axis=(1, 2))
            if good.any():
                values[good] += self.like.route.linearised(runs[good], careful)
            good &= np.isfinite(values).all(axis=1)
            gradient = (values[:, 1:] - values[:, :1]) / self._steps
        return np.where(good, values[:, 0], -np.inf), np.where(good[:, None], gradient, 0)

    def around(self, y: Array) -> Array:
        """Each row, followed by a tiny step from it along each coordinate."""
        return y[:, None] + np.vstack([0 * self._steps, np.diag(self._steps)])

    def slopes(self, values: Array) -> Array:
        """From values at the rows of `around`, along the first axis, to derivatives."""
        return ((values[1:] - values[0]).T / self._steps).T

    def fitted_around(self, x: Array) -> Array:
        """The rows of `around` for the point x, in the fitted coordinates."""
        return self.to_fitted(self.around(self.from_fitted(x[None]))[0])[0]

    def fitted_scale(self, x: Array, scale: Array) -> Array:
        """A square root of the covariance of y near the point x, as one of the covariance of x."""
        return self.slopes(self.fitted_around(x)).T @ scale

    def fisher_scale(self, y: Array) -> Array:
        """A square root of the covariance, from the sum of the squares of the stars' scores.

        Unlike the curvature itself, that is positive far from the mode too.
        """
        x = self.to_fitted(self.around(y[None])[0])[0]
        terms, weights = self.like.route.log_terms(self.model.to_natural(x))
        with np.errstate(invalid="ignore"):
            scores = np.nan_to_num(self.slopes(terms), copy=False, posinf=0, neginf=0)
        scores *= np.sqrt(weights)
        by_prior = self.slopes(x) / self._prior_width
        ends = [expit((self._walled(y) - end) / self._softness) for end in (self._low, self._high)]
        near_wall = np.diag(sum(end * (1 - end) for end in ends) / self._softness**2)
        return _root_of_inverse(scores @ scores.T + by_prior @ by_prior.T + near_wall)

    def laplace_scale(self, y: Array, scale: Array) -> Array:
        """Likewise from the true curvature, by differences of the gradient along `scale`."""
        gradients = self.with_gradient(y + 0.02 * np.vstack([scale.T, -scale.T]))[1] @ scale
        curvature = (gradients[len(y) :] - gradients[: len(y)]) / 0.04
        strengths, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        # Where the posterior is flat at the very peak, the first scale is the better guide.
        return scale @ axes / np.sqrt(np.maximum(strengths, 0.25))

    def _walled(self, y: Array) -> Array:
        below, above = (self._low - y) / self._softness, (y - self._high) / self._softness
        x = y + self._softness * (np.logaddexp(0, below) - np.logaddexp(0, above))
        return np.clip(x, self._low, self._high)


def _root_of_inverse(matrix: Array) -> Array:
    size = np.sqrt(np.diag(matrix))
    strengths, axes = np.linalg.eigh(matrix / np.outer(size, size))
    return axes / np.sqrt(np.maximum(strengths, 1e-14)) / size[:, None]
