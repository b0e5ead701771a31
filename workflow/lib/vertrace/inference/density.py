"""All that a sampler or a search knows of a problem: a log density."""

from typing import Protocol

from vertrace._util.arrays import Array


class LogDensity(Protocol):
    """ln of a density, up to a constant. Points have the shape (rows, axes)."""

    def __call__(self, points: Array, /) -> Array:
        """Its value at each row. It may be −∞."""


class SmoothLogDensity(LogDensity, Protocol):
    """One that has a gradient, in coordinates without limits."""

    def value_and_gradient(self, point: Array, /) -> tuple[float, Array]:
        """At one point. They are −∞ and 0 where it has none."""

    def curvature(self, point: Array, /) -> Array:
        """A positive definite matrix that is near minus its Hessian at one point."""
