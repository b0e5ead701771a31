"""What every observable gives: the density of a measurement, and a draw of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.forward.chain_rule import ChainRule
from vertrace.model.galaxy import Galaxy
from vertrace.model.model import Model
from vertrace.stars import Stars, distance_modulus
from vertrace.survey.dust import Dust

#: The parallax, its error and the traits' columns of `Stars`, with one value for each source.
Measured = Mapping[str, Array]
#: Carries ∂f by some result back to ∂f/∂θ.
Backpropagate = Callable[[Array], Array]


class Distinct:
    """The distinct values of an array, so that a function of them is computed once for each."""

    def __init__(self, array: Array) -> None:
        self.values, self._place, counts = np.unique(array, return_inverse=True, return_counts=True)
        self._starts = np.cumsum(counts) - counts
        in_order = np.all(array[1:] >= array[:-1])
        self._order = slice(None) if in_order else np.argsort(self._place)

    def spread(self, table: Array) -> Array:
        """From a last axis of the `values` to one of the whole array."""
        return np.take(table, self._place, axis=-1, mode="clip")

    def summed(self, terms: Array) -> Array:
        """The transpose of `spread`."""
        return np.add.reduceat(terms[..., self._order], self._starts, axis=-1)


@dataclass(frozen=True)
class Sources:
    """What is true of some sources, or might be. Each array has the shape (sources,).

    In a fit, one star is many sources: one at each distance that it might have.
    """

    #: In degrees.
    l: Array
    b: Array
    g: Array
    #: In kpc. It is infinite for a quasar.
    distance: Array
    #: A_G.
    extinction: Array

    def __len__(self) -> int:
        return len(self.g)

    def __getitem__(self, which: Indices | Mask | slice) -> "Sources":
        return Sources(*(column[which] for column in self.columns()))

    def columns(self) -> list[Array]:
        """The arrays, in their order."""
        return [self.l, self.b, self.g, self.distance, self.extinction]

    @cached_property
    def is_quasar(self) -> Mask:
        """Which of them are."""
        return np.isinf(self.distance)

    @cached_property
    def absolute_magnitude(self) -> Array:
        """M_G. That of a quasar is +∞."""
        magnitude = self.g - self.extinction - distance_modulus(self.distance)
        return np.where(self.is_quasar, np.inf, magnitude)

    @cached_property
    def magnitudes(self) -> Distinct:
        """Those M_G, which may differ by rounding alone."""
        return Distinct(self.absolute_magnitude.round(11))


class Observable(ABC):
    """One kind of measurement, of some sources whose true state is given.

    Each `galaxy` has one row of parameters, and may have only some of the model's components.
    Results are by (component, source), as any of those may hold a source, and an axis along which
    they do not change may have the length 1. For a quasar, that of the first component is used.

    Parameters
    ----------
    measured : mapping
        What was measured of each source. A draw keeps any errors that it has.
    precision : type
        The least that its large arrays need. Single precision halves their time.
    """

    #: The key in `Galaxy.traits` that it needs. A model without that trait lacks this observable.
    trait: ClassVar[str | None] = None

    def __init__(
        self,
        model: Model,
        sources: Sources,
        dust: Dust | None,
        measured: Measured | None = None,
        precision: type = np.float64,
    ) -> None:
        self.model, self.sources, self.dust = model, sources, dust
        self.measured, self.precision = measured or {}, precision

    @abstractmethod
    def log_density(self, galaxy: Galaxy) -> Array:
        """ln p(measurement | source), by (component, source). It is 0 where there is none."""

    @abstractmethod
    def draw(self, galaxy: Galaxy, component: Indices, rng: np.random.Generator) -> Measured:
        """A measurement of each source, which belongs to that `component`."""

    def with_gradient(self, chain: ChainRule) -> tuple[Array, Backpropagate]:
        """`log_density` at `chain.galaxy`, and the way back from it.

        By default that takes finite differences in the parameters of its `trait`, and in no others.
        """
        centre = self.log_density(chain.galaxy)
        return centre, partial(self._by_differences, chain, centre)

    def parameters(self, galaxy: Galaxy) -> dict[str, Array]:
        """The values of its trait's parameters by name, in their order, each (component, 1)."""
        assert self.trait is not None
        names = next(iter(self.model.components.values())).traits[self.trait].parameters
        return dict(zip(names, galaxy.traits[self.trait][0].T[..., None], strict=True))

    def rounded(self, array: Array) -> Array:
        """In its `precision`."""
        return np.ascontiguousarray(array, self.precision)

    def _by_differences(self, chain: ChainRule, centre: Array, d_log_density: Array) -> Array:
        assert self.trait is not None
        galaxy, values = chain.galaxy, chain.galaxy.traits[self.trait]
        steps, result = 1e-7 * np.maximum(np.abs(values[0]), 0.01), np.empty(values.shape[1:])
        for i, along in enumerate(np.eye(values.shape[2])):  # in all components at once
            moved = replace(galaxy, traits={**galaxy.traits, self.trait: values + steps * along})
            change = self.log_density(moved) - centre
            result[:, i] = np.sum(d_log_density * change, axis=1, where=d_log_density != 0)
        return chain.through_trait(self.trait, result / steps)


class Unbinned(Observable):
    """An observable that the likelihood's bins do not hold, and on which no selection depends.

    A fit takes it star by star, as a further factor. A prediction takes bins of its `axes`.
    """

    #: The unit of each column of `Stars` in which a prediction can have bins.
    axes: ClassVar[Mapping[str, str]]

    @abstractmethod
    def probability(self, galaxy: Galaxy, edges: Mapping[str, Array]) -> Array:
        """That of a measurement in each bin, by (component, source, a bin of each of the `axes`).

        `edges` has those of each axis. The first and last may be infinite. It is for a source that
        has such a measurement, with the usual errors, so over all values it sums to 1.
        """

    def alike(self) -> Array:
        """A row for each source. A prediction lets one stand for all whose rows are the same."""
        return np.column_stack(self.sources.columns())


def measurements_of(model: Model, stars: Stars) -> Measured:
    """Those that a model's observables read. They are NaN in a trait that the stars lack."""
    unmeasured = {name: np.full(len(stars), np.nan) for name in model.trait_measurements}
    wanted = ("parallax", "parallax_error", *unmeasured)
    return {name: value for name, value in (unmeasured | stars.columns()).items() if name in wanted}


def dither_of(stars: Stars, seed: int) -> Array:
    """A standard normal number for each star, which does not depend on the stars' order."""
    noise = np.empty(len(stars))
    order = np.argsort(stars.g + 1e-7 * stars.l)
    noise[order] = np.random.default_rng(seed).standard_normal(len(stars))
    return noise
