"""Each star's exact density in three dimensions, by quadrature along its line of sight:

    f = Σ_k ∫ ν_k(s) Π_x p(x | k, s) s³ dln s + quasars

The product is over the observables x, each of which gives its own density: φ_k for G, a Gaussian
for the parallax, and so on. This is equation 9 of Everall et al. (2022), in three dimensions.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vertrace._util import differences, sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.observables import observables_of
from vertrace.forward.observables.observable import Observable, Sources, Unbinned, measurements_of
from vertrace.forward.observables.parallax import Calibration
from vertrace.likelihood.vertical.kernels import LOG_Z_MAX, Kernels, intervals
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import REACH
from vertrace.model.space import Points, Space
from vertrace.stars import Stars
from vertrace.survey.dust import Dust, Extinction

#: Gauss nodes an interval: for a star's density to 1e-7, and for sums over many stars.
FINE_ORDER, COARSE_ORDER = 10, 4


@dataclass(frozen=True)
class Terms:
    """The parts of each star's density, over exp(`log_scale`) of that star."""

    #: By (component, node).
    stellar: Array
    #: By star.
    quasar: Array
    total: Array
    log_scale: Array

    @property
    def log_total(self) -> Array:
        """ln of each star's density."""
        return np.log(self.total) + self.log_scale


class Sightlines:
    """Nodes in distance for some stars, placed for the first row of a `Space`.

    Attributes
    ----------
    star, log_distance : array, shape (nodes,)
        The star that each node belongs to, and its ln s.
    """

    def __init__(
        self, space: Space, stars: Stars, dust: Dust | None, order: int = FINE_ORDER
    ) -> None:
        model, self._n_stars = space.model, len(stars)
        if stars.distance is not None:
            self.star, self.log_distance = np.arange(len(stars)), np.log(stars.distance)
            reached = model.vertical | (stars.distance <= REACH)
            self._log_weight = np.where(reached, 2 * self.log_distance, -np.inf)
        else:
            star, low, high = _intervals(space, stars, _extinction(stars, dust))
            nodes, weights = gauss_legendre(low, high, order)
            self.star, self.log_distance = np.repeat(star, order), nodes.ravel()
            self._log_weight = np.log(weights.ravel()) + 3 * self.log_distance
        self._first = np.searchsorted(self.star, np.arange(len(stars)))
        distance = np.exp(self.log_distance)
        directions = sky.unit_vectors(stars.l, stars.b)[self.star]
        self._points = Points.along(directions, distance, model.sun.radius)

        # After the nodes, one more source for each star is the quasar that it might be.
        quasars = np.arange(len(stars) if model.quasars else 0)
        star, distance = np.append(self.star, quasars), np.append(distance, quasars + np.inf)
        sources = sources_at(stars, star, distance, dust)
        measured = {name: column[star] for name, column in measurements_of(model, stars).items()}
        self._observables = [kind(model, sources, dust, measured) for kind in observables_of(model)]

    def terms(self, space: Space, row: int = 0, whole: bool = True) -> Terms:
        """At one row of parameters. Unless `whole`, only of the observables that bins hold."""
        galaxy = space.row(row)
        return self._terms(space, row, (o.log_density(galaxy) for o in self._some(whole)))

    def log_densities(self, space: Space, row: int = 0, whole: bool = True) -> Array:
        """As `Likelihood.per_star` gives them."""
        return self.terms(space, row, whole).log_total

    def value_and_gradient(
        self, chain: ChainRule, conditional: bool = False
    ) -> tuple[float, Array]:
        """The sum of `log_densities`, and its gradient.

        If `conditional`, the sum of those that are not `whole` is subtracted.
        """
        found = {observable: observable.with_gradient(chain) for observable in self._observables}

        def fractions_of(whole: bool) -> tuple[float, Array]:
            """∂ln f/∂ln of a term is that term's fraction of f."""
            terms = self._terms(chain.space, 0, (found[o][0] for o in self._some(whole)))
            fractions = terms.stellar / terms.total[self.star]
            if chain.space.model.quasars:
                of_quasars = np.outer(np.arange(len(fractions)) == 0, terms.quasar / terms.total)
                fractions = np.hstack([fractions, of_quasars])
            return float(terms.log_total.sum()), fractions

        value, with_all = fractions_of(True)
        given, without = fractions_of(False) if conditional else (0, 0)
        net = with_all - without
        gradient = chain.through_density(self._points, net[:, : len(self.star)])
        for observable, (_, backpropagate) in found.items():
            gradient += backpropagate(with_all if isinstance(observable, Unbinned) else net)
        return value - given, gradient

    def _some(self, whole: bool) -> list[Observable]:
        return [o for o in self._observables if whole or not isinstance(o, Unbinned)]

    def _terms(self, space: Space, row: int, of_observables: Iterable[Array]) -> Terms:
        n_nodes = len(self.star)
        log_terms = np.zeros((len(space.components), len(self._observables[0].sources)))
        for log_density in of_observables:
            log_terms += log_density
        log_stellar = log_terms[:, :n_nodes] + self._log_weight
        log_stellar += space.log_density(self._points, row)
        log_quasar = (
            log_terms[0, n_nodes:] if space.model.quasars else np.full(self._n_stars, -np.inf)
        )
        peak = np.maximum.reduceat(log_stellar.max(axis=0), self._first)
        peak = np.maximum(np.maximum(peak, log_quasar), -1e300)
        log_stellar -= peak[self.star]
        # Underflow is slow, and such terms do not count.
        stellar = np.exp(np.maximum(log_stellar, -200, out=log_stellar), out=log_stellar)
        quasar = np.exp(log_quasar - peak)
        total = np.add.reduceat(stellar.sum(axis=0), self._first) + quasar
        return Terms(stellar, quasar, total, np.where(peak > -1e300, peak, -np.inf))


def sources_at(stars: Stars, star: Indices, distance: Array, dust: Dust | None) -> Sources:
    """What some of the stars would be, if they lay at these distances."""
    finite = np.where(np.isinf(distance), REACH, distance)
    in_front = _extinction(stars, dust)(finite, star)
    return Sources(stars.l[star], stars.b[star], stars.g[star], distance, in_front)


def scores_product(log_densities: Array, steps: Array) -> Array:
    """Σ (∂ln f/∂θ)(∂ln f/∂θ)ᵀ over the stars, from ln f of shape (row of a stencil, star)."""
    scores = np.nan_to_num(differences.slopes(log_densities, steps), posinf=0, neginf=0)
    return scores @ scores.T


def _extinction(stars: Stars, dust: Dust | None) -> Extinction:
    return dust.towards(stars.l, stars.b) if dust else lambda s, which: 0 * s


def _intervals(space: Space, stars: Stars, extinction: Extinction) -> tuple[Indices, Array, Array]:
    """Each one's star, and its ends in ln s. The integrand is smooth within each."""
    model, (offset, scale) = space.model, Calibration.of(space.galaxy)
    assert stars.parallax is not None and stars.parallax_error is not None
    # Where each star would lie at each kink. The dust in front depends on the answer.
    clear = (stars.g[:, None] - 10 - model.kinks) / MAG_PER_LOG
    kinks, column = clear, np.arange(len(stars))[:, None]
    for _ in range(30):
        before, dimming = kinks, extinction(np.minimum(np.exp(kinks), REACH), column)
        kinks = kinks + 0.9 * (clear - dimming / MAG_PER_LOG - kinks)
        if np.abs(kinks - before).max() < 1e-7:
            break
    # The plane itself is a kink of an exponential disc, and so is a profile's end.
    heights = np.array([0, *model.height_limits, *np.negative(model.height_limits)])
    crossings = (heights - space.observer("sun.height")) / np.sin(np.radians(stars.b))[:, None]
    crossings = np.log(np.maximum(crossings, 1e-30))

    edges = subdivide([-9, np.log(REACH)], 0.7)
    if model.vertical:
        edges = np.append(edges, subdivide([edges[-1] + 1, LOG_Z_MAX], 2.0))
    kernels = Kernels.of(stars.g - 10, stars.parallax - offset, stars.parallax_error * scale)
    largest = np.exp(-kinks[:, -1])
    return intervals(kernels, largest, edges, np.hstack([kinks[:, :-1], crossings]))[:3]
