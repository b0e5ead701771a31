"""Coordinates, learnt from a chain, in which a curved posterior is nearly a round Gaussian.

When components can stand in for each other, the posterior is a thin, bent sheet. A few
coordinates run along it, and the others are measured from a quadratic in those few. That change is
a shear, so it leaves densities as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from vertrace._util.arrays import Array

_MOST_ALONG = 10


@dataclass(frozen=True)
class Chart:
    """y = centre + axes @ (w + the bend of w), where w = metric @ v. Points are rows."""

    centre: Array
    axes: Array
    #: (along, along, parameters), and zero for the parameters that run along the sheet.
    curvature: Array
    metric: Array

    @classmethod
    def flat(cls, scale: Array) -> "Chart":
        """From a square root of the covariance."""
        size = len(scale)
        return cls(np.zeros(size), scale, np.zeros((0, 0, size)), np.eye(size))

    @classmethod
    def learnt(cls, scale: Array, y: Array, gradients: Array) -> "Chart":
        """From the mode's `scale`, and draws with the gradient of ln posterior at each."""
        count, size = y.shape
        along = int(min(_MOST_ALONG, size // 3, np.sqrt(count / 2) - 1.5))
        # The sheet's slope makes the gradients along it large.
        axes = scale @ np.linalg.eigh(_spread(gradients @ scale))[1][:, ::-1]
        u = np.linalg.solve(axes, (y - y.mean(axis=0)).T).T
        # A step up the gradient leads back to the sheet, and so takes the noise out of the fit.
        curvature = _fitted_curvature(u[:, :along], u + gradients @ axes)
        chart = cls(y.mean(axis=0), axes, curvature, np.eye(size))

        # The draws' spread says how far a path must go, and that of their gradients how short its
        # steps must be. The two agree only for a Gaussian, so their geometric mean is taken.
        v = chart.from_smooth(y)
        stiffness = _spread(chart.pull(v, gradients))
        inner = _power(stiffness, 0.5) @ _spread(v) @ _power(stiffness, 0.5)
        return replace(chart, metric=_power(stiffness, -0.5) @ _power(inner, 0.25))

    def to_smooth(self, v: Array) -> Array:
        """y for each row."""
        w = v @ self.metric.T
        return self.centre + (w + self._bend(w)) @ self.axes.T

    def from_smooth(self, y: Array) -> Array:
        """The reverse of `to_smooth`."""
        u = np.linalg.solve(self.axes, (y - self.centre).T).T
        return np.linalg.solve(self.metric, (u - self._bend(u)).T).T

    def pull(self, v: Array, gradient: Array) -> Array:
        """A gradient by y at each row, as one by v."""
        along, by_w = len(self.curvature), gradient @ self.axes
        w = (v @ self.metric.T)[:, :along]
        by_w[:, :along] += 2 * np.einsum("ijb,rj,rb->ri", self.curvature, w, by_w)
        return by_w @ self.metric

    def _bend(self, w: Array) -> Array:
        along = w[:, : len(self.curvature)]
        return np.einsum("ijb,ri,rj->rb", self.curvature, along, along)


def _fitted_curvature(along: Array, sheet: Array) -> Array:
    """By least squares, and shrunk to nothing where it explains no more than noise would."""
    size = along.shape[1]
    i, j = np.triu_indices(size)
    linear = np.column_stack([np.ones(len(along)), along])
    terms = np.hstack([along[:, i] * along[:, j], linear])
    found = np.linalg.lstsq(terms, sheet)[0]
    left = np.sum((sheet - terms @ found) ** 2, axis=0)
    explained = np.sum((sheet - linear @ np.linalg.lstsq(linear, sheet)[0]) ** 2, axis=0) - left
    by_chance = 3 * left * len(i) / (len(terms) - len(found))  # Draws are not independent.
    found = found[: len(i)] * np.clip(1 - by_chance / np.maximum(explained, 1e-300), 0, 1)
    result = np.zeros((size, size, sheet.shape[1]))
    result[i, j, size:] = found[:, size:] / 2
    return result + result.swapaxes(0, 1)


def _spread(values: Array) -> Array:
    """The covariance. The mode's own, which is round, counts for as much as some draws."""
    trust = len(values) / (len(values) + 2 * values.shape[1])
    return trust * np.atleast_2d(np.cov(values.T)) + (1 - trust) * np.eye(values.shape[1])


def _power(matrix: Array, exponent: float) -> Array:
    strengths, axes = np.linalg.eigh(matrix)
    return axes * strengths**exponent @ axes.T
