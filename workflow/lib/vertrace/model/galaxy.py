"""A model at given parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.model.profiles import Profile

#: Magnitudes of distance modulus per unit of ln distance.
MAG_PER_LOG = 5 / np.log(10)


@dataclass(frozen=True)
class Galaxy:
    """Arrays run over (rows of parameters, components, ...)."""

    weights: Array
    profiles: Sequence[tuple[Profile, dict[str, Array]]]
    #: The edges of all the components' luminosity functions together.
    edges: Array
    intercept: Array
    slope: Array

    def rows(self, at: Indices) -> "Galaxy":
        """Some of the rows of parameters."""
        profiles = [(p, {k: v[at] for k, v in values.items()}) for p, values in self.profiles]
        return Galaxy(self.weights[at], profiles, self.edges, self.intercept[at], self.slope[at])

    def only(self, component: int) -> "Galaxy":
        """With one component alone."""
        at = slice(component, component + 1)
        return replace(
            self,
            weights=self.weights[:, at],
            profiles=self.profiles[at],
            intercept=self.intercept[:, at],
            slope=self.slope[:, at],
        )

    def possible(self) -> Mask:
        """False for a row with a negative weight, or a profile or function that has no norm."""
        with np.errstate(all="ignore"):
            probe = self.log_density(np.array([-5.0, -5.0]), np.array([-5.0, 5.0]))
        return np.isnan(probe).sum(axis=1) == 0

    def log_counts(self, log_z: Array) -> Array:
        """ln of the number of stars in the footprint per unit of ln z."""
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
