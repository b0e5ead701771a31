"""A mixture of multivariate Student-t distributions, fitted to samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_t

from vertrace._util.arrays import Array

Random = np.random.Generator | np.random.RandomState

DEGREES = 8


def fitted_student(samples: Array, weights: Array | None = None) -> Any:
    """SciPy's distribution, with the samples' mean and nearly their covariance."""
    covariance = np.atleast_2d(np.cov(samples.T, aweights=weights, ddof=0))
    shape = 0.9 * covariance + 1e-7 * np.eye(len(covariance))
    return multivariate_t(np.average(samples, axis=0, weights=weights), shape, DEGREES)


@dataclass(frozen=True)
class Mixture:
    """Several distributions, each with its share. Samples should have a variance near 1."""

    parts: list[Any]
    shares: Array

    @classmethod
    def fitted_to(cls, samples: Array) -> "Mixture":
        """By expectation-maximisation, with as many parts as the samples can bear.

        The first part is fitted to all, so that no region that they barely reached is left out.
        """
        whole, n_parts = fitted_student(samples), min(8, len(samples) // (200 * samples.shape[1]))
        if n_parts < 2:
            return cls([whole], np.ones(1))
        # A posterior that is not Gaussian is mostly so along its most skewed coordinate.
        along = samples[:, np.abs(np.mean((samples - whole.loc) ** 3, axis=0)).argmax()]
        belonging = np.eye(n_parts)[:, np.argsort(np.argsort(along)) * n_parts // len(along)]
        for _ in range(12):
            belonging = belonging[belonging.sum(axis=1) > 20 * samples.shape[1]]
            parts = [fitted_student(samples, weights) for weights in belonging]
            mixture = cls(parts, belonging.sum(axis=1) / belonging.sum())
            belonging = softmax(mixture._log_terms(samples), axis=0)
        return cls([whole, *parts], np.append(0.15, 0.85 * mixture.shares))

    def log_density(self, x: Array) -> Array:
        """Normalised, for each row."""
        return np.logaddexp.reduce(self._log_terms(x), axis=0)

    def draw(self, rng: Random, size: int) -> Array:
        """Independent draws."""
        pairs = zip(self.parts, rng.multinomial(size, self.shares), strict=True)
        draws = [np.reshape(part.rvs(count, rng), (count, -1)) for part, count in pairs if count]
        return np.vstack(draws)[rng.permutation(size)]

    def _log_terms(self, x: Array) -> Array:
        return np.log(self.shares)[:, None] + [np.atleast_1d(part.logpdf(x)) for part in self.parts]
