"""Directions on the sky, in degrees, and the nested ICRS HEALPix pixels of the survey maps."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from vertrace._util.arrays import Array, Indices

NSIDE = 64
#: km/s for 1 mas/yr at 1 kpc.
KM_PER_S = 4.74047


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Array:
    phi, theta = np.radians(lon), np.radians(lat)
    across = np.cos(theta)
    return np.stack([across * np.cos(phi), across * np.sin(phi), np.sin(theta)], -1)


def angles(vectors: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


@cache
def _rotation(frame: str) -> Array:
    """From ICRS, for row vectors. One matrix product is far quicker than a large SkyCoord."""
    from astropy.coordinates import SkyCoord

    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg")
    return axes.transform_to(frame).cartesian.xyz.value.T


def to_galactic(ra: ArrayLike, dec: ArrayLike) -> tuple[Array, Array]:
    return angles(unit_vectors(ra, dec) @ _rotation("galactic"))


def to_icrs(l: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    return angles(unit_vectors(l, b) @ _rotation("galactic").T)


def in_frame(directions: Array, frame: str) -> Array:
    """Galactic unit vectors as those of the frame "icrs" or "galactic"."""
    return directions @ _rotation("galactic").T if frame == "icrs" else directions


def from_frame(directions: Array, frame: str) -> Array:
    """The reverse of `in_frame`."""
    return directions @ _rotation("galactic") if frame == "icrs" else directions


def east_and_north(l: Array, b: Array) -> tuple[Array, Array]:
    """The directions of rising RA and Dec as Galactic unit vectors, each of shape (3, …)."""
    outwards = unit_vectors(l, b)
    east = np.cross(_rotation("galactic")[2], outwards)
    east /= np.maximum(np.linalg.norm(east, axis=-1, keepdims=True), 1e-300)
    return np.moveaxis(east, -1, 0), np.moveaxis(np.cross(outwards, east), -1, 0)


def ecliptic_latitude(l: ArrayLike, b: ArrayLike) -> Array:
    to_ecliptic = _rotation("galactic").T @ _rotation("barycentricmeanecliptic")
    return angles(unit_vectors(l, b) @ to_ecliptic)[1]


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
