"""What the two methods in three dimensions share: single stars, and the forward model."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.threads import kept_workers, process_map, single_threaded_blas
from vertrace.errors import Caveat, InputError
from vertrace.forward.resolution import Resolution
from vertrace.likelihood.method import Method
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.sightlines import FINE_ORDER, Sightlines
from vertrace.model.luminosity import largest_parallax
from vertrace.model.space import Space
from vertrace.survey.dust import DustMap

if TYPE_CHECKING:
    from vertrace.forward.counts import ForwardModel

_CHUNK = 500
_ROWS_AT_ONCE = 16


class Spatial(Method):
    """For any model."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model.check_observable(problem.selection is not None, self.stars.distance is None)
        if problem.settings.integrator == "gauss_hermite":
            raise InputError(
                "the gauss_hermite integrator serves only vertical profiles with w, without dust, "
                "sun, parallax or quasars; use fast or quadrature"
            )
        self.resolution = Resolution(problem.settings.resolution, problem.settings.resolution)
        if isinstance(problem.dust, DustMap):
            patches = self.resolution.cells(problem.footprint, self.model).patches
            problem.dust.check_covers(
                np.append(patches.l, self.stars.l), np.append(patches.b, self.stars.b)
            )
        self._focus: Array | None = None
        self._forward_models: dict[tuple[Resolution, bool], ForwardModel] = {}

    @abstractmethod
    def _log_likelihood(self, rows: Array) -> Array:
        """At rows that are all possible."""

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
        return self.problem.where_possible(self._log_likelihood, rows)

    @override
    def per_star(self, rows: Array) -> Array:
        every = np.arange(len(self.stars))
        return np.array([self.log_densities(theta, every, FINE_ORDER) for theta in rows])

    def log_densities(self, theta: Array, which: Indices, order: int, whole: bool = True) -> Array:
        """ln f of some stars, with `order` nodes in each interval of distance.

        Unless it is `whole`, f is only of the observables that bins hold.
        """
        with np.errstate(all="ignore"):
            space = self.problem.space(theta)
            if not space.galaxy.possible()[0]:
                return np.full(len(which), np.nan)
            parts = self._map(
                lambda some: self.sightlines(space, some, order).log_densities(space, 0, whole),
                chunks(which),
            )
        return np.hstack(parts)

    def sightlines(self, space: Space, which: Indices, order: int) -> Sightlines:
        """Of some stars."""
        return Sightlines(space, self.stars[which], self.problem.dust, order)

    @override
    def expected_count(self, rows: Array) -> Array:
        return self.count(rows, self.resolution.finer(sky=2), only_counted=False)

    def count(self, rows: Array, resolution: Resolution, only_counted: bool = True) -> Array:
        """Λ at each row: of the stars that are `counted`, or else of all."""
        with single_threaded_blas(), np.errstate(all="ignore"):
            space = self.problem.space(rows)
            if self.problem.selection is None:
                return space.totals().sum(axis=1)
            forward = self.forward_model(resolution, only_counted)
            counts = [
                forward.counts(space, row).expected @ forward.is_total for row in range(len(rows))
            ]
            return np.where(space.galaxy.possible(), counts, np.nan)

    @override
    def seen(self, theta: Array) -> Array:
        space = self.problem.space(theta)
        if self.problem.selection is None:
            return space.totals()[0]
        shells = self.problem.shells(Resolution())
        return shells.by_magnitude(space).sum(axis=1)[: len(space.components)]

    @override
    def focused(self, theta: Array) -> Self:
        if not self.needs_focus(theta):
            return self
        result = self.at_resolution(self.resolution)
        result._focus = theta
        return result

    @override
    def needs_focus(self, theta: Array) -> bool:
        return self.problem.faint_cut_sigmas is not None

    def at_resolution(self, resolution: Resolution) -> Self:
        """A copy, whose forward models go when it does."""
        result = copy.copy(self)
        result.resolution, result._forward_models = resolution, {}
        return result

    @override
    def caveats(self, error: float) -> list[Caveat]:
        caveats = []
        if (count := self.too_faint.sum()) > 1e-3 * len(self.stars):
            message = (
                f"{count:,} stars are fainter than M_G = {self.model.edges[-1]:g}, where the model "
                "ends. If they are more than a few in a thousand, raise its faint_limit."
            )
            caveats.append(Caveat("too_faint", message))
        if count := np.sum(~self.counted):
            message = (
                f"{count:,} faint red stars are left out of the fit. Gaia's BP is too bright for "
                "them, so it is not known how many more the cut in colour has removed. The result "
                "is sound. To use them, fit a sample with no red limit."
            )
            caveats.append(Caveat("unsound_colours", message))
        return caveats

    @property
    def counted(self) -> Mask:
        """The stars that enter ln L: all, unless a cut in colour lies where BP is unsound."""
        if self.problem.selection is None or not self.problem.selection.cuts_colour:
            return np.ones(len(self.stars), dtype=bool)
        return self.forward_model(self.resolution).counted

    @cached_property
    def too_faint(self) -> Mask:
        """The stars that surely lie past the model's faint limit, though dust dims them."""
        stars, dust = self.stars, self.problem.dust
        error = 0 if stars.parallax_error is None else stars.parallax_error
        nearest = np.maximum(stars.measured_parallax - 5 * error, 1e-3)
        g = stars.g - (dust(stars.l, stars.b, 1 / nearest) if dust else 0)
        return nearest > largest_parallax(g, self.model.edges[-1])

    def some_stars(self, most: int) -> Indices:
        """Up to so many that are `counted` and not `too_faint`, at random but always the same."""
        usable = np.flatnonzero(self.counted & ~self.too_faint)
        return np.random.default_rng(0).permutation(usable)[:most]

    def forward_model(self, resolution: Resolution, only_counted: bool = True) -> "ForwardModel":
        """It is made once. Unless `only_counted`, only its totals are of use."""
        problem = self.problem
        only_counted |= not (problem.selection and problem.selection.cuts_colour)
        if (resolution, only_counted) not in self._forward_models:
            if self._focus is None and problem.faint_cut_sigmas is not None:
                x = self.plausible(np.random.default_rng(0), 1)
                self._focus = self.model.prior.to_natural(x[0])
            shells = problem.shells(resolution, only_counted=only_counted)
            self._forward_models[resolution, only_counted] = problem.forward_model(
                shells, self._focus, resolution.parallax_width
            )
        return self._forward_models[resolution, only_counted]

    def _map(self, function: Callable[[Any], Array], pieces: Sequence[Any]) -> list[Array]:
        """Starting workers costs as much as a few pieces."""
        return process_map(function, pieces, self.problem.threads if len(pieces) > 8 else 1)


def chunks(stars: Indices) -> list[Indices]:
    """Few enough at once for their nodes to stay in the processor's cache."""
    return np.array_split(stars, -(-len(stars) // _CHUNK))
