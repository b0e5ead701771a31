"""ln L = Σ_i ln f_i − Λ in three dimensions, with each star's density f_i by quadrature.

It is slow, and loses nothing. Λ, the expected count, comes from the forward model. This is the
likelihood of an inhomogeneous Poisson process, as in equation 1 of Everall et al. (2022).
"""

import numpy as np
from typing_extensions import override

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.likelihood.sightlines import COARSE_ORDER, FINE_ORDER, scores_product
from vertrace.likelihood.spatial import Spatial, chunks


class PerStar(Spatial):
    """Star by star, in all of the model's observables."""

    @override
    def _log_likelihood(self, rows: Array) -> Array:
        counted = np.flatnonzero(self.counted)
        sums = [self.log_densities(theta, counted, FINE_ORDER).sum() for theta in rows]
        return sums - self.count(rows, self.resolution.finer(sky=2))

    @override
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        chain = self.problem.chain_rule(theta)
        if self.problem.selection is None:
            space, steps = self.problem.stencil(theta)
            totals = space.totals().sum(axis=1)
            value, gradient = -totals[0], -differences.slopes(totals, steps)
        else:
            forward = self.forward_model(self.resolution.finer(sky=2))
            counts = forward.counts(chain.space)
            value = -counts.expected @ forward.is_total
            gradient = forward.backpropagate(chain, counts, -1.0 * forward.is_total)
        for which in chunks(np.flatnonzero(self.counted)):
            lines = self.sightlines(chain.space, which, FINE_ORDER)
            of_stars, by_theta = lines.value_and_gradient(chain)
            value, gradient = value + of_stars, gradient + by_theta
        return value, gradient

    @override
    def information(self, theta: Array) -> Array:
        (space, steps), some = self.problem.stencil(theta), self.some_stars(2000)
        lines = self.sightlines(space, some, COARSE_ORDER)
        log_densities = np.array([lines.log_densities(space, row) for row in range(len(space))])
        return scores_product(log_densities, steps) * self.counted.sum() / len(some)

    @override
    def error_at(self, theta: Array, every_star: bool = True) -> float:
        finer = self.log_densities(theta, np.flatnonzero(self.counted), 2 * FINE_ORDER).sum()
        finer -= self.count(theta[None], self.resolution.finer(sky=4))[0]
        return float(self.evaluate(theta[None])[0] - finer)

    @override
    def caveats(self, error: float) -> list[Caveat]:
        message = (
            f"At the mode, finer quadrature changes ln L by {error:.3g}, so a density varies too "
            "sharply for it. Raise likelihood.resolution, or make the density smoother."
        )
        # An error in Λ scales all densities alike, and matters only beside its Poisson noise.
        sound = abs(error) < 0.1 * np.sqrt(len(self.stars))
        return [Caveat("likelihood_error", message)] * (not sound) + super().caveats(error)
