"""Multivariate Student-t distributions fitted to samples, alone and in a mixture."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, softmax

from vertrace._util.arrays import Array

Random = np.random.Generator | np.random.RandomState


@dataclass(frozen=True)
class Student:
    """One distribution."""

    centre: Array
    #: Lower triangular.
    scale: Array
    degrees: float = 8

    @classmethod
    def fitted_to(cls, samples: Array, weights: Array | None = None) -> "Student":
        """With the samples' mean, and nearly their covariance."""
        covariance = np.atleast_2d(np.cov(samples.T, aweights=weights, ddof=0))
        ridge = np.diag(1e-7 * np.diag(covariance) + 1e-8 * samples.var(axis=0) + 1e-24)
        centre = np.average(samples, axis=0, weights=weights)
        return cls(centre, np.linalg.cholesky(0.9 * covariance + ridge))

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.scale).T

    def _radius_squared(self, x: Array) -> Array:
        white = (x - self.centre) @ self._whitening
        return np.einsum("ij,ij->i", white, white)

    def log_density(self, x: Array) -> Array:
        """Normalised, for each row."""
        nu, size = self.degrees, len(self.centre)
        norm = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        norm -= np.log(np.diag(self.scale)).sum()
        return norm - (nu + size) / 2 * np.log1p(self._radius_squared(x) / nu)

    def draw(self, rng: Random, size: int) -> Array:
        """Independent draws."""
        return self.centre + self._noise(rng, self.degrees / rng.chisquare(self.degrees, size))

    def step(self, x: Array, stride: float, rng: Random) -> Array:
        """A Crank-Nicolson step, which is reversible with respect to this distribution."""
        chi_squared = rng.chisquare(self.degrees + x.shape[1], len(x))
        noise = self._noise(rng, (self.degrees + self._radius_squared(x)) / chi_squared)
        return self.centre + np.sqrt(1 - stride**2) * (x - self.centre) + stride * noise

    def _noise(self, rng: Random, variance: Array) -> Array:
        normal = rng.standard_normal((len(variance), len(self.centre)))
        return np.sqrt(variance)[:, None] * (normal @ self.scale.T)


@dataclass(frozen=True)
class Mixture:
    """Several distributions, each with its share."""

    parts: list[Student]
    shares: Array

    @classmethod
    def fitted_to(cls, samples: Array, whole: Student) -> "Mixture":
        """By expectation-maximisation, with as many parts as the samples can bear.

        `whole` keeps a share, so that no region that the samples barely reached is left out.
        """
        n_parts = min(8, len(samples) // (200 * samples.shape[1]))
        if n_parts < 2:
            return cls([whole], np.ones(1))
        # A posterior that is not Gaussian is mostly so along its most skewed coordinate.
        white = (samples - whole.centre) / (samples.std(axis=0) + 1e-300)
        along = white[:, np.abs(np.mean(white**3, axis=0)).argmax()]
        belonging = np.eye(n_parts)[:, np.argsort(np.argsort(along)) * n_parts // len(along)]
        for _ in range(12):
            belonging = belonging[belonging.sum(axis=1) > 20 * samples.shape[1]]
            parts = [Student.fitted_to(samples, weights) for weights in belonging]
            mixture = cls(parts, belonging.sum(axis=1) / belonging.sum())
            belonging = softmax(mixture._log_terms(samples), axis=0)
        return cls([whole, *parts], np.append(0.15, 0.85 * mixture.shares))

    def log_density(self, x: Array) -> Array:
        """Normalised, for each row."""
        return np.logaddexp.reduce(self._log_terms(x), axis=0)

    def draw(self, rng: Random, size: int) -> Array:
        """Independent draws."""
        counts = rng.multinomial(size, self.shares)
        draws = [part.draw(rng, count) for part, count in zip(self.parts, counts, strict=True)]
        return np.vstack(draws)[rng.permutation(size)]

    def _log_terms(self, x: Array) -> Array:
        return np.log(self.shares)[:, None] + [part.log_density(x) for part in self.parts]
