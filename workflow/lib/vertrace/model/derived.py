"""Densities in physical units at the Sun's radius, for each row of parameters and component."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.quadrature import Panels, subdivide
from vertrace.model.model import REACH
from vertrace.model.space import Space


def number_density(space: Space, z: Array) -> Array:
    """Stars with M_G < 12 per pc³, at heights z (kpc) north of the plane."""
    return space.density(np.array(space.model.sun.radius), np.maximum(z, 1e-9))


def surface_density(space: Space) -> Array:
    """Stars with M_G < 12 per pc², through both sides of the plane."""
    top = 12 if space.model.vertical else np.log(REACH)
    panels = Panels(subdivide([-18, top, *np.log(space.model.height_limits)], 0.7), 6)
    z, radius = np.exp(panels.nodes), np.array(space.model.sun.radius)
    return (space.density(radius, z) + space.density(radius, -z)) @ (1000 * z * panels.weights)
