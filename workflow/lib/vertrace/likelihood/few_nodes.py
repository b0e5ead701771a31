"""The conditional factor near one Galaxy θ₀, from about ten terms a star in place of hundreds.

A star's weight w_k(s) in each component is cut into strata of ln s, and those that hardly count are
dropped. Each of the others becomes the Gauss rule of one or two nodes for that very weight (Golub &
Welsch 1969), with the weights ω_n. Then at any θ nearby,

    ∫ w_k(s; θ) p(x | k, s) dln s ≈ Σ_n ω_n [w_k(s_n; θ) / w_k(s_n; θ₀)] p(x | k, s_n).

The narrow peaks that a parallax and a colour give to w are all in ω, and what is left is smooth.
Each star's small error is as good as random. Their sum would still tilt ln L, so a plane is
added that makes its value and its gradient exact at θ₀.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import two_point_rule
from vertrace._util.threads import process_map
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.grid import floored_exp
from vertrace.forward.observables import observables_of
from vertrace.forward.observables.observable import (
    Backpropagate,
    Observable,
    Unbinned,
    measurements_of,
)
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.sightlines import COARSE_ORDER, Sightlines, scores_product, sources_at
from vertrace.likelihood.spatial import chunks
from vertrace.model.space import Points, Space
from vertrace.stars import Stars

#: In ln s. A motion's density changes over about half of this.
_STRATUM = 0.65
#: A stratum's share of its star, with x or without it, from which it has one node, and two.
_ONE_NODE, _TWO_NODES = 1e-3, 0.05
#: In ln s. A narrower stratum needs no second node.
_NARROW = 0.03
#: Fewer stars leave θ freer to stray from θ₀, and can afford nodes up to so many times finer.
#: Colours need more stars, as a narrow sequence and its pairs give one stratum several peaks.
_MANY_STARS, _MANY_WITH_COLOURS, _FINEST = 8000, 60_000, 4
#: Nodes are moved in G until their M_G is on a grid, so that many share their φ and their colours.
_STEPS_A_MAGNITUDE = 64


class _Nodes(NamedTuple):
    """Each array has the shape (nodes,). Quasars are the last population, at ln s = ∞."""

    population: Indices
    star: Indices
    log_distance: Array
    #: ω, as a share of the star.
    weight: Array


@dataclass(frozen=True)
class FewNodes(Factor):
    """For some stars of a problem. Make one with `of`."""

    problem: Problem
    stars: Stars
    focus: Array
    nodes: _Nodes
    precision: type = np.float64
    #: The plane that is added: its value at the `focus`, and its gradient.
    level: float = 0
    tilt: Array | float = 0

    @classmethod
    def of(cls, problem: Problem, stars: Stars, theta: Array) -> "FewNodes":
        """With θ₀ = `theta`."""
        place = partial(_placed, problem, problem.space(theta), stars)
        with np.errstate(all="ignore"):
            parts = process_map(place, chunks(np.arange(len(stars))), problem.threads)
        return cls(problem, stars, theta, _Nodes(*map(np.hstack, zip(*parts, strict=True))))

    def matched(self, value: float, gradient: Array) -> Self:
        """A copy that has this value and this gradient at its `focus`."""
        own, slope = self.value_and_gradient(self.focus)
        return replace(self, level=self.level + value - own, tilt=self.tilt + gradient - slope)

    @override
    def evaluate(self, rows: Array) -> Array:
        return self.problem.where_possible(
            lambda at: self._per_star(self.problem.space(at)).sum(axis=1) + self._plane(at), rows
        )

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        chain = self.problem.chain_rule(theta)
        if not chain.galaxy.possible()[0]:
            return -np.inf, np.zeros(len(theta))
        found = [population.with_gradient(chain) for population in self._populations]
        sums = np.sum(
            [p.sums(terms) for p, (terms, _) in zip(self._populations, found, strict=True)], axis=0
        )
        inverse, gradient = (1 / sums).astype(self.precision), self.tilt + 0 * theta
        for population, (terms, backpropagate) in zip(self._populations, found, strict=True):
            # ∂ln Σ/∂ln of a term is that term's fraction of the sum.
            gradient += backpropagate(terms * np.take(inverse, population.star, axis=1))
        return float(np.sum(np.log(sums[1] / sums[0])) + self._plane(theta)), gradient

    @override
    def information(self, theta: Array) -> Array:
        space, steps = self.problem.stencil(theta)
        return scores_product(self._per_star(space), steps)

    @override
    def rounded(self) -> Self:
        return replace(self, precision=self.problem.least_precision)

    def _plane(self, theta: Array) -> Array:
        return self.level + np.sum(self.tilt * (theta - self.focus), axis=-1)

    def _per_star(self, space: Space) -> Array:
        """ln p(x | the rest), by (row, star). Most rows of a stencil change one population."""
        result = np.empty((len(space), len(self.stars)))
        first = [population.sums(population.terms(space, 0)) for population in self._populations]
        for row, changed in enumerate(space.theta != space.theta[0]):
            parts = [
                population.sums(population.terms(space, row))
                if changed[population.columns].any()
                else unchanged
                for population, unchanged in zip(self._populations, first, strict=True)
            ]
            given, joint = np.sum(parts, axis=0)
            result[row] = np.log(joint / given)
        return result

    @cached_property
    def _populations(self) -> list["_Population"]:
        with np.errstate(all="ignore"):
            return [_Population(self, int(index)) for index in np.unique(self.nodes.population)]


class _Population:
    """The nodes of one component, or of the quasars.

    Their `terms` have the shape (2, nodes): w, and w p(x).
    """

    def __init__(self, factor: FewNodes, index: int) -> None:
        problem, stars, model = factor.problem, factor.stars, factor.problem.model
        own = _Nodes(*(column[factor.nodes.population == index] for column in factor.nodes))
        sources = sources_at(stars, own.star, np.exp(own.log_distance), problem.dust)
        magnitude = np.where(sources.is_quasar, 0, sources.absolute_magnitude)
        step = np.floor(magnitude * _STEPS_A_MAGNITUDE)
        moved = np.where(sources.is_quasar, 0, (step + 0.5) / _STEPS_A_MAGNITUDE - magnitude)
        order = np.argsort(step, kind="stable")
        sources, self.star = replace(sources, g=sources.g + moved)[order], own.star[order]

        self._n_stars, self._component, self._points = len(stars), 0, None
        if index < len(model.components):
            directions = sky.unit_vectors(sources.l, sources.b)
            points = Points.along(directions, sources.distance, model.sun.radius)
            self._component, self._points = index, points.astype(factor.precision)
        used = {*model.columns[self._component].values(), *model.observer_columns.values()}
        #: The places in θ on which it depends.
        self.columns = [column for column in used if column < len(model.names)]
        measured = {name: value[self.star] for name, value in measurements_of(model, stars).items()}
        self._observables = [
            kind(model, sources, problem.dust, measured, factor.precision)
            for kind in observables_of(model)
        ]
        self._log_ratio: Array = np.zeros(len(sources), factor.precision)
        space = problem.space(factor.focus)
        self._log_ratio += np.log(own.weight[order]) - self._logs(space, 0, self._at(space, 0))[0]

    def terms(self, space: Space, row: int) -> Array:
        """At one row of parameters."""
        return _exp(self._logs(space, row, self._at(space, row)))

    def with_gradient(self, chain: ChainRule) -> tuple[Array, Backpropagate]:
        """The `terms`, and the way back from their fractions of the stars' two sums."""
        chain = chain.only(self._component)
        logs, ways_back = zip(*(o.with_gradient(chain) for o in self._observables), strict=True)

        def backpropagate(fractions: Array) -> Array:
            d_log_p = fractions[1:]
            d_log_w, gradient = d_log_p - fractions[:1], np.zeros(len(chain.space.model.names))
            if self._points:
                gradient += chain.through_density(self._points, d_log_w)
            for observable, way_back in zip(self._observables, ways_back, strict=True):
                gradient += way_back(d_log_p if isinstance(observable, Unbinned) else d_log_w)
            return gradient

        return _exp(self._logs(chain.space, 0, logs)), backpropagate

    def sums(self, terms: Array) -> Array:
        """Over each star's nodes."""
        return np.array([np.bincount(self.star, row, self._n_stars) for row in terms])

    def _at(self, space: Space, row: int) -> list[Array]:
        galaxy = space.row(row).only(self._component)
        return [observable.log_density(galaxy) for observable in self._observables]

    def _logs(self, space: Space, row: int, of_observables: Sequence[Array]) -> Array:
        """ln w and ln p(x), from the `log_density` of each observable."""
        result = np.array([self._log_ratio, 0 * self._log_ratio])
        if self._points:
            result[0] += space.log_shape(self._component, self._points, row)
            result[0] += float(space.log_scale[row, self._component])
        observable: Observable
        for observable, log_density in zip(self._observables, of_observables, strict=True):
            result[int(isinstance(observable, Unbinned))] += log_density[0]
        return result


def _exp(logs: Array) -> Array:
    """From ln w and ln p to w and w p, in place."""
    floored_exp(logs[0])
    np.multiply(np.exp(logs[1]), logs[0], out=logs[1])
    return logs


def _placed(problem: Problem, space: Space, stars: Stars, which: Indices) -> _Nodes:
    """The nodes of some of the stars."""
    lines = Sightlines(space, stars[which], problem.dust, COARSE_ORDER)
    given, joint = (lines.terms(space, whole=whole) for whole in (False, True))
    star, x = lines.star, lines.log_distance
    parts: list[tuple[Array, ...]] = []
    many = _MANY_WITH_COLOURS if problem.model.has_colours else _MANY_STARS
    fineness = np.clip(np.sqrt(many / len(problem.stars)), 1, _FINEST)
    least, enough_for_two = _ONE_NODE / fineness**3, _TWO_NODES / fineness**3
    for k in space.components:
        w, with_x = (terms.stellar[k] / terms.total[star] for terms in (given, joint))
        # One stratum is centred near the peak, which would otherwise be cut in two.
        sharpened = (w / np.bincount(star, w)[star]) ** 4
        peak = np.bincount(star, sharpened * x) / np.bincount(star, sharpened)
        place = np.round((x - peak[star]) * fineness / _STRATUM)
        is_first = np.diff([star, place], prepend=np.nan).any(axis=0)
        stratum = np.cumsum(is_first) - 1
        mass = np.bincount(stratum, w)
        importance = np.maximum(mass, np.bincount(stratum, with_x))
        mean, spread, offsets, weights = two_point_rule(x, stratum, w)
        single = (importance < enough_for_two) | (spread < _NARROW / fineness)
        offsets[single], weights[single] = 0, (0, 1)
        kept, side = np.nonzero((importance > least)[:, None] & (weights > 0))
        log_distance = mean[kept] + spread[kept] * offsets[kept, side]
        weight = mass[kept] * weights[kept, side]
        parts.append((0 * kept + k, which[star[is_first][kept]], log_distance, weight))
    w, with_x = (terms.quasar / terms.total for terms in (given, joint))
    kept = np.flatnonzero(np.maximum(w, with_x) > least)
    parts.append((0 * kept + len(space.components), which[kept], kept + np.inf, w[kept]))
    return _Nodes(*map(np.hstack, zip(*parts, strict=True)))
