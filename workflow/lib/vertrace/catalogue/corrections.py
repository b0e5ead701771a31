"""Gaia EDR3's published corrections."""

import warnings

import numpy as np
from numpy.polynomial.polynomial import polyval

from vertrace._util.arrays import Array, Mask

#: The quasars' median parallax (Lindegren et al. 2021), for stars that lack a colour.
MEDIAN_ZERO_POINT = -0.017


def corrected_flux_excess(excess: Array, bp_rp: Array) -> Array:
    """C*, from Table 2 of Riello et al. (2021). It is near 0 for stars and large for galaxies."""
    blue = polyval(bp_rp, [1.154360, 0.033772, 0.032277])
    middle = polyval(bp_rp, [1.162004, 0.011464, 0.049255, -0.005879])
    red = polyval(bp_rp, [1.057572, 0.140537])
    return excess - np.select([bp_rp < 0.5, bp_rp < 4], [blue, middle], red)


def flux_excess_scatter(g: Array) -> Array:
    """The standard deviation of C* for stars, from their equation 18."""
    return 0.0059898 + 8.817481e-12 * np.abs(g) ** 7.618399


def lindegren_zero_point(
    g: Array, nu_eff: Array, pseudocolour: Array, ecliptic_latitude: Array, solved: Array
) -> tuple[Array, Mask, Mask]:
    """The offset to subtract, which stars lie beyond the calibration, and which have no colour.

    Dropping those stars would change the selection. They take the value at the calibration's
    edge, and the median, in turn.
    """
    from zero_point import zpt

    zpt.load_tables()
    five = solved == 31
    colour = np.where(five, nu_eff, pseudocolour)
    known = (five | (solved == 95)) & np.isfinite(colour)
    margin = 1e-6
    g_inside = np.clip(g, 6 + margin, 21 - margin)
    low, high = np.where(five, 1.1, 1.24) + margin, np.where(five, 1.9, 1.72) - margin
    colour_inside = np.clip(colour, low, high)
    offset = np.full(len(g), MEDIAN_ZERO_POINT)
    for start in range(0, len(g), 500_000):  # The package's memory use is 200 bytes a star.
        at = start + np.flatnonzero(known[start : start + 500_000])
        if len(at):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                offset[at] = zpt.get_zpt(
                    g_inside[at],
                    colour_inside[at],
                    colour_inside[at],
                    ecliptic_latitude[at],
                    solved[at].astype(int),
                    _warnings=False,
                )
    return offset, known & ((g != g_inside) | (colour != colour_inside)), ~known
