"""The relative parallax error across the sky, from Gaia's transit times and scan angles."""

from dataclasses import dataclass

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.extras import data_file

EDR3_SPAN = (2014.641, 2017.404)
EDR3_EPOCH = 2016.0


@dataclass(frozen=True)
class Transits:
    """Gaia's passes over the pixels of the sky."""

    pixel: Indices
    year: Array
    #: Position angle of the scan, from north through east, in radians.
    angle: Array


def edr3_transits() -> Transits:
    """Those that entered EDR3's astrometry, from the gaiascanlaw package."""
    from astropy.table import Table, vstack

    def read(name: str) -> Table:
        return Table.read(data_file("gaiascanlaw", f"gaiascanlaw/data/{name}.fits"))

    table, gaps = vstack([read("gost_simple_1"), read("gost_simple_2")]), read("data_gaps")
    table = table[np.digitize(table["scan time [decimal year]"], EDR3_SPAN) == 1]
    year = np.array(table["scan time [decimal year]"], dtype=float)
    used = np.ones(len(year), dtype=bool)
    for start, end, _ in gaps[gaps["type"] == "astrometry"]:
        used &= (year < start) | (year > end)
    angle = np.array(table["scan angle [radian]"], dtype=float)
    return Transits(np.array(table["healpixel"], dtype=int)[used], year[used], angle[used])


def parallax_factors(transits: Transits) -> Array:
    """The shift along the scan for a parallax of 1."""
    from astropy.coordinates import get_body_barycentric
    from astropy.time import Time

    days = np.linspace(*EDR3_SPAN, 2000)
    earth = get_body_barycentric("earth", Time(days, format="decimalyear", scale="tcb"))
    # Gaia is at L2, 1% further from the Sun than the Earth is.
    x, y, z = (1.01 * np.interp(transits.year, days, axis) for axis in earth.xyz.to_value("au"))
    ra, dec = (np.radians(angle)[transits.pixel] for angle in sky.pixel_centres())
    east = x * np.sin(ra) - y * np.cos(ra)
    north = (x * np.cos(ra) + y * np.sin(ra)) * np.sin(dec) - z * np.cos(dec)
    return east * np.sin(transits.angle) + north * np.cos(transits.angle)


def scan_geometry(transits: Transits) -> Array:
    """Each pixel's parallax error in a five-parameter fit, over the all-sky median."""
    sin, cos, t = np.sin(transits.angle), np.cos(transits.angle), transits.year - EDR3_EPOCH
    design = [sin, cos, parallax_factors(transits), t * sin, t * cos]
    precision = np.array([[np.bincount(transits.pixel, a * b) for a in design] for b in design])
    error = np.sqrt(np.linalg.inv(precision.T)[:, 2, 2])
    return error / np.median(error)
