"""ln L = Σ_i ln f_i − Λ for a plane-parallel model, in which each star can be moved to the pole.

See section 2 of Everall et al. (2022, MNRAS 511, 2390), and docs/likelihood.md.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self

import numpy as np
from typing_extensions import override

from vertrace._util import differences
from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import process_map, single_threaded_blas, thread_map
from vertrace.errors import Caveat, InputError
from vertrace.likelihood import plausible
from vertrace.likelihood.method import Method
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.vertical import compression
from vertrace.likelihood.vertical.counts import count_points, count_terms
from vertrace.likelihood.vertical.direct import DirectQuadrature, ExactDistances
from vertrace.likelihood.vertical.gauss_hermite import GaussHermite
from vertrace.likelihood.vertical.interpolated import Interpolated, steepest_slope
from vertrace.likelihood.vertical.kernels import Kernels
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model

#: The largest acceptable error of ln L at the mode.
TOLERANCE = 0.05

_SMALLEST_COMPRESSED = 5000
_CHUNK = 4096
#: With more imaginary stars than this, the expected count is quicker by its integrals.
_MOST_COUNT_POINTS = 300
#: The error of ln L that a subset may make in each cell: for any Galaxy, and near the mode.
_ERROR_A_STAR, _ERROR_NEAR = 1e-9, 2e-3
_TRIALS = compression.FITTED_TRIALS + compression.HELD_TRIALS
#: In a posterior's σ: the spread of the trials for its own subset, and how far that is used.
_TRIAL_SIGMAS, _TRUSTED_SIGMAS = 3, 8


class Integrator(Protocol):
    """A way to integrate over distance."""

    def __call__(self, galaxy: Galaxy, refine: bool = True) -> Array:
        """ln of the model's integral against each kernel, as (rows of parameters, kernels).

        Unless it may `refine` its rule, it can be less accurate where φ is steep.
        """


Builder = Callable[[Model, Kernels], Integrator]


class _Subset(NamedTuple):
    """Weighted stars that stand for the sample."""

    integrator: Integrator
    weights: Array
    kernels: Kernels
    #: Of the integrator's further kernels, if it has some that give the expected count.
    count_weights: Array | None = None


class Vertical(Method):
    """Star by star, or over a weighted subset that gives the same sum."""

    def __init__(self, problem: Problem) -> None:
        model, stars, footprint = problem.model, problem.stars, problem.footprint
        super().__init__(problem)
        if problem.settings.resolution != 1:
            raise InputError(
                "likelihood.resolution is of cells and shells, which a plane-parallel model does "
                "without; leave it at 1"
            )
        self.threads = problem.threads
        self.selection, integrator = problem.selection, problem.settings.integrator
        builders: dict[str, Builder] = {
            "fast": Interpolated,
            "quadrature": DirectQuadrature,
            "gauss_hermite": partial(GaussHermite, nodes=problem.settings.hermite_nodes),
        }
        large = len(stars) >= _SMALLEST_COMPRESSED
        self._compress = problem.settings.compress and integrator == "fast" and large
        self._near: Array | None = None
        self._errors: dict[bytes, float] = {}

        sin_b = stars.sin_b
        self._log_constant = -np.log(footprint.volume * sin_b**3)
        self._build: Builder = builders[integrator]
        if stars.parallax_error is None:
            error = np.zeros(len(stars))
            self._log_constant += np.log(stars.measured_parallax)
            self._build = ExactDistances
        else:
            error = stars.parallax_error
            self._log_constant -= np.log(np.sqrt(2 * np.pi) * error)
        self._total_constant = float(self._log_constant.sum())
        modulus = stars.g - 10 + 5 * np.log10(sin_b)
        self._kernels = Kernels.of(modulus, stars.measured_parallax / sin_b, error / sin_b)

        if self.selection is not None:
            self._count_kernels, self._count_weights = count_terms(
                footprint, self.selection, self._kernels, problem.faint_cut_sigmas, model.edges[-1]
            )
            build: Builder = DirectQuadrature if integrator == "quadrature" else Interpolated
            self._count_integrator = build(model, self._count_kernels)

    @override
    def per_star(self, rows: Array) -> Array:
        return self._all_stars(self.model.at(rows), self._build)

    @override
    def expected_count(self, rows: Array) -> Array:
        return self._count(self.model.at(rows))

    @override
    def seen(self, theta: Array) -> Array:
        galaxy = self.model.at(theta)
        return np.array([self._count(galaxy.only(i))[0] for i in range(len(galaxy.profiles))])

    @override
    def evaluate(self, rows: Array) -> Array:
        return self._evaluate(self._summed_stars, rows)

    @override
    @contextmanager
    def sampling(self, centre: Array, widths: Array) -> Iterator[Callable[[Array], Array]]:
        """A posterior is so narrow that still fewer stars give the sum there."""
        if not (self._compress and widths.size):
            yield self.evaluate
            return
        prior, wide = self.model.prior, self._summed_stars
        widths = np.minimum(widths, plausible.spreads(self.model) / _TRIAL_SIGMAS)
        offsets = (
            _TRIAL_SIGMAS * widths * np.random.default_rng(0).normal(size=(_TRIALS, len(widths)))
        )
        trials = self._trials(np.clip(centre + offsets, *prior.bounds.T))
        few = self._compressed(wide.kernels, wide.weights, trials, _ERROR_NEAR)
        if self.selection is not None and self._build is ExactDistances:
            # The integrals of the expected count would cost far more than these stars.
            points, count_weights = count_points(
                self.model, self._count_kernels, self._count_weights, trials, _ERROR_NEAR
            )
            if len(points) < _MOST_COUNT_POINTS:
                joined = ExactDistances(self.model, Kernels.join([few.kernels, points]))
                few = few._replace(integrator=joined, count_weights=count_weights)
        ends = prior.to_natural(centre + np.outer([-1, 1], _TRUSTED_SIGMAS * widths))
        low, high = np.sort(ends, axis=0)

        def evaluate(rows: Array) -> Array:
            values, far = self._evaluate(few, rows), ((rows < low) | (rows > high)).any(axis=1)
            if far.any():
                values[far] = self.evaluate(rows[far])
            return values

        yield evaluate

    def _evaluate(self, subset: _Subset, rows: Array) -> Array:
        integrator, weights, _, count_weights = subset

        def batch(part: Array) -> Array:
            with np.errstate(all="ignore"):
                galaxy = self.model.at(part)
                values = integrator(galaxy)
                of_stars, counting = values[:, : len(weights)], values[:, len(weights) :]
                if count_weights is None:
                    count = self._count(galaxy)
                else:
                    count = np.exp(counting) @ count_weights
                total = of_stars @ weights + self._total_constant - count
            return np.where(np.isnan(total), -np.inf, total)

        size = max(1, min(32, 4_000_000 // len(weights)))
        n_parts = -(-len(rows) // size)
        parts = [rows] if n_parts == 1 else np.array_split(rows, n_parts)
        return np.concatenate(
            thread_map(batch, parts, self.threads if n_parts > 2 or len(weights) > 5000 else 1)
        )

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        (integrator, weights, *_), steps = self._summed_stars, self.model.difference_steps(theta)
        if isinstance(integrator, Interpolated) and self.selection is not None:
            galaxy = self.model.at(differences.stencil(theta, steps))
            value, gradient, exact = integrator.value_and_gradient(
                galaxy, steps, weights, -self._count_weights
            )
            if np.isfinite(value + gradient.sum()):
                value = value + self._total_constant if exact else self.evaluate(theta[None])[0]
                return value, gradient
        gradient = differences.central_differences(self.evaluate, theta, 100 * steps)
        return self.evaluate(theta[None])[0], gradient

    @override
    def information(self, theta: Array) -> Array:
        (integrator, weights, *_), steps = self._summed_stars, self.model.difference_steps(theta)
        log_densities = integrator(self.model.at(differences.stencil(theta, steps)), False)
        scores = differences.slopes(log_densities[:, : len(weights)], steps)
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        return scores * weights @ scores.T

    def tractable(self, rows: Array) -> Array:
        """Which rows, though drawn from the whole prior, a search for the mode can start from."""
        return np.abs(self.model.at(rows).slope).max(axis=(1, 2)) < steepest_slope(self.model)

    @override
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        if theta.tobytes() not in self._errors:
            galaxy, exact = self.model.at(theta), self._build is ExactDistances
            direct = self._all_stars(galaxy, ExactDistances if exact else DirectQuadrature).sum()
            if self.selection is None:
                direct -= self._count(galaxy)[0]
            else:
                terms = DirectQuadrature(self.model, self._count_kernels)(galaxy)[0]
                direct -= np.exp(terms) @ self._count_weights
            self._errors[theta.tobytes()] = float(self.evaluate(theta[None])[0] - direct)
        return self._errors[theta.tobytes()]

    @override
    def caveats(self, error: float) -> list[Caveat]:
        message = (
            f"At the mode, ln L differs from direct quadrature by {error:.3g}. To be sure of the "
            "result, fit again with likelihood.integrator: quadrature."
        )
        return [] if abs(error) <= TOLERANCE else [Caveat("likelihood_error", message)]

    @override
    def needs_focus(self, theta: Array) -> bool:
        return self._compress and abs(self.error_at(theta)) > TOLERANCE / 2

    @override
    def focused(self, theta: Array) -> Self:
        result = copy.copy(self)
        result._near, result._errors = theta, {}
        vars(result).pop("_summed_stars", None)
        return result

    def _count(self, galaxy: Galaxy) -> Array:
        if self.selection is None:
            return (galaxy.weights * galaxy.stars_per_counted()).sum(axis=1)
        return np.exp(self._count_integrator(galaxy)) @ self._count_weights

    def _all_stars(self, galaxy: Galaxy, build: Builder) -> Array:
        order = np.argsort(self._kernels.modulus, kind="stable")
        result = np.empty((len(galaxy.weights), len(order)))

        def integrate(stars: Indices) -> Array:
            return build(self.model, self._kernels[stars])(galaxy)

        chunks = np.array_split(order, -(-len(order) // _CHUNK))
        with single_threaded_blas():
            result[:, order] = np.hstack(
                process_map(integrate, chunks, self.threads * (len(chunks) > 4))
            )
        return result + self._log_constant

    @cached_property
    def _summed_stars(self) -> _Subset:
        kernels, weights = self._kernels, np.ones(len(self.stars))
        if not self._compress:
            return self._subset(kernels, weights)
        rng = np.random.default_rng(0)  # The subset belongs to the likelihood, not to a fit's seed.
        if self._near is None:
            x = self.plausible(rng, _TRIALS)
        else:
            x = plausible.around(self.model, self.model.prior.to_fitted(self._near), rng, _TRIALS)
        return self._compressed(kernels, weights, self._trials(x), _ERROR_A_STAR * len(weights))

    def _subset(self, kernels: Kernels, weights: Array) -> _Subset:
        counted = self.selection is not None and self._build is Interpolated
        with single_threaded_blas():  # One pass serves the stars and the expected count.
            joined = Kernels.join([kernels, self._count_kernels]) if counted else kernels
            integrator = self._build(self.model, joined)
        return _Subset(integrator, weights, kernels, self._count_weights if counted else None)

    def _trials(self, x: Array) -> Galaxy:
        """As many as x has rows, from those that are possible."""
        return self.model.at(
            self.model.prior.to_natural(np.resize(x[self.model.possible(x)], x.shape))
        )

    def _compressed(
        self, kernels: Kernels, weights: Array, trials: Galaxy, tolerance: float
    ) -> _Subset:
        """A subset that gives the same sum at the `trials`."""
        nearness = MAG_PER_LOG * np.log(np.maximum(kernels.parallax, 0) + kernels.error)
        coordinates = np.column_stack([1.5 * nearness, kernels.modulus + nearness])

        def log_densities(stars: Indices) -> Array:
            return self._build(self.model, kernels[stars])(trials, refine=False)

        with single_threaded_blas():
            chosen, weights = compression.compress(
                coordinates, weights, log_densities, tolerance, self.threads
            )
        return self._subset(kernels[chosen], weights)
