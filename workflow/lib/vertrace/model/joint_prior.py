"""The prior of all free parameters together.

Each prior has a coordinate x in which its parameter θ is fitted: a logit, a logarithm, or θ itself.
Arrays of either have the shape (…, parameters).
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.errors import InputError
from vertrace.model.priors import Dirichlet, LogNormal, LogUniform, Prior

#: Steps in x for a central difference. Each prior acts on its own axis, so all step at once.
_AROUND = np.array([[-1e-5], [0], [1e-5]])


class JointPrior:
    """Independent priors, but for the Dirichlet weights and what isochrones anchor.

    `anchors` are pairs (A, b), as `anchors.py` gives them.
    """

    def __init__(self, priors: Sequence[Prior], anchors: Sequence[tuple[Array, Array]]) -> None:
        self._priors = priors
        #: The limits of x, of shape (parameters, 2).
        self.bounds = np.array([prior.bounds for prior in priors], dtype=float)
        #: Where x is ln |θ|.
        self.logarithmic = np.array(
            [isinstance(p, Dirichlet | LogNormal | LogUniform) for p in priors]
        )
        kinds = [type(prior) for prior in priors]
        by_kind = [
            np.flatnonzero([other is kind for other in kinds]) for kind in dict.fromkeys(kinds)
        ]
        self._by_kind = [
            (columns, _stacked([priors[i] for i in columns.tolist()])) for columns in by_kind
        ]
        self._weights = {i: prior for i, prior in enumerate(priors) if isinstance(prior, Dirichlet)}
        if len({(prior.ln_low, prior.ln_high) for prior in self._weights.values()}) > 1:
            raise InputError(
                "ln_low and ln_high bound the sum of the Dirichlet weights; give all the same ones"
            )
        self._anchored = (
            _Anchored(priors, *map(np.concatenate, zip(*anchors, strict=True))) if anchors else None
        )

    def to_natural(self, x: Array) -> Array:
        """θ at x."""
        return self._each(lambda prior: prior.to_natural, x)

    def to_fitted(self, theta: Array) -> Array:
        """x at θ."""
        return self._each(lambda prior: prior.to_fitted, theta)

    def log_density(self, x: Array) -> Array:
        """Normalised, per unit of x, and without the cut at its limits."""
        terms = self._each(lambda prior: prior.log_density, x)
        if anchored := self._anchored:
            terms[..., anchored.columns] = anchored.log_terms(x)
        total = terms.sum(axis=-1)
        if weights := self._weights:
            total = total + Dirichlet.log_joint(list(weights.values()), x[..., list(weights)])
        return total

    def natural_and_slope(self, x: Array) -> tuple[Array, Array]:
        """θ at one point x, and each dθ/dx."""
        below, theta, above = self.to_natural(x + _AROUND)
        return theta, (above - below) / np.ptp(_AROUND)

    def gradient(self, x: Array) -> Array:
        """That of `log_density` at one point."""
        below, _, above = self._each(lambda prior: prior.log_density, x + _AROUND)
        result = (above - below) / np.ptp(_AROUND)
        if anchored := self._anchored:
            result[anchored.columns] = anchored.gradient(x)
        if weights := self._weights:
            concentration = np.array([prior.a for prior in weights.values()])
            result[list(weights)] += concentration - concentration.sum() * softmax(x[list(weights)])
        return result

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of x."""
        x = np.column_stack([prior.draw(rng, size) for prior in self._priors])
        if weights := self._weights:
            x[:, list(weights)] = Dirichlet.draw_joint(list(weights.values()), rng, size)
        if anchored := self._anchored:
            x[:, anchored.columns] = anchored.draw(rng, size)
        return np.clip(x, *self.bounds.T)

    @cached_property
    def widths(self) -> Array:
        """The standard deviation of each x."""
        return self.draw(np.random.default_rng(0), 2000).std(axis=0)

    @cached_property
    def precision(self) -> Array:
        """The inverse of the covariance of x, of shape (parameters, parameters)."""
        result = np.diag(self.widths**-2)
        if anchored := self._anchored:
            result[np.ix_(anchored.columns, anchored.columns)] = anchored.root @ anchored.root.T
        return result

    def weight_sum(self, x: Array) -> tuple[Array, float, float]:
        """ln of the sum of the Dirichlet weights, and its lower and upper limit."""
        for prior in self._weights.values():
            log_sum = np.logaddexp.reduce(x[..., list(self._weights)], axis=-1)
            return log_sum, prior.ln_low, prior.ln_high
        return np.zeros(x.shape[:-1]), -np.inf, np.inf

    def inside(self, x: Array) -> Mask:
        """Which points lie within the limits."""
        log_sum, low, high = self.weight_sum(x)
        boxed = np.all((x >= self.bounds[:, 0]) & (x <= self.bounds[:, 1]), axis=-1)
        return boxed & (log_sum >= low) & (log_sum <= high)

    def clip(self, x: Array) -> Array:
        """The nearby point that is `inside`."""
        x = np.clip(x, *self.bounds.T)
        log_sum, low, high = self.weight_sum(x)
        shift = np.clip(log_sum, low + 1e-9, high - 1e-9) - log_sum
        x[..., list(self._weights)] += shift[..., None]
        return np.clip(x, *self.bounds.T)

    def _each(self, method: Callable[[Prior], Callable[[Array], Array]], values: Array) -> Array:
        result = np.empty(np.shape(values))
        for columns, prior in self._by_kind:
            result[..., columns] = method(prior)(values[..., columns])
        return result


class _Anchored:
    """The product of some `Normal` priors and exp(−|A x − b|²/2), which is one Gaussian."""

    def __init__(self, priors: Sequence[Any], design: Array, target: Array) -> None:
        self.columns: Indices = np.flatnonzero(design.any(axis=0))
        design = design[:, self.columns]
        mean = np.array([priors[i].mean for i in self.columns.tolist()])
        weight = np.array([priors[i].sigma ** -2.0 for i in self.columns.tolist()])
        precision = design.T @ design + np.diag(weight)
        self.mean = np.linalg.solve(precision, design.T @ target + weight * mean)
        self.root = np.linalg.cholesky(precision)

    def log_terms(self, x: Array) -> Array:
        white = (x[..., self.columns] - self.mean) @ self.root
        return np.log(np.diag(self.root) / np.sqrt(2 * np.pi)) - white**2 / 2

    def gradient(self, x: Array) -> Array:
        return self.root @ ((self.mean - x[self.columns]) @ self.root)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.mean + rng.standard_normal((size, len(self.mean))) @ np.linalg.inv(self.root)


def _stacked(priors: list[Any]) -> Prior:
    """Priors of one kind as one whose numbers are arrays, which is far quicker than a loop."""
    result = copy.copy(priors[0])
    for field in fields(result):
        vars(result)[field.name] = np.array([getattr(p, field.name) for p in priors], dtype=float)
    return result
