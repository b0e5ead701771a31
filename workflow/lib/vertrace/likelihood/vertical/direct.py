"""Integrals taken afresh for each set of parameters: slow, and right everywhere."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace.likelihood.vertical.kernels import Kernels, build_rule, height_edges
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model


class ExactDistances:
    """No integral is needed."""

    def __init__(self, model: Model, kernels: Kernels) -> None:
        self._log_z = -np.log(kernels.parallax)
        self._magnitude = kernels.modulus - MAG_PER_LOG * self._log_z

    def __call__(self, galaxy: Galaxy, refine: bool = True) -> Array:
        """ln of the integral for each row of parameters and each kernel."""
        step = max(1, 50_000 // len(galaxy.weights))  # to stay in the processor's cache
        parts = [
            galaxy.log_density(self._log_z[i : i + step], self._magnitude[i : i + step])
            for i in range(0, len(self._log_z), step)
        ]
        return np.hstack(parts)


class DirectQuadrature:
    """Composite Gauss-Legendre, with the model evaluated at every node."""

    def __init__(self, model: Model, kernels: Kernels) -> None:
        self._model, self._kernels = model, kernels

    def __call__(self, galaxy: Galaxy, refine: bool = True) -> Array:
        """ln of the integral for each row of parameters and each kernel."""
        step = max(1, 512 // len(galaxy.weights))
        starts = range(0, len(self._kernels), step)
        return np.hstack([self._integrate(galaxy, self._kernels[i : i + step]) for i in starts])

    def _integrate(self, galaxy: Galaxy, kernels: Kernels) -> Array:
        order = 12
        rule = build_rule(kernels, height_edges(self._model, kernels), galaxy.edges, order)
        star, log_z = np.repeat(rule.star, order), rule.log_z.ravel()
        terms = galaxy.log_density(log_z, kernels.modulus[star] - MAG_PER_LOG * log_z)
        first = np.searchsorted(star, np.arange(len(kernels)))
        peak = np.maximum(np.maximum.reduceat(terms, first, axis=1), -1e300)
        total = np.add.reduceat(np.exp(terms - peak[:, star]) * rule.weight.ravel(), first, axis=1)
        with np.errstate(divide="ignore"):
            return np.log(total) + peak + rule.log_scale
