"""Each star's exact density in three dimensions, by quadrature along its line of sight:

f = ∫ N(ϖ | 1/s + offset, error_scale × σ) Σ_k ν_k(s) φ_k(G − μ(s) − A_G(s)) s³ dln s + quasars

In a model with colours, each φ_k is multiplied by the density of the star's measured colour.
"""

from dataclasses import dataclass

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.likelihood.vertical.kernels import LOG_Z_MAX, Kernels, intervals
from vertrace.model.colours import ColourDensity
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import REACH
from vertrace.model.observer import quasar_counts
from vertrace.model.space import Points, Space
from vertrace.stars import Stars
from vertrace.survey.dust import EVERY, Dust, reddening_of


@dataclass(frozen=True)
class Terms:
    """The parts of each star's density, over exp(`log_scale`) of that star."""

    #: By (component, node).
    stellar: Array
    #: By star.
    quasar: Array
    total: Array
    log_scale: Array


class Sightlines:
    """Nodes in distance for some stars, placed for the first row of a `Space`."""

    def __init__(self, space: Space, stars: Stars, dust: Dust | None, order: int = 10) -> None:
        self._space, self._stars = space, stars
        self._extinction = dust.towards(stars.l, stars.b) if dust else lambda s, which: 0 * s
        if stars.distance is not None:
            self.star, self.log_distance = np.arange(len(stars)), np.log(stars.distance)
            reached = space.model.vertical | (stars.distance <= REACH)
            self._log_weight = np.where(reached, 2 * self.log_distance, -np.inf)
        else:
            star, low, high = self._intervals()
            nodes, weights = gauss_legendre(low, high, order)
            self.star, self.log_distance = np.repeat(star, order), nodes.ravel()
            self._log_weight = np.log(weights.ravel()) + 3 * self.log_distance
        self._first = np.searchsorted(self.star, np.arange(len(stars)))
        distance = np.exp(self.log_distance)
        self._parallax = 1 / distance
        directions = sky.unit_vectors(stars.l, stars.b)[self.star]
        self._points = Points.along(directions, distance, space.model.sun.radius)
        self._magnitude = stars.g[self.star] - 10 - MAG_PER_LOG * self.log_distance
        extinction = self._extinction(distance, self.star)
        self._magnitude -= extinction
        self._colours = None
        if space.model.has_colours and stars.bp_rp is not None:
            # One more node for each star is the quasar that it might be.
            star = np.append(self.star, np.arange(len(stars)))
            reddening = np.append(extinction, stars.g - self._unreddened_g()) * (reddening_of(dust))
            magnitudes = np.append(self._magnitude, np.full(len(stars), np.inf))
            self._colours = ColourDensity(stars.bp_rp[star] - reddening, stars.g[star], magnitudes)

    def terms(self, row: int = 0) -> Terms:
        """At one row of parameters."""
        space, stars = self._space, self._stars
        log_terms = space.galaxy.rows(np.array([row])).log_luminosity(self._magnitude)[0]
        log_terms += space.log_density(self._points, row)
        log_terms += self._log_weight + self._log_kernel(self._parallax, self.star, row)
        log_quasar = self._log_quasar(row) if space.model.quasars else np.full(len(stars), -np.inf)
        if self._colours:
            log_colours = self._colours.log_density(space.galaxy.colours[row])
            log_terms += log_colours[:, : len(self.star)]
            log_quasar += log_colours[0, len(self.star) :]
        peak = np.maximum.reduceat(log_terms.max(axis=0), self._first)
        peak = np.maximum(np.maximum(peak, log_quasar), -1e300)
        log_terms -= peak[self.star]
        # Underflow is slow, and such terms do not count.
        stellar = np.exp(np.maximum(log_terms, -200, out=log_terms), out=log_terms)
        quasar = np.exp(log_quasar - peak)
        total = np.add.reduceat(stellar.sum(axis=0), self._first) + quasar
        return Terms(stellar, quasar, total, np.where(peak > -1e300, peak, -np.inf))

    def log_densities(self, row: int = 0) -> Array:
        """As `Likelihood.per_star` gives them."""
        terms = self.terms(row)
        return np.log(terms.total) + terms.log_scale

    def value_and_gradient(self, space: LinearisedSpace) -> tuple[float, Array]:
        """The sum of `log_densities`, and its gradient. `space` is the one that it was made for."""
        terms, stars = self.terms(), self._stars
        # ∂ln f/∂ln of a term is that term's share of f.
        stellar, quasar = terms.stellar / terms.total[self.star], terms.quasar / terms.total
        gradient = space.through_density(self._points, stellar)
        gradient += space.through_luminosity(self._magnitude, stellar)
        if self._colours:
            shares = np.hstack([stellar, np.outer(np.arange(len(stellar)) == 0, quasar)])
            gradient += space.through_colours(
                self._colours.gradient(space.galaxy.colours[0], shares)
            )
        if space.model.quasars:
            gradient += space.through_quasars(self._unreddened_g(), quasar)
        if stars.parallax is not None and stars.parallax_error is not None:
            share, star = (
                np.append(stellar.sum(axis=0), quasar),
                np.append(self.star, range(len(stars))),
            )
            scale = space.observer("parallax.error_scale")
            mean = np.append(self._parallax, 0 * quasar) + space.observer("parallax.offset")
            error = scale * stars.parallax_error[star]
            t = (stars.parallax[star] - mean) / error
            gradient += space.through_observer(
                {
                    "parallax.offset": share @ (t / error),
                    "parallax.error_scale": share @ (t * t - 1) / scale,
                }
            )
        return float(np.sum(np.log(terms.total) + terms.log_scale)), gradient

    def _log_kernel(self, true: Array | float, which: Indices | slice, row: int) -> Array | float:
        stars = self._stars
        if stars.parallax is None or stars.parallax_error is None:
            return 0.0
        error = stars.parallax_error * self._space.observer("parallax.error_scale", row)
        centre = stars.parallax - self._space.observer("parallax.offset", row)
        log_peak = -np.log(np.sqrt(2 * np.pi) * error)
        return log_peak[which] - 0.5 * ((true - centre[which]) / error[which]) ** 2

    def _log_quasar(self, row: int) -> Array:
        values = (self._space.observer(f"quasars.{name}", row) for name in ("density", "slope"))
        return np.log(quasar_counts(self._unreddened_g(), *values)) + self._log_kernel(
            0.0, EVERY, row
        )

    def _unreddened_g(self) -> Array:
        return self._stars.g - self._extinction(np.full(len(self._stars), REACH), EVERY)

    def _intervals(self) -> tuple[Indices, Array, Array]:
        space, stars, model = self._space, self._stars, self._space.model
        assert stars.parallax is not None and stars.parallax_error is not None
        # Where each star would lie at each kink. The dust in front depends on the answer.
        clear = (stars.g[:, None] - 10 - model.kinks) / MAG_PER_LOG
        kinks, column = clear, np.arange(len(stars))[:, None]
        for _ in range(30):
            before = kinks
            extinction = self._extinction(np.minimum(np.exp(kinks), REACH), column)
            kinks = kinks + 0.9 * (clear - extinction / MAG_PER_LOG - kinks)
            if np.abs(kinks - before).max() < 1e-7:
                break
        # The plane itself is a kink of an exponential disc, and so is a profile's end.
        heights = np.array([0, *model.height_limits, *np.negative(model.height_limits)])
        crossings = (heights - space.observer("sun.height")) / np.sin(np.radians(stars.b))[:, None]
        crossings = np.log(np.maximum(crossings, 1e-30))

        edges = subdivide([-9, np.log(REACH)], 0.7)
        if model.vertical:
            edges = np.append(edges, subdivide([edges[-1] + 1, LOG_Z_MAX], 2.0))
        kernels = Kernels.of(
            stars.g - 10,
            stars.parallax - space.observer("parallax.offset"),
            stars.parallax_error * space.observer("parallax.error_scale"),
        )
        largest = np.exp(-kinks[:, -1])
        return intervals(kernels, largest, edges, np.hstack([kinks[:, :-1], crossings]))[:3]
