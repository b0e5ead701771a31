"""The factor of the observables that the bins do not hold, such as a star's motion.

The bins give the likelihood of each star's direction, G, colour and parallax. This multiplies it by

    p(x | those) = Σ_{k, j} w_kj p(x | k, s_j) / Σ_{k, j} w_kj,

where x is all else that was measured, and w is the star's weight in the component k at the distance
s_j. Both sums are a star's density in `sightlines.py`, with x and without it.

The factor is conditional, so it is right for any subset of the stars that was chosen without
looking at x. That bounds its cost.
"""

import numpy as np
from scipy.special import log_ndtr
from typing_extensions import override

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import process_map
from vertrace.forward.observables import unbinned_of
from vertrace.forward.observables.observable import dither_of
from vertrace.likelihood.factor import Factor
from vertrace.likelihood.few_nodes import FewNodes
from vertrace.likelihood.sightlines import COARSE_ORDER
from vertrace.likelihood.spatial import Spatial, chunks

#: In kpc: the range of heights over which a star's chance to be chosen rises.
_LOW, _HIGH = 0.4, 2.0
#: Stars this blue are near the turn-off, so they are seen furthest. They have so many more chances.
_TURN_OFF, _TURN_OFF_FAVOUR = 1.0, 3


def chosen_stars(method: Spatial) -> Indices:
    """Up to `motion_stars` of those that have such a measurement, in the sample's order.

    Far stars are favoured, as the thick disc and the halo are hardest to tell apart. No model is
    asked, so rival models have the same stars. The draw is that of Efraimidis & Spirakis (2006,
    Information Processing Letters 97, 181).
    """
    model, stars = method.model, method.stars
    firsts = [model.measured_traits[kind.trait][0] for kind in unbinned_of(model) if kind.trait]
    measured = np.any([~np.isnan(getattr(stars, name)) for name in firsts], axis=0)
    error = 0 if stars.parallax_error is None else stars.parallax_error
    favour = np.clip(stars.sin_b / (np.maximum(stars.measured_parallax, 0) + error), _LOW, _HIGH)
    if model.has_colours and stars.bp_rp is not None:
        favour[stars.bp_rp < _TURN_OFF] *= _TURN_OFF_FAVOUR
    order = np.argsort(-log_ndtr(dither_of(stars, seed=2)) / favour)
    usable = measured & method.counted & ~method.too_faint
    return np.sort(order[usable[order]][: method.problem.settings.motion_stars])


class Conditional(Factor):
    """By quadrature over the `chosen_stars`. That is slow, so a fit takes it `focused`."""

    slow_unfocused = True

    def __init__(self, method: Spatial) -> None:
        self._method, self._problem, self._chosen = method, method.problem, chosen_stars(method)

    @override
    def evaluate(self, rows: Array) -> Array:
        return self._problem.where_possible(lambda at: np.array([*map(self._value, at)]), rows)

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        chain = self._problem.chain_rule(theta)

        def of_some(which: Indices) -> Array:
            lines = self._method.sightlines(chain.space, which, COARSE_ORDER)
            return np.hstack(lines.value_and_gradient(chain, conditional=True))

        total = np.sum(process_map(of_some, chunks(self._chosen), self._problem.threads), axis=0)
        return float(total[0]), total[1:]

    @override
    def information(self, theta: Array) -> Array:
        return self._few_nodes(theta).information(theta)

    @override
    def focused(self, theta: Array) -> Factor:
        return self._few_nodes(theta).matched(*self.value_and_gradient(theta))

    def _few_nodes(self, theta: Array) -> FewNodes:
        return FewNodes.of(self._problem, self._problem.stars[self._chosen], theta)

    def _value(self, theta: Array) -> float:
        joint, given = (
            self._method.log_densities(theta, self._chosen, COARSE_ORDER, whole)
            for whole in (True, False)
        )
        return float(np.sum(joint - given))
