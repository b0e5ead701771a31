"""The whole likelihood: the stars' Poisson likelihood, times any further factors."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.method import Method


@dataclass(frozen=True)
class Product(Factor):
    """Of factors whose data are independent, or conditional on those of the first."""

    method: Method
    further: Sequence[Factor] = ()

    @property
    def factors(self) -> list[Factor]:
        """All of them."""
        return [self.method, *self.further]

    @override
    def evaluate(self, rows: Array) -> Array:
        return np.sum([factor.evaluate(rows) for factor in self.factors], axis=0)

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        values, gradients = zip(*(f.value_and_gradient(theta) for f in self.factors), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    @override
    def information(self, theta: Array) -> Array:
        return np.sum([factor.information(theta) for factor in self.factors], axis=0)

    @override
    @contextmanager
    def sampling(self, centre: Array, widths: Array) -> Iterator[Callable[[Array], Array]]:
        with ExitStack() as stack:
            terms = [stack.enter_context(f.sampling(centre, widths)) for f in self.factors]
            yield lambda rows: sum(evaluate(rows) for evaluate in terms)  # type: ignore[return-value,misc]

    @override
    def focused(self, theta: Array) -> Self:
        further = [factor.focused(theta) for factor in self.further]
        return replace(self, method=self.method.focused(theta), further=further)

    @override
    def rounded(self) -> Self:
        further = [factor.rounded() for factor in self.further]
        return replace(self, method=self.method.rounded(), further=further)
