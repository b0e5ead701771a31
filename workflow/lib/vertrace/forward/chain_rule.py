"""The last step of a gradient: from derivatives by ln ν and ln φ to those by the parameters θ.

A Galaxy is a few coefficients: each density's scale and shape, and the intercepts and slopes of
ln φ. Those are cheap to compute, so their derivatives by θ are finite differences.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace.model.densities import Disc, Spheroid
from vertrace.model.model import Model
from vertrace.model.space import Points, Space, log_shape
from vertrace.survey.footprint import Footprint


class LinearisedSpace(Space):
    """The Galaxy at θ in row 0, and a small step along each parameter in the other rows.

    Each method takes the derivatives of some function f, and gives their part of ∂f/∂θ.
    """

    def __init__(self, model: Model, footprint: Footprint, theta: Array) -> None:
        self.steps = steps = model.difference_steps(theta)
        super().__init__(model, footprint, differences.stencil(theta, steps))
        #: From values in each row to their derivatives by θ.
        self.by_theta = partial(differences.slopes, steps=steps)

    def through_density(self, points: Points, d_log_density: Array) -> Array:
        """From ∂f/∂ln ν, of shape (component, point)."""
        totals = d_log_density.reshape(len(d_log_density), -1).sum(axis=1)
        gradient = self.by_theta(self.log_scale) @ totals
        height = self.galaxy.observer["sun.height"]
        for component, (_, columns) in enumerate(self.galaxy.profiles):
            inputs = {name: column[:, 0] for name, column in columns.items()} | {"z": height}
            free = {name: values for name, values in inputs.items() if np.ptp(values)}
            derivatives = self._shape_derivatives(component, points, list(free)) if free else {}
            for name, values in free.items():
                gradient += self.by_theta(values) * np.vdot(
                    d_log_density[component], derivatives[name]
                )
        return gradient

    def through_luminosity(self, magnitude: Array, d_log_luminosity: Array) -> Array:
        """From ∂f/∂ln φ, of shape (component, magnitude)."""
        galaxy, n_pieces = self.galaxy, len(self.galaxy.edges) - 1
        piece = np.searchsorted(galaxy.edges[1:-1], magnitude)
        d_intercept, d_slope = (
            np.array([np.bincount(piece, own, n_pieces) for own in d_log_luminosity * factor])
            for factor in (1, magnitude)
        )
        gradient = np.tensordot(self.by_theta(galaxy.intercept), d_intercept)
        return gradient + np.tensordot(self.by_theta(galaxy.slope), d_slope)

    def through_colours(self, d_colours: Array) -> Array:
        """From ∂f by one row of `Galaxy.colours`."""
        return np.tensordot(self.by_theta(self.galaxy.colours), d_colours)

    def through_observer(self, derivatives: Mapping[str, float]) -> Array:
        """From ∂f by values such as "parallax.offset"."""
        return self.by_theta(
            np.column_stack([self.galaxy.observer[name] for name in derivatives])
        ) @ list(derivatives.values())

    def through_quasars(self, g: Array, d_log_counts: Array) -> Array:
        """From ∂f/∂ln `quasar_counts`, at the magnitudes G₀."""
        density, slope = self.observer("quasars.density"), self.observer("quasars.slope")
        return self.through_observer(
            {
                "quasars.density": d_log_counts.sum() / density,
                "quasars.slope": np.sum(d_log_counts * (1 / slope + np.log(10) * (g - 20))),
            }
        )

    def _shape_derivatives(
        self, component: int, points: Points, names: list[str]
    ) -> dict[str, Array]:
        """∂ ln ν by its profile's parameters, or by "z". A user's profile is differenced."""
        profile, values = self.galaxy.profile_at(component)
        values |= {"x": points.x, "y": points.y, "z": points.above + self.observer("sun.height")}
        if type(profile) in (Disc, Spheroid):
            return profile.derivatives(**values)
        centre, result = log_shape(profile, **values), {}
        for name in names:
            step = 1e-7 * (0.1 if name == "z" else max(abs(values[name]), 1e-3))
            result[name] = (
                log_shape(profile, **values | {name: values[name] + step}) - centre
            ) / step
        return result
