"""Directions on the sky, in degrees, and the nested ICRS HEALPix pixels of the survey maps."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from vertrace._util.arrays import Array, Indices

NSIDE = 64
#: km/s for 1 mas/yr at 1 kpc.
KM_PER_S = 4.74047
#: From ICRS, for row vectors. It is Astropy's own, which takes half a second to import.
_TO_GALACTIC = np.array(
    [
        [-0.05487565771259168, 0.4941094371927275, -0.8676661375596587],
        [-0.8734370519556163, -0.44482972122329517, -0.19807633727300075],
        [-0.4838350736167155, 0.7469821839866676, 0.4559838136873016],
    ],
    order="F",
)


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Array:
    phi, theta = np.radians(lon), np.radians(lat)
    across = np.cos(theta)
    return np.stack([across * np.cos(phi), across * np.sin(phi), np.sin(theta)], -1)


def angles(vectors: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def to_galactic(ra: ArrayLike, dec: ArrayLike) -> tuple[Array, Array]:
    return angles(unit_vectors(ra, dec) @ _TO_GALACTIC)


def to_icrs(l: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    return angles(unit_vectors(l, b) @ _TO_GALACTIC.T)


def in_frame(directions: Array, frame: str) -> Array:
    """Galactic unit vectors as those of the frame "icrs" or "galactic"."""
    return directions @ _TO_GALACTIC.T if frame == "icrs" else directions


def from_frame(directions: Array, frame: str) -> Array:
    """The reverse of `in_frame`."""
    return directions @ _TO_GALACTIC if frame == "icrs" else directions


def east_and_north(l: Array, b: Array) -> tuple[Array, Array]:
    """The directions of rising RA and Dec as Galactic unit vectors, each of shape (3, …)."""
    outwards = unit_vectors(l, b)
    east = np.cross(_TO_GALACTIC[2], outwards)
    east /= np.maximum(np.linalg.norm(east, axis=-1, keepdims=True), 1e-300)
    return np.moveaxis(east, -1, 0), np.moveaxis(np.cross(outwards, east), -1, 0)


def ecliptic_latitude(l: ArrayLike, b: ArrayLike) -> Array:
    return angles(unit_vectors(l, b) @ (_TO_GALACTIC.T @ _to_ecliptic()))[1]


@cache
def _to_ecliptic() -> Array:
    """From ICRS, for row vectors. One matrix product is far quicker than a large SkyCoord."""
    from astropy.coordinates import SkyCoord

    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg")
    return axes.transform_to("barycentricmeanecliptic").cartesian.xyz.value.T


def nside_of(n_pixels: int) -> int | None:
    nside = round(np.sqrt(n_pixels / 12))
    return nside if nside > 0 and 12 * nside**2 == n_pixels and nside.bit_count() == 1 else None


def pixel_of(l: Array, b: Array, n_pixels: int) -> Indices:
    """Index into a map of `n_pixels`. A map of one pixel is the same everywhere."""
    if n_pixels == 1:
        return np.zeros(np.shape(l), dtype=int)
    from astropy_healpix import xyz_to_healpix

    x, y, z = np.moveaxis(in_frame(unit_vectors(l, b), "icrs"), -1, 0)
    return xyz_to_healpix(x, y, z, nside_of(n_pixels), order="nested")


def pixel_directions(
    pixels: Indices, nside: int, frame: str, dx: float = 0.5, dy: float = 0.5
) -> Array:
    """Galactic unit vectors of nested pixels: of their centres, or of a place within each."""
    from astropy_healpix import healpix_to_xyz

    vectors = healpix_to_xyz(pixels, nside, dx=dx, dy=dy, order="nested")
    return from_frame(np.stack(vectors, axis=-1), frame)


def pixel_centres(nside: int = NSIDE) -> tuple[Array, Array]:
    """Right ascension and declination."""
    from astropy_healpix import healpix_to_lonlat

    ra, dec = healpix_to_lonlat(np.arange(12 * nside**2), nside, order="nested")
    return ra.deg, dec.deg


def pixel_area(nside: ArrayLike) -> Array:
    """In deg²."""
    return 10800 / np.pi / np.square(nside)
