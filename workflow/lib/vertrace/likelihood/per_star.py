"""ln L = Σ_i ln f_i − Λ in three dimensions, with each star's density f_i by quadrature.

It is slow, and loses nothing. Λ, the expected count, comes from the forward model.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.threads import kept_workers, process_map, single_threaded_blas
from vertrace.errors import Caveat, InputError
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.likelihood.method import Method
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.sightlines import Sightlines
from vertrace.model.luminosity import largest_parallax
from vertrace.model.space import Space
from vertrace.survey.cells import cells_of
from vertrace.survey.dust import DustMap

if TYPE_CHECKING:
    from vertrace.forward.counts import ForwardModel

#: Gauss nodes an interval: for a star's density to 1e-7, and for sums over many stars.
FINE_ORDER, COARSE_ORDER = 10, 4
_CHUNK = 500
_ROWS_AT_ONCE = 16
# In asinh(ϖ / 3σ): even near zero, and 20% wide beyond.
_PARALLAX_WIDTH = 0.2


class PerStar(Method):
    """Star by star, for any model."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model.check_observable(problem.selection is not None, self.stars.distance is None)
        if problem.settings.integrator == "gauss_hermite":
            raise InputError(
                "the gauss_hermite integrator serves only vertical profiles with w, without dust, "
                "sun, parallax or quasars; use fast or quadrature"
            )
        if isinstance(problem.dust, DustMap):
            patches = cells_of(problem.footprint, self.model.axisymmetric).patches
            problem.dust.check_covers(
                np.append(patches.l, self.stars.l), np.append(patches.b, self.stars.b)
            )
        self._focus: Array | None = None
        self._forward_models: dict[tuple[int, int], ForwardModel] = {}

    @override
    def evaluate(self, rows: Array) -> Array:
        first, rest = rows[:1], np.array_split(rows[1:], 1 + len(rows) // _ROWS_AT_ONCE)
        # The first row builds the bins, which the workers then inherit.
        return np.hstack([self._evaluate(first), *self._map(self._evaluate, rest)])

    @override
    @contextmanager
    def sampling(self, centre: Array, widths: Array) -> Iterator[Callable[[Array], Array]]:
        with kept_workers(self._evaluate, self.problem.threads) as work:
            yield lambda rows: np.hstack(work(np.array_split(rows, 1 + len(rows) // 9)))

    def _evaluate(self, rows: Array) -> Array:
        values = np.full(len(rows), -np.inf)
        with single_threaded_blas(), np.errstate(all="ignore"):
            if len(rows) and (possible := self.model.at(rows).possible()).any():
                values[possible] = self._log_likelihood(rows[possible])
        return np.where(np.isnan(values), -np.inf, values)

    def _log_likelihood(self, rows: Array) -> Array:
        return self.per_star(rows).sum(axis=1) - self.expected_count(rows)

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        space = self.linearised(theta)
        if self.problem.selection is None:
            totals = space.totals().sum(axis=1)
            value, gradient = -totals[0], -space.by_theta(totals)
        else:
            forward = self.forward_model(sky=2)
            counts = forward.counts(space)
            value = -counts.expected @ forward.is_total
            gradient = forward.backpropagate(space, counts, -1.0 * forward.is_total)
        for which in _chunks(np.arange(len(self.stars))):
            own = self._sightlines(space, which, FINE_ORDER).value_and_gradient(space)
            value, gradient = value + own[0], gradient + own[1]
        return value, gradient

    @override
    def information(self, theta: Array) -> Array:
        space, some = self.linearised(theta), self.some_stars(2000)
        lines = self._sightlines(space, some, COARSE_ORDER)
        log_densities = np.array([lines.log_densities(row) for row in range(len(space))])
        scores = np.nan_to_num(space.by_theta(log_densities), posinf=0, neginf=0)
        return scores @ scores.T * len(self.stars) / len(some)

    @override
    def per_star(self, rows: Array) -> Array:
        every = np.arange(len(self.stars))
        return np.array([self.log_densities(theta, every, FINE_ORDER) for theta in rows])

    def log_densities(self, theta: Array, which: Indices, order: int) -> Array:
        """ln f of some stars, with `order` nodes in each interval of distance."""
        with np.errstate(all="ignore"):
            space = self.problem.space(theta)
            if not space.galaxy.possible()[0]:
                return np.full(len(which), np.nan)
            parts = self._map(
                lambda some: self._sightlines(space, some, order).log_densities(), _chunks(which)
            )
        return np.hstack(parts)

    @override
    def expected_count(self, rows: Array) -> Array:
        return self._count(rows, sky=2)

    def _count(self, rows: Array, sky: int) -> Array:
        with single_threaded_blas(), np.errstate(all="ignore"):
            space = self.problem.space(rows)
            if self.problem.selection is None:
                return space.totals().sum(axis=1)
            forward = self.forward_model(sky)
            counts = [
                forward.counts(space, row).expected @ forward.is_total for row in range(len(rows))
            ]
            return np.where(space.galaxy.possible(), counts, np.nan)

    @override
    def seen(self, theta: Array) -> Array:
        space = self.problem.space(theta)
        if self.problem.selection is None:
            return space.totals()[0]
        shells = self.problem.shells(cells_of(self.problem.footprint, self.model.axisymmetric))
        return shells.by_magnitude(space).sum(axis=1)[: len(space.components)]

    @override
    def focused(self, theta: Array) -> Self:
        result = copy.copy(self)
        result._focus, result._forward_models = theta, {}
        return result

    @override
    def needs_focus(self, theta: Array) -> bool:
        return self.problem.faint_cut_sigmas is not None

    @override
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        finer = self.log_densities(theta, np.arange(len(self.stars)), 2 * FINE_ORDER).sum()
        return float(self.evaluate(theta[None])[0] - finer + self._count(theta[None], sky=4)[0])

    @override
    def caveats(self, error: float) -> list[Caveat]:
        # An error in Λ scales all densities alike, and matters only beside its Poisson noise.
        caveats = []
        if not abs(error) < 0.1 * np.sqrt(len(self.stars)):
            message = (
                f"At the mode, finer quadrature changes ln L by {error:.3g}, so a density varies "
                "too sharply for it. Make the density smooth over several degrees."
            )
            caveats.append(Caveat("likelihood_error", message))
        return caveats + self._too_faint_caveats()

    def _too_faint_caveats(self) -> list[Caveat]:
        count = self.too_faint.sum()
        message = (
            f"{count:,} stars are fainter than M_G = {self.model.edges[-1]:g}, where the model "
            "ends. If they are more than a few in a thousand, raise its faint_limit."
        )
        return [Caveat("too_faint", message)] if count > 1e-3 * len(self.stars) else []

    @cached_property
    def too_faint(self) -> Mask:
        """The stars that surely lie past the model's faint limit, though dust dims them."""
        stars, dust = self.stars, self.problem.dust
        error = 0 if stars.parallax_error is None else stars.parallax_error
        nearest = np.maximum(stars.measured_parallax - 5 * error, 1e-3)
        g = stars.g - (dust(stars.l, stars.b, 1 / nearest) if dust else 0)
        return nearest > largest_parallax(g, self.model.edges[-1])

    def some_stars(self, most: int) -> Indices:
        """Up to so many of those that are not `too_faint`, at random but always the same."""
        return np.random.default_rng(0).permutation(np.flatnonzero(~self.too_faint))[:most]

    def linearised(self, theta: Array) -> LinearisedSpace:
        """The Galaxy at `theta`, ready for a gradient."""
        return LinearisedSpace(self.model, self.problem.footprint, theta)

    def forward_model(self, sky: int = 1, depth: int = 1) -> "ForwardModel":
        """With cells `sky` times as fine, and shells and bins of G and parallax `depth` times."""
        if (sky, depth) not in self._forward_models:
            problem = self.problem
            if self._focus is None and problem.faint_cut_sigmas is not None:
                x = self.plausible(np.random.default_rng(0), 1)
                self._focus = self.model.prior.to_natural(x[0])
            cells = cells_of(problem.footprint, self.model.axisymmetric, sky)
            shells = problem.shells(cells, refinement=depth)
            self._forward_models[sky, depth] = problem.forward_model(
                shells, self._focus, _PARALLAX_WIDTH / depth
            )
        return self._forward_models[sky, depth]

    def _sightlines(self, space: Space, which: Indices | slice, order: int) -> Sightlines:
        return Sightlines(space, self.stars[which], self.problem.dust, order)

    def _map(self, function: Callable[[Any], Array], pieces: Sequence[Any]) -> list[Array]:
        """Starting workers costs as much as a few pieces."""
        return process_map(function, pieces, self.problem.threads if len(pieces) > 8 else 1)


def _chunks(stars: Indices) -> list[Indices]:
    return np.array_split(stars, -(-len(stars) // _CHUNK))
