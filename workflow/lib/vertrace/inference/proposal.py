"""A proposal that follows the posterior's shape, and emcee moves built on it."""

from functools import partial
from typing import Any

import emcee
import numpy as np
from scipy.special import expit, logit

from vertrace._util.arrays import Array, Mask
from vertrace.inference.diagnostics import presses_on
from vertrace.inference.seen_share import log_seen_share
from vertrace.inference.student import Mixture, Random, Student
from vertrace.likelihood.likelihood import Likelihood
from vertrace.model.priors import Uniform


class Proposal:
    """Student-t distributions fitted to samples, after two changes that straighten them.

    A weight counts stars that are mostly unseen, so it swings with every other parameter; the
    number of stars at the sample's own G does not. And a parameter near its prior's edge has a
    long tail as a logit, but is nearly a cut Gaussian in its natural units.
    """

    def __init__(self, like: Likelihood, x: Array) -> None:
        x = x[:: 1 + len(x) // 20_000]
        self._log_seen = log_seen_share(like)
        sheared = x + self._log_seen(x)
        uniform = [isinstance(prior, Uniform) for prior in like.model.priors.values()]
        self._natural = _better_unwrapped(sheared, np.flatnonzero(uniform).tolist())
        y = np.where(self._natural, expit(x), sheared)
        self._whole = Student.fitted_to(y)
        self._mixture = Mixture.fitted_to(y, self._whole)

    def move(self, stride: float) -> Any:
        """With a stride of 1 the proposal is independent of the walker; shorter ones stay near."""
        return emcee.moves.MHMove(partial(self._propose, stride))

    def draw(self, rng: Random, size: int) -> Array:
        """NaN for a draw beyond a prior's edge."""
        return self._from_straight(self._mixture.draw(rng, size))

    def log_density(self, x: Array) -> Array:
        """Normalised, in the fitted coordinates."""
        return self._mixture.log_density(self._to_straight(x)) + self._log_jacobian(x)

    def _propose(self, stride: float, x: Array, rng: Random) -> tuple[Array, Array]:
        y = self._to_straight(x)
        shape = self._mixture if stride == 1 else self._whole
        new_y = shape.draw(rng, len(y)) if stride == 1 else self._whole.step(y, stride, rng)
        new_x = self._from_straight(new_y)
        ratio = shape.log_density(y) - shape.log_density(new_y)
        ratio += self._log_jacobian(x) - self._log_jacobian(new_x)
        possible = np.isfinite(new_x).all(axis=1)
        return np.where(np.reshape(possible, (-1, 1)), new_x, x), np.where(possible, ratio, -np.inf)

    def _to_straight(self, x: Array) -> Array:
        return np.where(self._natural, expit(x), x + self._log_seen(x))

    def _from_straight(self, y: Array) -> Array:
        x = np.where(self._natural, logit(y), y)
        return x - self._log_seen(x)

    def _log_jacobian(self, x: Array) -> Array:
        # The change of the weights is a shear, whose Jacobian is 1.
        return _log_slope(x[:, self._natural]).sum(axis=1)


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
