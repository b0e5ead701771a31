"""A model at given parameter values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.model import log_linear
from vertrace.model.component import TRAITS
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.model.profiles import Profile

#: Magnitudes of distance modulus per unit of ln distance.
MAG_PER_LOG = 5 / np.log(10)

_POSITIVE = ("parallax.error_scale", "quasars.density", "quasars.slope", "lumpiness.scatter")


@dataclass(frozen=True)
class Galaxy:
    """Arrays run over (rows of parameters, components, ...)."""

    #: Each component's `w`, or its `density`.
    weights: Array
    #: Each component's `Profile` or `Density`, with a column of values for each parameter.
    profiles: Sequence[tuple[Any, dict[str, Array]]]
    #: The edges of all the components' luminosity functions together.
    edges: Array
    intercept: Array
    slope: Array
    #: The values of "sun.height", "parallax.offset" and the like, for each row.
    observer: Mapping[str, Array]
    #: The values of each trait's parameters, such as those of "colour", along the last axis.
    traits: Mapping[str, Array]

    def rows(self, at: Indices) -> "Galaxy":
        """Some of the rows of parameters."""
        profiles = [(p, {k: v[at] for k, v in values.items()}) for p, values in self.profiles]
        pieces = self.edges, self.intercept[at], self.slope[at]
        observer = {name: values[at] for name, values in self.observer.items()}
        traits = {key: values[at] for key, values in self.traits.items()}
        return Galaxy(self.weights[at], profiles, *pieces, observer, traits)

    def profile_at(self, component: int, row: int = 0) -> tuple[Any, dict[str, Any]]:
        """A component's profile, and the values of its parameters in one row."""
        profile, columns = self.profiles[component]
        return profile, {name: column[row, 0] for name, column in columns.items()}

    def only(self, component: int) -> "Galaxy":
        """With one component alone."""
        at = slice(component, component + 1)
        return replace(
            self,
            weights=self.weights[:, at],
            profiles=self.profiles[at],
            intercept=self.intercept[:, at],
            slope=self.slope[:, at],
            traits={key: values[:, at] for key, values in self.traits.items()},
        )

    def possible(self) -> Mask:
        """False for a row with a NaN, a negative weight, or a profile or φ that has no norm."""
        near = np.array([-5.0])
        with np.errstate(all="ignore"):
            probes = [np.log(self.weights), self.log_luminosity(np.array([-5.0, 5.0])).sum(axis=2)]
            for profile, values in self.profiles:
                if isinstance(profile, Profile):
                    probes.append(profile.log_pdf(near, **values))
                else:
                    probes.append(profile.log_density(near, near, near, **values))
            signs = [np.log(self.observer.get(name, 1)) for name in _POSITIVE]
            normed = ~np.isnan(sum(np.sum(probe, axis=-1) for probe in probes) + sum(signs))
            for key, trait in self.traits.items():
                normed &= TRAITS[key].possible(trait).all(axis=1)
            return normed & np.isfinite(sum(self.observer.values()))

    def stars_per_counted(self) -> Array:
        """The integral of each φ, which exceeds 1 if it goes on past M_G = 12."""
        if self.edges[-1] == FAINT_LIMIT:
            return np.ones_like(self.weights)
        return np.exp(log_linear.log_masses(self.edges, self.intercept, self.slope)).sum(axis=2)

    def log_counts(self, log_z: Array) -> Array:
        """ln of the number of stars in the footprint per unit of ln z, for the paper's kind."""
        result = np.empty((*self.weights.shape, len(log_z)))
        for index, (profile, values) in enumerate(self.profiles):
            result[:, index] = profile.log_pdf(log_z, **values)
        result += np.log(self.weights)[..., None]
        return result

    def log_luminosity(self, magnitude: Array) -> Array:
        """ln φ at each absolute magnitude."""
        piece = np.minimum(np.searchsorted(self.edges, magnitude), len(self.edges) - 1) - 1
        result = np.take(self.slope, piece, axis=-1)
        result *= magnitude
        result += np.take(self.intercept, piece, axis=-1)
        result[..., magnitude > self.edges[-1]] = -np.inf
        return result

    def log_density(self, log_z: Array, magnitude: Array) -> Array:
        """ln of the number of stars of all components per unit of ln z and of M_G."""
        terms = self.log_counts(log_z)
        terms += self.log_luminosity(magnitude)
        peak = terms.max(axis=1)
        terms -= np.maximum(peak, -1e300)[:, None]
        # Underflow is slow, and such terms do not count.
        return peak + np.log(np.exp(np.maximum(terms, -100, out=terms), out=terms).sum(axis=1))
