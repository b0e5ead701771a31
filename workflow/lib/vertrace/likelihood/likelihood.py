"""ln L = Σ ln density − expected count."""

import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from vertrace.arrays import Array, Indices
from vertrace.errors import InputError
from vertrace.likelihood import compression, trials
from vertrace.likelihood.counts import count_terms
from vertrace.likelihood.direct import DirectQuadrature, ExactDistances
from vertrace.likelihood.gauss_hermite import GaussHermite
from vertrace.likelihood.interpolated import Interpolated
from vertrace.likelihood.kernels import Kernels
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model
from vertrace.parallel import available_threads, single_threaded_blas, thread_map
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

_SMALLEST_COMPRESSED = 5000
_CHUNK = 4096


class Integrator(Protocol):
    def __call__(self, galaxy: Galaxy, careful: bool = True) -> Array:
        """ln of the model's integral against each kernel, as (rows of parameters, kernels)."""


Builder = Callable[[Model, Kernels], Integrator]


class Likelihood:
    """`theta` holds natural values in the order of `model.names`, as one row or many.

    `selection=None` means a complete sample. `integrator` is "fast", "quadrature" or
    "gauss_hermite". With `compress`, the fast path sums a large sample over a weighted subset.
    `faint_cut_sigmas=k` says that stars with ϖ − kσ beyond M_G = 12 were removed.
    """

    def __init__(
        self,
        model: Model,
        stars: Stars,
        footprint: Footprint,
        selection: Selection | None = None,
        *,
        integrator: str = "fast",
        hermite_nodes: int = 11,
        compress: bool = True,
        faint_cut_sigmas: float | None = None,
        threads: int | None = None,
    ) -> None:
        builders: dict[str, Builder] = {
            "fast": Interpolated,
            "quadrature": DirectQuadrature,
            "gauss_hermite": partial(GaussHermite, nodes=hermite_nodes),
        }
        if integrator not in builders:
            raise InputError(f"integrator is {integrator!r}; use one of {', '.join(builders)}")
        if len(stars) == 0 or not stars.sin_b.all():
            raise InputError("the likelihood needs at least one star, and none at b = 0")
        self.model, self.stars = model, stars
        self.footprint, self.selection = footprint, selection
        self.faint_cut_sigmas = faint_cut_sigmas
        self.threads = threads or available_threads()
        self.options = {
            "integrator": integrator,
            "hermite_nodes": hermite_nodes,
            "compress": compress,
            "faint_cut_sigmas": faint_cut_sigmas,
        }
        self._compress = compress and integrator == "fast" and len(stars) >= _SMALLEST_COMPRESSED
        self._near: Array | None = None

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

        if selection is not None:
            self._count_kernels, self._count_weights = count_terms(
                footprint, selection, self._kernels, faint_cut_sigmas
            )
            build: Builder = DirectQuadrature if integrator == "quadrature" else Interpolated
            self._count_integrator = build(model, self._count_kernels)

    def __call__(self, theta: ArrayLike) -> Array:
        """−∞ where the parameters describe no possible Galaxy."""
        return _shaped_like(theta, self.evaluate(self.model.as_rows(theta)))

    def per_star(self, theta: ArrayLike) -> Array:
        """ln density without the selection: per sr, per magnitude, and per kpc or per mas."""
        return _shaped_like(theta, self._all_stars(self.model.at(theta), self._build))

    def expected_count(self, theta: ArrayLike) -> Array:
        return _shaped_like(theta, self._count(self.model.at(theta)))

    def gradient(self, theta: ArrayLike) -> Array:
        """∂ ln L / ∂ theta, by central differences that share one pass through the matrices."""
        rows = self.model.as_rows(theta)
        steps = 1e-5 * np.maximum(np.abs(rows), 1e-3)
        shifts = steps[:, :, None] * np.eye(rows.shape[1])
        points = rows[:, None] + np.stack([shifts, -shifts])
        above, below = self.evaluate(points.reshape(-1, rows.shape[1])).reshape(2, *rows.shape)
        return _shaped_like(theta, (above - below) / (2 * steps))

    def evaluate(self, rows: Array, careful: bool = True) -> Array:
        """Unless `careful`, do not fall back on quadrature where the fast path fails."""
        integrator, weights = self._summed_stars

        def batch(part: Array) -> Array:
            with np.errstate(all="ignore"):
                galaxy = self.model.at(part)
                own, counting = np.hsplit(integrator(galaxy, careful), [len(weights)])
                if counting.size:
                    count = np.exp(counting) @ self._count_weights
                else:
                    count = self._count(galaxy, careful)
                total = own @ weights + self._total_constant - count
            return np.where(np.isnan(total), -np.inf, total)

        size = max(1, min(32, 4_000_000 // len(weights)))
        n_parts = -(-len(rows) // size)
        parts = [rows] if n_parts == 1 else np.array_split(rows, n_parts)
        return np.concatenate(thread_map(batch, parts, self.threads))

    def error_at(self, theta: ArrayLike) -> float:
        """ln L as computed here, less its value by direct quadrature over every star."""
        galaxy = self.model.at(theta)
        exact = self._build is ExactDistances
        direct = self._all_stars(galaxy, ExactDistances if exact else DirectQuadrature).sum()
        if self.selection is None:
            direct -= galaxy.weights.sum()
        else:
            terms = DirectQuadrature(self.model, self._count_kernels)(galaxy)[0]
            direct -= np.exp(terms) @ self._count_weights
        return float(self.evaluate(self.model.as_rows(theta))[0] - direct)

    def focus(self, theta: Array | None) -> None:
        """Choose the weighted subset anew: for parameters near `theta`, or for all likely ones."""
        if self._compress and not (theta is None and self._near is None):
            self._near = theta
            self.__dict__.pop("_summed_stars", None)

    def plausible(self, rng: np.random.Generator, size: int) -> Array:
        """Fitted coordinates spread over what a Galaxy might have. The first row is central."""
        x = trials.plausible_shapes(self.model, rng, size)
        galaxy = self.model.at(self.model.to_natural(x[0]))
        seen = [self._count(galaxy.only(i))[0] / w for i, w in enumerate(galaxy.weights[0])]
        return trials.share_out(self.model, x, rng, np.array(seen), len(self.stars))

    def fingerprint(self) -> str:
        """A digest of everything that ln L depends on."""
        digest = hashlib.sha256(repr((self.model, self.footprint, self.options)).encode())
        arrays = list(self.stars.columns().values())
        if self.selection is not None:
            arrays += [self.selection.g_edges, self.selection.probability]
        # A user's profile can change while its name stays, so its values count too.
        x = self.model.draw_prior(np.random.default_rng(0), 3)
        with np.errstate(all="ignore"):
            probe = self.model.at(self.model.to_natural(x)).log_counts(np.linspace(-5, 6, 23))
            arrays.append(probe.astype(np.float32))
        for array in arrays:
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    def _count(self, galaxy: Galaxy, careful: bool = True) -> Array:
        if self.selection is None:
            return galaxy.weights.sum(axis=1)
        return np.exp(self._count_integrator(galaxy, careful)) @ self._count_weights

    def _all_stars(self, galaxy: Galaxy, build: Builder) -> Array:
        order = np.argsort(self._kernels.modulus, kind="stable")
        result = np.empty((len(galaxy.weights), len(order)))

        def fill(stars: Indices) -> None:
            result[:, stars] = build(self.model, self._kernels[stars])(galaxy)

        with single_threaded_blas():
            thread_map(fill, np.array_split(order, -(-len(order) // _CHUNK)), self.threads)
        return result + self._log_constant

    @cached_property
    def _summed_stars(self) -> tuple[Integrator, Array]:
        kernels, weights = self._kernels, np.ones(len(self.stars))
        with single_threaded_blas():
            if self._compress:
                chosen, weights = self._compressed()
                kernels = kernels[chosen]
            if self.selection is not None and self._build is Interpolated:
                kernels = Kernels.join([kernels, self._count_kernels])  # one pass serves both
            return self._build(self.model, kernels), weights

    def _compressed(self) -> tuple[Indices, Array]:
        rng = np.random.default_rng(0)  # The subset belongs to the likelihood, not to a fit's seed.
        size = compression.FITTED_TRIALS + compression.HELD_TRIALS
        if self._near is None:
            x = self.plausible(rng, size)
        else:
            x = trials.around(self.model, self.model.to_fitted(self._near), rng, size)
        x = np.resize(x[self.model.possible(x)], x.shape)
        galaxy = self.model.at(self.model.to_natural(x))

        kernels = self._kernels
        nearness = MAG_PER_LOG * np.log(np.maximum(kernels.parallax, 0) + kernels.error)
        coordinates = np.column_stack([1.5 * nearness, kernels.modulus + nearness])

        def log_densities(stars: Indices) -> Array:
            return self._build(self.model, kernels[stars])(galaxy, careful=False)

        return compression.compress(coordinates, log_densities, self.threads)


def _shaped_like(theta: ArrayLike, result: Array) -> Array:
    return result[0] if np.ndim(theta) == 1 else result
