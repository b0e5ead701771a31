"""What stellar physics says of the Galaxy's populations: PARSEC isochrones and a Kroupa IMF."""

from functools import cache

import numpy as np

from vertrace._util.arrays import Array

#: Each population's isochrones, as (age in Gyr, [M/H], share of the stars born). The two thin
#: discs form stars at an even rate, before and after 3 Gyr ago.
POPULATIONS: dict[str, list[tuple[float, float, float]]] = {
    "young": [(0.1, 0, 0.1), (0.6, 0, 0.25), (1.5, 0, 0.3), (2.5, 0, 0.35)],
    "thin": [(4, 0, 0.3), (6, -0.25, 0.3), (8.5, -0.25, 0.3), (10, -0.5, 0.1)],
    "thick": [(10, -0.5, 0.5), (12, -0.75, 0.5)],
    "halo": [(12.5, -1.5, 1.0)],
}
# Beyond an isochrone's ends, ln φ falls by this much a magnitude.
_TAIL = 1.5


@cache
def log_luminosity_of(population: str, knots: tuple[float, ...]) -> Array:
    """ln φ of a population at some absolute magnitudes, up to a constant.

    Each star is shared between the two knots beside it, as linear interpolation would.
    """
    magnitude, share = _stars(population)
    edges = np.array(knots)
    within = (magnitude > edges[0]) & (magnitude < edges[-1])
    place = np.interp(magnitude[within], edges, np.arange(len(edges)))
    tents = np.maximum(1 - np.abs(place - np.arange(len(edges))[:, None]), 0)
    widths = np.convolve(np.diff(edges), [0.5, 0.5])
    log_phi = np.log(tents @ share[within] / widths + 1e-300)
    # Blue stragglers and white dwarfs fill what the isochrones leave empty.
    beyond = np.maximum(magnitude.min() - edges, edges - magnitude.max())
    filled = np.flatnonzero(beyond < 0)
    nearest = np.clip(np.arange(len(edges)), *filled[[0, -1]])
    return log_phi[nearest] - _TAIL * np.abs(edges - edges[nearest])


@cache
def _stars(population: str) -> tuple[Array, Array]:
    """The absolute magnitude of each small step in mass, and its share of all stars born."""
    from vertrace.model import isochrones  # Its readers are slow to import.

    grid, parts = isochrones.read_grid("embedded"), []
    for age, metallicity, share in POPULATIONS[population]:
        stars = isochrones.nearest(grid, age, metallicity).population(steps=20)
        parts.append([stars["magnitude"], share * stars["share"]])
    magnitude, shares = np.hstack(parts)
    return magnitude, shares
