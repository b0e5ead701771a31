"""ln L = Σ ln density − expected count."""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from vertrace._util import units
from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import available_threads, single_threaded_blas, thread_map
from vertrace.config.explaining import checked
from vertrace.config.sections import LikelihoodSettings
from vertrace.errors import InputError
from vertrace.likelihood import compression, fingerprint, trials
from vertrace.likelihood.counts import count_terms
from vertrace.likelihood.direct import DirectQuadrature, ExactDistances
from vertrace.likelihood.gauss_hermite import GaussHermite
from vertrace.likelihood.interpolated import Interpolated
from vertrace.likelihood.kernels import Kernels, build_rule, height_edges
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

_SMALLEST_COMPRESSED = 5000
_CHUNK = 4096
_DEFAULT = LikelihoodSettings()


class Integrator(Protocol):
    """A way to integrate over distance."""

    def __call__(self, galaxy: Galaxy, careful: bool = True) -> Array:
        """ln of the model's integral against each kernel, as (rows of parameters, kernels)."""


Builder = Callable[[Model, Kernels], Integrator]


class Likelihood:
    """The Poisson likelihood of a model, given some stars and the survey that found them.

    It takes the stars as they are. `fit` refuses any outside the footprint or the selection.

    Parameters
    ----------
    model : Model
    stars : Stars
    footprint : Footprint
    selection : Selection, optional
        None means a sample that is complete at every G.
    integrator : {"fast", "quadrature", "gauss_hermite"}
        The route. The last is the paper's recipe.
    hermite_nodes : int, default 11
        For "gauss_hermite".
    compress : bool, default True
        Let the fast path sum a large sample over a weighted subset.
    faint_cut_sigmas : float, optional
        k, if you removed the stars whose ϖ − kσ puts them beyond M_G = 12.
    threads : int, optional
        The default is all. It changes the run time, and never the result.

    Examples
    --------
    >>> stars = vt.Stars(l=[10, 20], b=[85, 88], g=[15, 18], distance=[0.5, 2])
    >>> vt.Likelihood(vt.Model.paper(), stars, vt.Footprint.caps("north"))
    <Likelihood: 2 stars, 11 free parameters, integrator fast>
    """

    def __init__(
        self,
        model: Model,
        stars: Stars,
        footprint: Footprint,
        selection: Selection | None = None,
        *,
        integrator: str = _DEFAULT.integrator,
        hermite_nodes: int = _DEFAULT.hermite_nodes,
        compress: bool = _DEFAULT.compress,
        faint_cut_sigmas: float | None = None,
        threads: int | None = None,
    ) -> None:
        given = {"integrator": integrator, "hermite_nodes": hermite_nodes, "compress": compress}
        given = {key: units.in_unit(value, "", key) for key, value in given.items()}
        faint_cut_sigmas = units.in_unit(faint_cut_sigmas, "", "faint_cut_sigmas")
        self.options = given | {"faint_cut_sigmas": faint_cut_sigmas}
        checked(LikelihoodSettings, given | {"compress": bool(compress)})
        builders: dict[str, Builder] = {
            "fast": Interpolated,
            "quadrature": DirectQuadrature,
            "gauss_hermite": partial(GaussHermite, nodes=hermite_nodes),
        }
        if len(stars) == 0 or not stars.sin_b.all():
            raise InputError("the likelihood needs at least one star, and none at b = 0")
        self.model, self.stars = model, stars
        self.footprint, self.selection = footprint, selection
        self.faint_cut_sigmas = faint_cut_sigmas
        self.threads = int(threads or 0) or available_threads()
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

    def __repr__(self) -> str:
        size = f"{len(self.stars):,} stars, {len(self.model.names)} free parameters"
        return f"<Likelihood: {size}, integrator {self.options['integrator']}>"

    def __call__(self, theta: ArrayLike) -> Array:
        """The Poisson log-likelihood: the sum of `per_star`, less `expected_count`.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        float, or array of shape (k,)
            −∞ where the parameters describe no possible Galaxy.
        """
        return _shaped_like(theta, self.evaluate(self.model.as_rows(theta)))

    def per_star(self, theta: ArrayLike) -> Array:
        """ln of the model's density at each star, without the selection.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        array, shape (stars,) or (k, stars)
            Per steradian, per magnitude of G, and per mas of parallax or per kpc of distance.
        """
        return _shaped_like(theta, self._all_stars(self.model.at(theta), self._build))

    def expected_count(self, theta: ArrayLike) -> Array:
        """The number of stars that the selection should leave in the footprint.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        float, or array of shape (k,)
        """
        return _shaped_like(theta, self._count(self.model.at(theta)))

    def gradient(self, theta: ArrayLike) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        theta : array, shape (n,) or (k, n)
            In the order of `model.names`.

        Returns
        -------
        array, shaped like `theta`
        """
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

    def focused(self, theta: Array) -> "Likelihood":
        """A copy whose weighted subset is chosen for parameters near `theta`."""
        result = copy.copy(self)
        if self._compress:
            result._near = theta
            vars(result).pop("_summed_stars", None)
        return result

    def plausible(self, rng: np.random.Generator, size: int) -> Array:
        """Fitted coordinates spread over what a Galaxy might have. The first row is central."""
        x = trials.plausible_shapes(self.model, rng, size)
        galaxy = self.model.at(self.model.to_natural(x[0]))
        seen = [self._count(galaxy.only(i))[0] / w for i, w in enumerate(galaxy.weights[0])]
        return trials.share_out(self.model, x, rng, np.array(seen), len(self.stars))

    def fingerprint(self) -> str:
        """A digest of everything that ln L depends on."""
        arrays = self.stars.measurements()
        if self.selection is not None:
            arrays += [self.selection.g_edges, self.selection.probability]
        arrays.append(fingerprint.probe(self.model))
        return fingerprint.digest((self.model, self.footprint, self.options), arrays)

    def distance_terms(self, theta: Array, which: slice) -> tuple[Indices, Array, Array]:
        """Nodes in distance for some stars: each one's star, ln distance, and weights.

        The weights are by (row of theta, component, node), up to a factor for each star.
        """
        galaxy, kernels = self.model.at(theta), self._kernels[which]
        star, log_z, weight = np.arange(len(kernels)), -np.log(np.abs(kernels.parallax)), np.ones(1)
        if self.stars.parallax is not None:
            rule = build_rule(kernels, height_edges(self.model, kernels), galaxy.edges, 10)
            star, log_z, weight = np.repeat(rule.star, 10), rule.log_z.ravel(), rule.weight.ravel()
        magnitude = kernels.modulus[star] - MAG_PER_LOG * log_z
        terms = galaxy.log_counts(log_z) + galaxy.log_luminosity(magnitude)
        peak = np.maximum.reduceat(terms.max(axis=1), np.unique(star, return_index=True)[1], axis=1)
        log_distance = log_z - np.log(self.stars.sin_b[which])[star]
        return star, log_distance, weight * np.exp(terms - peak[:, None, star])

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
