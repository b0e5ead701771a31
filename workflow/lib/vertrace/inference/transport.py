"""A map from coordinates z, in which a density is nearly the standard normal, to its own y.

Hamiltonian paths in z can then be long, and take large steps (Hoffman et al. 2019,
arXiv:1903.03704). The map is a linear one, y = centre + scale z, followed by planar flows (Rezende
& Mohamed 2015, arXiv:1505.05770), which we call *bends*:

    y ← y + shift × f(t),    t = direction · y − offset.

As t departs from 0, every parameter follows it along a curve, which straightens a ridge. So does t
itself, which shortens a tail. The Jacobian is 1 + (direction · shift) f′(t).

It is fitted to points and their gradients. In z the gradient should be −z, so it minimises the mean
of |r|², with r = z + ∇ln p. That is the Fisher divergence, as in nutpie (Seyboldt et al.).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from vertrace._util.arrays import Array

#: In σ. A bend is a parabola or a cubic within this, and goes on straight where points are few.
_WIDTH = 1.5
#: For a standard normal t: the mean of the even bend, and the mean slope of the odd one.
_EVEN_MEAN, _ODD_SLOPE = 0.41, 0.73
#: Each sweep adds up to so many bends, and then fits the linear map again.
_SWEEPS, _BENDS_A_SWEEP = 4, 20
#: A bend must gain this many times what it would from noise.
_SIGNIFICANT = 1.4
#: Among so many of the worst axes, the sums and differences of correlated ones are tried too.
_PAIRED, _CORRELATED = 40, 0.3
#: The limit of direction · shift. As |f′| < 1.5, the Jacobian then stays above 0.3.
_STEEPEST = 0.45


def _curve(t: Array, odd: bool) -> tuple[Array, Array, Array]:
    """f, f′ and f″. Near 0 they are like the Hermite polynomials t² − 1 and t³ − 3t."""
    inverse = (1 + (t / _WIDTH) ** 2) ** -0.5
    cube = inverse * inverse * inverse
    if odd:
        return t * (_ODD_SLOPE - inverse), _ODD_SLOPE - cube, 3 / _WIDTH**2 * t * cube * inverse**2
    return _WIDTH**2 * (1 / inverse - 1) - _EVEN_MEAN, t * inverse, cube


class Bend(NamedTuple):
    """One planar flow."""

    direction: Array
    offset: float
    shift: Array
    odd: bool

    def undone(self, y: Array, gradients: Array) -> tuple[Array, Array]:
        """Rows of points before this bend, and the gradients of ln of their density there."""
        steepness, bent = self.direction @ self.shift, y @ self.direction - self.offset
        t = bent.copy()
        for _ in range(12):  # Newton's method
            value, slope, curvature = _curve(t, self.odd)
            t -= (t + steepness * value - bent) / (1 + steepness * slope)
        by_t = slope * (gradients @ self.shift) + steepness * curvature / (1 + steepness * slope)
        return y - np.outer(value, self.shift), gradients + np.outer(by_t, self.direction)


@dataclass(frozen=True)
class Transport:
    """The map. The first of the `bends` is applied last."""

    centre: Array
    scale: Array
    bends: tuple[Bend, ...] = ()

    def at(self, z: Array) -> tuple[Array, float, Callable[[Array], Array]]:
        """y at one point, ln |dy/dz|, and a map from ∂f/∂y to ∂(f + ln |dy/dz|)/∂z."""
        y = self.centre + self.scale @ z
        if not self.bends:
            return y, 0.0, lambda gradient: gradient @ self.scale
        directions, offsets, shifts, kinds, coupling = self._stacked
        values, slopes, curvatures = curves = np.zeros((3, len(kinds)))
        # Each bend's t is that of the straight map, plus what the earlier bends have added.
        for i, straight in enumerate((directions @ y - offsets).tolist()):
            curves[:, i] = _curve(straight + coupling[i].dot(values), kinds[i])
        steepness = coupling.diagonal()
        jacobians = 1 + steepness * slopes

        def backpropagate(gradient: Array) -> Array:
            # ∂f/∂t of each bend takes in that of all later ones: a unit triangular system.
            own = slopes * (shifts @ gradient) + steepness * curvatures / jacobians
            by_t = dtrsv(-(coupling * slopes).T, own, diag=True)
            return (gradient + by_t @ directions) @ self.scale

        return y + values @ shifts, np.log(jacobians).sum(), backpropagate

    @cached_property
    def _stacked(self) -> tuple[Array, Array, Array, list[bool], Array]:
        """The bends' fields, in the order in which they act, and each direction · each shift."""
        directions, offsets, shifts, kinds = map(np.array, zip(*self.bends[::-1], strict=True))
        return directions, offsets, shifts, kinds.tolist(), directions @ shifts.T

    def inverse(self, y: Array) -> Array:
        """z at each row."""
        for bend in self.bends:
            y = bend.undone(y, y)[0]
        return np.linalg.solve(self.scale, (y - self.centre).T).T

    def packed(self) -> Array:
        """As one array, for a checkpoint."""
        rows = [np.column_stack([self.scale, self.centre])]
        rows += [[[*bend.direction, bend.offset], [*bend.shift, bend.odd]] for bend in self.bends]  # type: ignore[misc]
        return np.vstack(rows)

    @classmethod
    def unpacked(cls, packed: Array) -> "Transport":
        """The reverse of `packed`."""
        linear, rest = np.split(packed, [packed.shape[1] - 1])
        pairs = zip(rest[::2], rest[1::2], strict=True)
        bends = tuple(
            Bend(first[:-1], first[-1], second[:-1], second[-1] > 0) for first, second in pairs
        )
        return cls(linear[:, -1].copy(), linear[:, :-1].copy(), bends)

    @classmethod
    def fitted(cls, y: Array, gradients: Array, guess: Array, worth: float) -> "Transport":
        """To rows of points, which are worth so many independent ones.

        `guess` is a first `scale`. It holds the fit where the points are too few.
        """
        fit, bends = _Fit(y, gradients, guess, worth), list[Bend]()
        for _ in range(_SWEEPS):
            before = len(bends)
            for direction, odd in fit.promising():
                bends += fit.bend_along(direction, odd)
            if len(bends) == before:
                break
            fit.fit_linear()
        return cls(fit.centre, fit.scale, tuple(bends))


class _Fit:
    """A greedy fit. Each new bend is undone on the points, and the next fits what it leaves."""

    _z: Array
    _residual: Array
    _misfit: Array
    _weights: Array

    def __init__(self, y: Array, gradients: Array, guess: Array, worth: float) -> None:
        self._y, self._gradients, self._guess, self._worth = y, gradients, guess, worth
        self.centre, self.scale = y.mean(axis=0), guess
        self._whiten()
        self.fit_linear()

    def fit_linear(self) -> None:
        """Σ = scale scaleᵀ solves ΣGΣ = C, for the covariances of the points and gradients."""
        weights, size = self._weights, len(self.centre)
        trust = self._worth / (self._worth + size / 8)
        spread, stiffness = (
            trust * np.cov(rows.T, aweights=weights) + (1 - trust) * np.eye(size)
            for rows in (self._y @ np.linalg.inv(self._guess).T, self._gradients @ self._guess)
        )
        root = _power(stiffness, 0.5)
        self.scale = self._guess @ np.linalg.solve(root, _power(root @ spread @ root, 0.25))
        mean, slope = (np.average(rows, 0, weights) for rows in (self._y, self._gradients))
        self.centre = mean + self.scale @ (slope @ self.scale)
        self._whiten()

    def promising(self) -> list[tuple[Array, bool]]:
        """The directions and kinds of the bends that would gain most."""
        axes = np.diag(1 / np.linalg.norm(self.scale, axis=1))
        misfit = self._weights @ (self._residual @ (axes @ self.scale).T) ** 2
        worst = axes[np.argsort(-misfit)[:_PAIRED]]
        correlation = np.triu((units := worst @ self.scale) @ units.T, 1)
        first, second = (worst[index] for index in np.nonzero(np.abs(correlation) > _CORRELATED))
        directions = np.vstack([axes, first + second, first - second])
        directions /= np.linalg.norm(directions @ self.scale, axis=1, keepdims=True)
        candidates = [(row, False) for row in directions] + [(row, True) for row in axes]
        gains = np.append(self._shifts(directions, False)[1], self._shifts(axes, True)[1])
        return [candidates[i] for i in np.argsort(-gains)[:_BENDS_A_SWEEP] if gains[i] > 0]

    def bend_along(self, direction: Array, odd: bool) -> list[Bend]:
        """The best such bend, which is then undone on the points. Or none, if it does not help."""
        (shift,), (gain,) = self._shifts(direction[None], odd)
        if gain <= 0:
            return []
        bend = Bend(direction, direction @ self.centre, self.scale @ shift, odd)
        y, gradients = bend.undone(self._y, self._gradients)
        # Both have changed along one direction alone, so z and r follow without a matrix product.
        moved = (y - self._y) @ bend.shift / (bend.shift @ bend.shift)
        turned = (gradients - self._gradients) @ direction / (direction @ direction)
        residual = (
            self._residual + np.outer(moved, shift) + np.outer(turned, direction @ self.scale)
        )
        misfit = np.einsum("ij,ij->i", residual, residual)
        if not self._weights @ misfit < self._weights @ self._misfit:
            return []
        self._y, self._gradients, self._z = y, gradients, self._z + np.outer(moved, shift)
        self._residual, self._misfit = residual, misfit
        return [bend]

    def _whiten(self) -> None:
        """z and r, and weights that keep a few wild points from deciding the fit (Huber 1964)."""
        self._z = (self._y - self.centre) @ np.linalg.inv(self.scale).T
        self._residual = self._z + self._gradients @ self.scale
        self._misfit = np.einsum("ij,ij->i", self._residual, self._residual)
        self._weights = np.minimum(
            1, 2 * (np.median(self._misfit) + 1e-12) / (self._misfit + 1e-12)
        )

    def _shifts(self, directions: Array, odd: bool) -> tuple[Array, Array]:
        """By linear least squares: each one's best shift in z, and what it gains beyond noise.

        With u the unit direction in z, a small shift b + βu with b ⊥ u changes r by
        −f b − f′ (z · b) u − β (f + t f′ − f″) u.
        """
        z, residual, weights = self._z, self._residual, self._weights
        units = directions @ self.scale
        t, along = z @ units.T, residual @ units.T  # (point, direction)
        value, slope, curvature = _curve(t, odd)
        repeats = len(z) / self._worth

        pull = (weights[:, None] * value).T @ residual + (weights[:, None] * slope * along).T @ z
        pull -= units * np.sum(pull * units, axis=1, keepdims=True)
        stiffness = weights @ (value**2 + slope**2)
        gain = np.sum(pull**2, axis=1) / stiffness + 1e-300
        scatter = value**2 * self._misfit[:, None] + z.shape[1] * (slope * along) ** 2
        noise = repeats * (weights**2 @ scatter) / stiffness
        across = pull * (np.maximum(1 - noise / gain, 0) / stiffness)[:, None]  # James–Stein

        effect = value + t * slope - curvature
        stiffness = weights @ effect**2
        steepness = np.clip(weights @ (along * effect) / stiffness, -_STEEPEST, _STEEPEST)
        noise_along = repeats * (weights**2 @ (along * effect) ** 2) / stiffness
        gains = (
            gain - _SIGNIFICANT * noise,
            steepness**2 * stiffness - 4 * _SIGNIFICANT * noise_along,
        )
        return across + steepness[:, None] * units, np.sum(np.maximum(gains, 0), axis=0)


def _power(matrix: Array, exponent: float) -> Array:
    strengths, axes = np.linalg.eigh(matrix)
    return axes * strengths**exponent @ axes.T
