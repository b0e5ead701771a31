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
    # Its poorest stars give it a blue horizontal branch.
    "mixed_halo": [(12, -0.75, 0.1), (12.5, -1.5, 0.6), (12.5, -2, 0.3)],
}
# Beyond an isochrone's ends, ln φ falls by this much a magnitude.
_TAIL = 1.5
# A colour at one absolute magnitude is that of the stars within about this much of it.
_WINDOW = 0.3
#: The colour at which a horizontal branch turns from blue to red.
_INSTABILITY_STRIP = 0.5
# Above an old turn-off, stragglers and the horizontal branch reach from about −0.1 to 0.8.
_BLUE_STARS = {"dwarfs": 0.4, "ln_dwarf_width": float(np.log(0.25))}


@cache
def log_luminosity_of(population: str, knots: tuple[float, ...]) -> Array:
    """ln φ of a population at some absolute magnitudes, up to a constant.

    Each star is shared between the two knots beside it, as linear interpolation would.
    """
    magnitude, share, *_ = _stars(population)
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
def colour_of(population: str, curve: str, knot: float) -> float:
    """What a population's isochrones give for one of `colours.CURVES`, at an absolute magnitude."""
    magnitude, share, colour, evolved = _stars(population)
    near = share * np.maximum(1 - np.abs(magnitude - knot) / _WINDOW, 0)
    if curve == "giant_odds":  # Blue stragglers, and young stars, are never quite absent.
        return float(
            np.clip(np.log((near @ evolved + 1e-30) / (near @ (1 - evolved) + 1e-31)), -3, 3)
        )
    own = evolved == ("giant" in curve)
    if "dwarf" in curve and knot < magnitude[own].min() and population != "young":
        return _BLUE_STARS[curve] if knot < 3.5 else colour_of(population, curve, knot + 0.25)
    inside = np.clip(knot, magnitude[own].min(), magnitude[own].max())
    weights = (share * np.exp(-2 * ((magnitude - inside) / _WINDOW) ** 2))[own]
    mean = np.average(colour[own], weights=weights)
    if not curve.startswith("ln_"):
        return float(mean)
    # A few isochrones lack a population's spread of metallicity, which tells most in cool stars.
    spread = np.average((colour[own] - mean) ** 2, weights=weights)
    return float(np.log(spread + (0.03 + 0.04 * max(mean - 0.6, 0)) ** 2) / 2)


@cache
def _stars(population: str) -> Array:
    """Each small step in mass: its M_G, share of all stars born, colour, and 1 if it is evolved."""
    from vertrace.model import isochrones  # Its readers are slow to import.

    parts = []
    for age, metallicity, share in POPULATIONS[population]:
        stars = isochrones.nearest(isochrones.embedded_grid(), age, metallicity).population(
            steps=20
        )
        if population == "mixed_halo":  # The dwarfs' branch has all the blue stars.
            stars["evolved"] &= stars["colour"] > _INSTABILITY_STRIP
        parts.append(
            [stars["magnitude"], share * stars["share"], stars["colour"], stars["evolved"]]
        )
    return np.hstack(parts)
