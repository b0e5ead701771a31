"""A region made of HEALPix pixels, of one size or of many.

In the nested order a pixel is a run of the pixels of the deepest level. So any set of them is a
list of such runs, as in the IVOA's Multi-Order Coverage maps (MOC; Fernique et al. 2022).
"""

import base64
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices, Mask
from vertrace.config.sections import HealpixSettings
from vertrace.survey.regions import Region, Tiles, equal_area_radius

DEEPEST = 29
_DEEPEST_AREA = np.pi / 3 / 4**DEEPEST
_TILE_LEVEL = 4


@dataclass(frozen=True)
class Pixels(Region):
    """Pixels of the frame "icrs" or "galactic"."""

    frame: str
    #: `bounds` as text, which a stored fit can hold and a cache can hash.
    packed: str

    @classmethod
    def of_runs(cls, frame: str, start: Indices, stop: Indices) -> "Pixels":
        """From runs of the deepest pixels, in any order. They may overlap."""
        order = np.argsort(start)
        start, stop = start[order], np.maximum.accumulate(stop[order])
        gap = start[1:] > stop[:-1]
        bounds = np.column_stack([start[np.append(True, gap)], stop[np.append(gap, True)]])
        steps = np.diff(bounds.ravel(), prepend=0).astype("<i8")
        return cls(frame, base64.b64encode(zlib.compress(steps.tobytes())).decode())

    @classmethod
    def of(cls, settings: HealpixSettings) -> "Pixels":
        """From pixels of one size."""
        from astropy_healpix import HEALPix

        pixels = np.array(settings.pixels, dtype=np.int64)
        if settings.order == "ring":
            pixels = HEALPix(settings.nside).ring_to_nested(pixels)
        length = run_length(settings.nside.bit_length() - 1)
        return cls.of_runs(settings.frame, pixels * length, (pixels + 1) * length)

    @cached_property
    def bounds(self) -> Indices:
        """Where each run starts and stops, in turn."""
        return np.cumsum(np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), "<i8"))

    @cached_property
    def radius(self) -> float:  # type: ignore[override]
        """That of a circle of the same area."""
        return equal_area_radius(float(np.diff(self.bounds)[::2].sum()) * _DEEPEST_AREA)

    @override
    def holds(self, directions: Array) -> Mask:
        from astropy_healpix import xyz_to_healpix

        x, y, z = sky.in_frame(directions, self.frame).T
        with np.errstate(invalid="ignore"):
            pixel = xyz_to_healpix(x, y, z, 2**DEEPEST, order="nested")
        return np.searchsorted(self.bounds, pixel, side="right") % 2 == 1

    @property
    @override
    def latitudes(self) -> tuple[float, float]:
        return -90, 90

    @cached_property
    def lowest_latitude(self) -> float:  # type: ignore[override]
        """The least |b| of a corner, among pixels so small that their sides are straight."""
        lowest = 90.0
        for level, pixels in self.by_level(coarsest=6).items():
            centres = np.abs(sky.angles(self.directions(level, pixels))[1])
            near = pixels[centres < centres.min() + 1.1 * size_of(level)]
            corners = [self.directions(level, near, *corner) for corner in np.ndindex(2, 2)]
            lowest = min(lowest, np.abs(sky.angles(np.array(corners))[1]).min())
        return float(lowest)

    def by_level(self, coarsest: int) -> dict[int, Indices]:
        """The fewest pixels that make it up, with none larger than those of one level."""
        found, (start, stop) = {}, self.bounds.reshape(-1, 2).T
        for level in range(coarsest, DEEPEST + 1):
            length = run_length(level)
            first, last = -(-start // length), stop // length
            if (whole := last > first).any():
                counts = (last - first)[whole]
                offsets = np.repeat(first[whole] - (np.cumsum(counts) - counts), counts)
                found[level] = offsets + np.arange(counts.sum())
            # What is left lies at the two ends of each run.
            start, stop = (
                np.append(start, last[whole] * length),
                np.append(np.where(whole, first * length, stop), stop[whole]),
            )
            start, stop = start[stop > start], stop[stop > start]
        return found

    def directions(self, level: int, pixels: Indices, dx: float = 0.5, dy: float = 0.5) -> Array:
        """Galactic unit vectors, at fractions of the way through some pixels."""
        return sky.pixel_directions(pixels, 2**level, self.frame, float(dx), float(dy))

    @override
    def tiles(self) -> Tiles:
        return _PixelTiles(self)


class _PixelTiles(Tiles):
    """Each is all that the region has of one large pixel, however scattered that is."""

    def __init__(self, region: Pixels) -> None:
        self._region, (self._start, stop) = region, region.bounds.reshape(-1, 2).T
        # Laid end to end, the runs number the region's deepest pixels without gaps.
        self._before = np.append(0, np.cumsum(stop - self._start))
        edges = np.arange(12 * 4**_TILE_LEVEL + 1) * run_length(_TILE_LEVEL)
        run = np.maximum(np.searchsorted(self._start, edges, side="right") - 1, 0)
        numbers = self._before[run] + np.clip(edges, self._start[run], stop[run]) - self._start[run]
        self._parents = np.flatnonzero(np.diff(numbers))
        self._first, self._count = numbers[self._parents], np.diff(numbers)[self._parents]
        self.solid_angle = self._count * _DEEPEST_AREA

    @override
    def place(self, tile: Indices, across: Array, up: Array) -> tuple[Array, Array]:
        number = self._first[tile] + (across * self._count[tile]).astype(np.int64)
        run = np.searchsorted(self._before[:-1], number, side="right") - 1
        pixel = self._start[run] + number - self._before[run]
        return sky.angles(self._region.directions(DEEPEST, pixel))

    @override
    def outline(self) -> Array:
        grid = [
            self._region.directions(_TILE_LEVEL, self._parents, i / 2, j / 2)
            for i, j in np.ndindex(3, 3)
        ]
        return np.array(sky.angles(np.array(grid)))


def run_length(level: int) -> int:
    """How many of the deepest pixels make one of this level, whose nside is 2 to that power."""
    return 4 ** (DEEPEST - level)


def size_of(level: int) -> float:
    """The root of a pixel's area, in degrees. Its corners lie within 1.1 of it from the centre."""
    return float(np.degrees(np.sqrt(np.pi / 3))) / 2**level
