"""The paper's five-step recipe (section 2.1), for each component and piece in turn."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from vertrace._util.arrays import Array
from vertrace.likelihood.vertical.kernels import Kernels
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model

_STEP = 1e-3
_BISECTIONS = 24


class GaussHermite:
    """It assumes one mode a piece, and is off by up to a few per cent a star."""

    def __init__(self, model: Model, kernels: Kernels, nodes: int = 11) -> None:
        self._kernels = kernels
        self._nodes, self._weights = np.polynomial.hermite.hermgauss(nodes)

    def __call__(self, galaxy: Galaxy, refine: bool = True) -> Array:
        """ln of the integral for each row of parameters and each kernel."""
        rows, components, pieces = galaxy.slope.shape
        total = np.full((rows, len(self._kernels)), -np.inf)
        for row, component, piece in np.ndindex(rows, components, pieces):
            term = self._integrate(self._integrand(galaxy, row, component, piece))
            total[row] = np.logaddexp(total[row], term)
        return total

    def _integrand(
        self, galaxy: Galaxy, row: int, component: int, piece: int
    ) -> Callable[[Array], Array]:
        """Step 1: ln(I/J) as a function of the logit of the parallax within the piece."""
        kernels = self._kernels
        profile, columns = galaxy.profiles[component]
        values = {name: column[row, 0] for name, column in columns.items()}
        low, high = (kernels.parallax_at(edge) for edge in galaxy.edges[piece : piece + 2])
        low = np.maximum(low, 1 / profile.z_max)
        width = np.maximum(high - low, 1e-300)
        slope = galaxy.slope[row, component, piece]
        constant = np.log(galaxy.weights[row, component]) + galaxy.intercept[row, component, piece]
        constant = constant + slope * kernels.modulus + np.log(width) - profile.log_norm(**values)

        def log_integrand(x: Array) -> Array:
            share = expit(x)
            parallax = low + width * share
            return (
                constant
                + (slope * MAG_PER_LOG - 4) * np.log(parallax)
                + profile.log_density(1 / parallax, **values)
                - 0.5 * ((parallax - kernels.parallax) / kernels.error) ** 2
                + (2 * np.log(share) - x)
            )

        return log_integrand

    def _integrate(self, log_integrand: Callable[[Array], Array]) -> Array:
        # Step 2: the peak, by bisection on the sign of the slope.
        mode, jump = np.zeros(len(self._kernels)), 15.0
        for _ in range(_BISECTIONS):
            mode += jump * np.sign(log_integrand(mode + _STEP) - log_integrand(mode - _STEP))
            jump /= 2
        # Step 3: its width, from the curvature of the logarithm.
        peak = log_integrand(mode)
        curvature = (
            2 * peak - log_integrand(mode + _STEP) - log_integrand(mode - _STEP)
        ) / _STEP**2
        scale = np.sqrt(2 / np.maximum(curvature, 1e-2))
        # Steps 4 and 5: recentre, rescale and sum.
        terms = log_integrand(mode + scale * self._nodes[:, None]) + self._nodes[:, None] ** 2
        top = terms.max(axis=0)
        return top + np.log(scale * (self._weights @ np.exp(terms - top)))
