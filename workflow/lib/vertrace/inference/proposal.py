"""A proposal that follows the posterior's shape, and emcee moves built on it."""

from functools import partial
from typing import Any, Protocol

import emcee
import numpy as np
from scipy.special import expit, logit

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.inference.diagnostics import presses_on
from vertrace.inference.student import DEGREES, Mixture, Random


class Shear(Protocol):
    """A hint of a density's shape: a map that keeps volumes, and makes it more like a Gaussian."""

    #: The axes that are logits of a bounded parameter.
    logits: Indices

    def sheared(self, x: Array, /) -> Array:
        """At each row."""

    def unsheared(self, y: Array, /) -> Array:
        """The reverse of `sheared`."""


class Proposal:
    """Student-t distributions fitted to samples x, after two changes that straighten them.

    One is a `Shear`. The other undoes some logits: a parameter near its prior's
    edge has a long tail as a logit, but is nearly a cut Gaussian in its natural units.
    """

    def __init__(self, shear: Shear, x: Array) -> None:
        x, self._shear = x[:: 1 + len(x) // 20_000], shear
        sheared = shear.sheared(x)
        self._natural = _better_unwrapped(sheared, shear.logits.tolist())
        y = np.where(self._natural, expit(x), sheared)
        self._centre, self._width = y.mean(axis=0), y.std(axis=0) + 1e-12
        self._mixture = Mixture.fitted_to((y - self._centre) / self._width)

    def move(self, stride: float) -> Any:
        """With a stride of 1 the proposal is independent of the walker; shorter ones stay near."""
        return emcee.moves.MHMove(partial(self._propose, stride))

    def draw(self, rng: Random, size: int) -> Array:
        """NaN for a draw beyond a prior's edge."""
        return self._from_straight(self._mixture.draw(rng, size))

    def log_density(self, x: Array) -> Array:
        """Normalised, per unit of x."""
        log_straight = self._mixture.log_density(self._to_straight(x))
        return log_straight + self._log_jacobian(x) - np.log(self._width).sum()

    def _propose(self, stride: float, x: Array, rng: Random) -> tuple[Array, Array]:
        y, whole = self._to_straight(x), self._mixture.parts[0]
        if stride == 1:
            new_y, log_density = self._mixture.draw(rng, len(y)), self._mixture.log_density
        else:
            new_y, log_density = _crank_nicolson(whole, y, stride, rng), whole.logpdf
        new_x = self._from_straight(new_y)
        ratio = (
            log_density(y) - log_density(new_y) + self._log_jacobian(x) - self._log_jacobian(new_x)
        )
        possible = np.isfinite(new_x).all(axis=1)
        return np.where(np.reshape(possible, (-1, 1)), new_x, x), np.where(possible, ratio, -np.inf)

    def _to_straight(self, x: Array) -> Array:
        y = np.where(self._natural, expit(x), self._shear.sheared(x))
        return (y - self._centre) / self._width

    def _from_straight(self, y: Array) -> Array:
        y = self._centre + self._width * y
        return self._shear.unsheared(np.where(self._natural, logit(y), y))

    def _log_jacobian(self, x: Array) -> Array:
        # A shear's Jacobian is 1.
        return _log_slope(x[:, self._natural]).sum(axis=1)


def _crank_nicolson(student: Any, y: Array, stride: float, rng: Random) -> Array:
    """A step that is reversible with respect to a Student-t (Cotter et al. 2013, Stat. Sci. 28)."""
    offset, root = y - student.loc, np.linalg.cholesky(student.shape)
    radius_squared = np.sum(np.linalg.solve(root, offset.T) ** 2, axis=0)
    variance = (DEGREES + radius_squared) / rng.chisquare(DEGREES + y.shape[1], len(y))
    noise = np.sqrt(variance)[:, None] * rng.standard_normal(y.shape) @ root.T
    return student.loc + np.sqrt(1 - stride**2) * offset + stride * noise


def _better_unwrapped(x: Array, candidates: list[int]) -> Mask:
    """Which logits to undo, so that a Gaussian fits the samples best."""
    size = x.shape[1]
    covariance = np.cov(np.hstack([x, expit(x)]).T)
    log_jacobian = _log_slope(x).mean(axis=0)

    def score(natural: Mask) -> float:
        chosen = np.arange(size) + size * natural
        return log_jacobian @ natural - np.linalg.slogdet(covariance[np.ix_(chosen, chosen)])[1] / 2

    # Whatever the score, a logit's long tail at an edge would be visited too seldom.
    at_edge = np.array([presses_on(0, share) or presses_on(1, share) for share in expit(x).T])
    natural = at_edge & np.isin(np.arange(size), candidates)
    for i in 2 * [i for i in candidates if not at_edge[i]]:
        natural = max(natural, natural ^ (np.arange(size) == i), key=score)
    return natural


def _log_slope(x: Array) -> Array:
    """Of the logistic function."""
    return x - 2 * np.logaddexp(0, x)
