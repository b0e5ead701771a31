"""Densities in physical units, for each row of parameters and each component."""

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.quadrature import Panels, subdivide
from vertrace.model.galaxy import Galaxy


def number_density(galaxy: Galaxy, volume: float, z: Array) -> Array:
    """Stars with M_G < 12 per pc³ at heights z (kpc). `volume` is the footprint's."""
    log_z = np.log(np.maximum(z, 1e-9))
    return np.exp(galaxy.log_counts(log_z) - 3 * log_z) / volume / 1e9


def surface_density(galaxy: Galaxy, volume: float) -> Array:
    """Stars with M_G < 12 per pc², through both sides of the plane."""
    limits = [np.log(profile.z_max) for profile, _ in galaxy.profiles if np.isfinite(profile.z_max)]
    panels = Panels(subdivide([-18, 12, *limits], 0.7), 6)
    z = np.exp(panels.nodes)
    return 2 * number_density(galaxy, volume, z) @ (1000 * z * panels.weights)
