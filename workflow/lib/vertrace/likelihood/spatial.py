"""The route for every model that is not of the paper's kind, or that has dust."""

import copy
from collections.abc import Callable, Iterator, Sized
from contextlib import contextmanager
from functools import cached_property
from typing import Self

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.threads import kept_workers, process_map, single_threaded_blas
from vertrace.errors import InputError
from vertrace.likelihood import trials
from vertrace.likelihood.bins import Bins
from vertrace.likelihood.lattice import Lattice
from vertrace.likelihood.route import DISTANCE_NODES, Problem, Route
from vertrace.likelihood.sightlines import Sightlines
from vertrace.model.luminosity import largest_parallax
from vertrace.model.space import Space
from vertrace.survey.cells import cells_of
from vertrace.survey.dust import DustMap

_CHUNK = 500
# Nodes an interval: for a star's density to 1e-7, and for sums over many stars.
_EXACT, _ROUGH = 10, 4


class SpatialRoute(Route):
    """Counts in bins, or star by star if `binned` is false."""

    def __init__(self, problem: Problem) -> None:
        _check_combination(problem)
        self._problem, self._model, self._stars = problem, problem.model, problem.stars
        fast = problem.settings.integrator == "fast" and problem.settings.compress
        self.binned = fast and problem.selection is not None
        self._focus: Array | None = None
        self._kept: Callable[[list[Array]], list[float]] | None = None
        if isinstance(problem.dust, DustMap):
            patches = cells_of(problem.footprint, self._model.axisymmetric, 1).patches
            problem.dust.check_covers(
                np.append(patches.l, self._stars.l), np.append(patches.b, self._stars.b)
            )

    @override
    def evaluate(self, rows: Array, careful: bool = True) -> Array:
        if self._kept is None:
            return self.linearised(rows[:, None])[:, 0]
        return np.array(self._kept(list(rows)))

    @override
    @contextmanager
    def kept_busy(self) -> Iterator[None]:
        def one(theta: Array) -> float:
            return self.linearised(theta[None, None])[0, 0]

        if self._problem.selection:
            _ = self._log_size  # The workers inherit the bins.
        with kept_workers(one, self._problem.threads) as self._kept:
            try:
                yield
            finally:
                self._kept = None

    @override
    def linearised(self, rows: Array, careful: bool = True) -> Array:
        bins = self._bins if self._problem.selection else None  # built before any workers start

        def one(space: Space) -> Array:
            if bins is None:
                return self._exact_sum(space, self._chunks(), _EXACT) - space.totals().sum(axis=1)
            if not self.binned:
                exact = self._exact_sum(space, self._chunks(), _EXACT)
                return exact + bins.linearised(space, 0 * bins.counts)
            if rows.shape[1] > 1:
                return bins.linearised(space, bins.counts) - self._log_size
            terms, count = bins.log_terms(space)
            return np.array([terms @ bins.counts - count - self._log_size])

        result = self._for_each(rows, one, rows.shape[1])
        return np.where(np.isnan(result), -np.inf, result)

    @override
    def log_terms(self, rows: Array) -> tuple[Array, Array]:
        if not self.binned:
            return self.per_star(rows), np.ones(len(self._stars))
        bins = self._bins
        terms = self._for_each(rows[:, None], lambda s: bins.log_terms(s)[0], len(bins.counts))
        return terms, bins.counts

    @override
    def star_terms(self, rows: Array, which: Indices) -> Array:
        if not self.binned:
            return self._exact_terms(rows, which, _ROUGH)
        bins, own = self._bins, self._bins.bin[which]
        return self._for_each(rows[:, None], lambda s: bins.log_terms(s)[0][own], len(own))

    @override
    def per_star(self, rows: Array) -> Array:
        return self._exact_terms(rows, np.arange(len(self._stars)), _EXACT)

    def _exact_terms(self, rows: Array, stars: Indices, order: int) -> Array:
        result, chunks = np.full((len(rows), len(stars)), np.nan), self._chunks(stars)
        for row in np.flatnonzero(self._possible(rows)):
            space = self._space(rows[row])

            def densities(which: Indices, space: Space = space) -> Array:
                with np.errstate(all="ignore"):
                    return self._sightlines(space, which, order).log_densities()

            result[row] = np.hstack(process_map(densities, chunks, self._workers(chunks)))
        return result

    @override
    def expected_count(self, rows: Array) -> Array:
        if self._problem.selection is None:
            return self._space(rows).totals().sum(axis=1)
        bins, lattice = self._bins, self._fine_lattice
        return self._for_each(rows[:, None], lambda s: bins.expected_count(lattice, s), 1)[:, 0]

    @override
    def seen(self, theta: Array) -> Array:
        if self._problem.selection is None:
            return self._space(theta).totals()[0]
        return self._lattice.by_component(self._lattice.counts(self._space(theta)))

    @override
    def distance_terms(self, rows: Array, which: slice) -> tuple[Indices, Array, Array]:
        lines = self._sightlines(self._space(rows), which, DISTANCE_NODES)
        first, weights = np.unique(lines.star, return_index=True)[1], []
        for terms in map(lines.terms, range(len(rows))):
            quasars = np.zeros((int(bool(self._model.quasars)), len(lines.star)))
            quasars[:, first] = terms.quasar
            weights.append(np.vstack([terms.stellar, quasars]))
        return lines.star, lines.log_distance, np.array(weights)

    @override
    def focused(self, theta: Array) -> Self:
        if self._problem.faint_cut_sigmas is None:
            return self
        result = copy.copy(self)
        result._focus = theta
        vars(result).pop("_bins", None)
        return result

    @override
    def error_at(self, theta: Array) -> float:
        if not self.binned:
            return 0.0
        bins, within = self._bins, np.flatnonzero(~self.too_faint)
        terms, count = bins.log_terms(self._space(theta))
        difference = (terms[bins.bin] - bins.log_size)[within]
        difference -= self._exact_terms(theta[None], within, _ROUGH)[0]
        return float(difference.sum() - count + self.expected_count(theta[None])[0])

    @cached_property
    def too_faint(self) -> Mask:
        """The stars that surely lie past the model's faint limit, as dust only makes them fainter.

        In bins they count with the faintest that it has.
        """
        stars, dust = self._stars, self._problem.dust
        error = 0 if stars.parallax_error is None else stars.parallax_error
        nearest = np.maximum(stars.measured_parallax - 5 * error, 1e-3)
        g = stars.g - (dust(stars.l, stars.b, 1 / nearest) if dust else 0)
        return nearest > largest_parallax(g, self._model.edges[-1])

    def errors_near(self, rows: Array, batches: int, most_stars: int) -> Array:
        """What exact ln L adds to the binned one at each row, less that at the first.

        It is (batches, rows), as estimated from each of some random batches of the stars.
        """
        bins, space, within = self._bins, self._space(rows), np.flatnonzero(~self.too_faint)
        chosen = np.random.default_rng(0).permutation(within)[:most_stars]

        def estimate(batch: Indices) -> Array:
            counts = np.bincount(bins.bin[batch], minlength=len(bins.counts))
            with np.errstate(all="ignore"):
                difference = self._exact_sum(space, self._chunks(batch), _ROUGH)
                difference -= bins.linearised(space, counts, share=0)
            return (difference - difference[0]) * len(within) / len(batch)

        parts = np.array_split(chosen, min(batches, len(chosen)))
        return np.array(process_map(estimate, parts, self._problem.threads))

    def _for_each(self, runs: Array, compute: Callable[[Space], Array | float], size: int) -> Array:
        """`size` numbers for each run of rows, which are NaN if its first is impossible."""

        def one(rows: Array) -> Array:
            with np.errstate(all="ignore"):
                space = self._space(rows)
                possible = space.galaxy.rows(np.zeros(1, int)).possible()[0]
                return np.reshape(compute(space), size) if possible else np.full(size, np.nan)

        with single_threaded_blas():
            return np.array(process_map(one, list(runs), self._workers(runs)))

    def _workers(self, pieces: Sized) -> int:
        """Starting them costs as much as a few pieces."""
        return self._problem.threads if len(pieces) > 16 else 1

    def _exact_sum(self, space: Space, chunks: list[Indices], order: int) -> Array:
        return np.sum([self._sightlines(space, which, order).linearised() for which in chunks], 0)

    def _sightlines(self, space: Space, which: Indices | slice, order: int) -> Sightlines:
        return Sightlines(space, self._stars[which], self._problem.dust, order)

    def _chunks(self, stars: Indices | None = None) -> list[Indices]:
        stars = np.arange(len(self._stars)) if stars is None else stars
        return np.array_split(stars, -(-len(stars) // _CHUNK))

    def _space(self, rows: Array) -> Space:
        return Space(self._model, self._problem.footprint, rows)

    def _possible(self, rows: Array) -> Mask:
        with np.errstate(all="ignore"):
            return self._model.at(rows).possible()

    def _lattice_of(self, refinement: int) -> Lattice:
        problem = self._problem
        assert problem.selection is not None
        cells = cells_of(problem.footprint, self._model.axisymmetric, refinement)
        return Lattice(self._model, cells, problem.selection, problem.dust)

    @cached_property
    def _lattice(self) -> Lattice:
        return self._lattice_of(1)

    @cached_property
    def _fine_lattice(self) -> Lattice:
        return self._lattice_of(2)

    @cached_property
    def _log_size(self) -> float:
        return float(self._bins.log_size.sum())

    @cached_property
    def _bins(self) -> Bins:
        focus, rng = self._focus, np.random.default_rng(0)
        if focus is None:
            x = trials.plausible(self._model, self.seen, len(self._stars), rng, 1)
            focus = self._model.to_natural(x[0])
        return Bins(self._lattice, self._stars, self._problem.faint_cut_sigmas, self._space(focus))


def _check_combination(problem: Problem) -> None:
    problem.model.check_observable(problem.selection is not None, problem.stars.distance is None)
    if problem.settings.integrator == "gauss_hermite":
        raise InputError(
            "the gauss_hermite integrator serves only vertical profiles with w, without dust, "
            "sun, parallax or quasars; use fast or quadrature"
        )
