"""Straighten a posterior's curved valleys, so that a Hamiltonian path can run along them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from vertrace._util.arrays import Array

_MOST_SHEARS, _KNOTS = 3, [2, 35, 65, 98]
#: In ln of the volumes that the draws and their gradients fill. Less is not worth a shear.
_LEAST_GAIN = 0.25


@dataclass(frozen=True)
class Shear:
    """Shifts every other coordinate by a spline in `column`. It keeps volumes."""

    column: int
    spline: CubicSpline

    def shift(self, y: Array) -> tuple[Array, Array]:
        """The shift at each row, and its slope. Both go on straight beyond the knots."""
        t = y[:, self.column]
        inside = np.clip(t, *self.spline.x[[0, -1]])
        slope = self.spline(inside, 1)
        return self.spline(inside) + slope * (t - inside)[:, None], slope

    def straighten(self, y: Array, gradient: Array) -> tuple[Array, Array]:
        """Points, and a function's gradient at them, in the straight coordinates."""
        shift, slope = self.shift(y)
        gradient = gradient.copy()
        gradient[:, self.column] += np.sum(slope * gradient, axis=1)
        return y - shift, gradient

    def straight_scale(self, scale: Array) -> Array:
        """A square root of a covariance, without the correlations that this takes out."""
        own = scale[self.column]
        slopes = scale @ own / (own @ own)
        slopes[self.column] = 0
        return scale - np.outer(slopes, own)


def straightened(shears: list[Shear], y: Array, gradient: Array) -> tuple[Array, Array]:
    """Points and gradients after each shear in turn."""
    for shear in shears:
        y, gradient = shear.straighten(y, gradient)
    return y, gradient


def bent(shears: list[Shear], points: Array) -> Array:
    """The reverse, for the points."""
    for shear in reversed(shears):
        points = points + shear.shift(points)[0]
    return points


def learn_shears(y: Array, gradient: Array) -> list[Shear]:
    """Those that make the draws most like a Gaussian's, the best first."""
    shears: list[Shear] = []
    while len(shears) < _MOST_SHEARS and len(np.unique(y, axis=0)) > 1.3 * y.shape[1] + 10:
        trials = [shear for i in range(y.shape[1]) if (shear := _along(i, y, gradient))]
        gains = [_log_volume(y, gradient) - _log_volume(*s.straighten(y, gradient)) for s in trials]
        if not max(gains, default=0) > _LEAST_GAIN:
            break
        shears.append(trials[int(np.argmax(gains))])
        y, gradient = shears[-1].straighten(y, gradient)
    return shears


def _along(column: int, y: Array, gradient: Array) -> Shear | None:
    """Follow the valley's floor. A draw's gradient says how far it lies from that."""
    knots = np.unique(np.percentile(y[:, column], _KNOTS))
    if len(knots) < len(_KNOTS):
        return None
    basis = Shear(column, CubicSpline(knots, np.eye(len(knots)), bc_type="natural")).shift(y)[0]
    others = np.delete(gradient, column, axis=1)
    floor = np.linalg.lstsq(np.hstack([basis, others / others.std(axis=0)]), y)[0][: len(knots)]
    floor[:, column] = 0
    return Shear(column, CubicSpline(knots, floor, bc_type="natural"))


def _log_volume(y: Array, gradient: Array) -> float:
    """It is 0 for a Gaussian, and more for any other shape."""
    return sum(np.linalg.slogdet(np.atleast_2d(np.cov(each.T)))[1] for each in (y, gradient)) / 2
