"""The factor of the observables that the bins do not hold, such as a star's motion.

The bins give the likelihood of each star's direction, G, colour and parallax. This multiplies it by

    p(x | those) = Σ_{k, j} w_kj p(x | k, s_j) / Σ_{k, j} w_kj,

where x is all else that was measured, and w is the star's weight in the component k at the distance
s_j. Both sums are a star's density in `sightlines.py`, with x and without it.

The factor is conditional, so it is right for any subset of the stars that was chosen without
looking at x. That bounds its cost.
"""

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array
from vertrace.forward.observables import observables_of, unbinned_of
from vertrace.forward.observables.observable import dither_of
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.sightlines import COARSE_ORDER, Sightlines, scores_product
from vertrace.likelihood.spatial import Spatial

_MOST_STARS = 2000


class Conditional(Factor):
    """For some of the stars of a `method` that have such a measurement."""

    def __init__(self, method: Spatial) -> None:
        self._problem = problem = method.problem
        model, unbinned = problem.model, unbinned_of(problem.model)
        firsts = [model.measured_traits[kind.trait][0] for kind in unbinned if kind.trait]
        measured = np.any([~np.isnan(getattr(problem.stars, name)) for name in firsts], axis=0)
        usable = problem.stars[measured & method.counted & ~method.too_faint]
        stars = usable[np.argsort(dither_of(usable, seed=2))[:_MOST_STARS]]
        # The nodes in distance stay where a typical Galaxy puts them.
        typical = model.prior.to_natural(method.plausible(np.random.default_rng(0), 1))
        binned = [kind for kind in observables_of(model) if kind not in unbinned]
        self._with, self._without = (
            Sightlines(problem.space(typical), stars, problem.dust, COARSE_ORDER, kinds)
            for kinds in (observables_of(model), binned)
        )

    @override
    def evaluate(self, rows: Array) -> Array:
        return self._problem.where_possible(lambda at: self._per_star(at).sum(axis=1), rows)

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        chain = self._problem.chain_rule(theta)
        (joint, d_joint), (given, d_given) = (
            lines.value_and_gradient(chain) for lines in (self._with, self._without)
        )
        return joint - given, d_joint - d_given

    @override
    def information(self, theta: Array) -> Array:
        space, steps = self._problem.stencil(theta)
        return scores_product(self._per_star(space.theta), steps)

    def _per_star(self, rows: Array) -> Array:
        space = self._problem.space(rows)
        return np.array(
            [
                self._with.log_densities(space, row) - self._without.log_densities(space, row)
                for row in range(len(rows))
            ]
        )
