"""The shapes of which a footprint is made. Angles are in degrees."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.quadrature import subdivide
from vertrace.config.fields import plain_box, plain_circle


class Tiles(ABC):
    """Pieces of a few degrees that cover a region, and do not overlap."""

    #: (tiles,), in sr.
    solid_angle: Array

    @abstractmethod
    def place(self, tile: Indices, across: Array, up: Array) -> tuple[Array, Array]:
        """Turn two uniform numbers from 0 to 1 into l and b that are uniform over each `tile`."""

    @abstractmethod
    def outline(self) -> Array:
        """l and b on a 3 × 3 grid that spans each tile, of shape (2, 9, tiles)."""

    def cover(self) -> Array:
        """l, b and radius of a circle around each tile, of shape (3, tiles)."""
        l, b = self.outline()
        points = sky.unit_vectors(l, b)
        cosine = np.sum(points * points[4], axis=-1).min(axis=0)
        return np.array([l[4], b[4], 1.1 * np.degrees(np.arccos(np.minimum(cosine, 1)))])


class Rectangles(Tiles):
    """Tiles between meridians and parallels of one frame."""

    def __init__(self, frame: str, longitudes: Array, latitudes: Array) -> None:
        lon, sine = subdivide(longitudes, 10), np.sin(np.radians(subdivide(latitudes, 4)))
        column, row = np.indices((len(lon) - 1, len(sine) - 1)).reshape(2, -1)
        self._frame, self._west, self._width = frame, lon[column], np.diff(lon)[column]
        self._sine, self._height = sine[row], np.diff(sine)[row]
        self.solid_angle = np.radians(self._width) * self._height

    @override
    def place(self, tile: Any, across: Any, up: Any) -> tuple[Array, Array]:
        sine = np.clip(self._sine[tile] + up * self._height[tile], -1, 1)
        place = (self._west[tile] + across * self._width[tile]) % 360, np.degrees(np.arcsin(sine))
        return sky.to_galactic(*place) if self._frame == "icrs" else place

    @override
    def outline(self) -> Array:
        return np.stack([self.place(slice(None), i / 2, j / 2) for i, j in np.ndindex(3, 3)], 1)


class Region(ABC):
    """A part of the sky."""

    #: That of a circle of the same area.
    radius: float

    @abstractmethod
    def holds(self, directions: Array) -> Mask:
        """Which Galactic unit vectors, of shape (points, 3), point into it."""

    @property
    @abstractmethod
    def latitudes(self) -> tuple[float, float]:
        """The least and the greatest b that it reaches."""

    @property
    def lowest_latitude(self) -> float:
        """The least |b| that it reaches. It is negative if the region crosses the plane."""
        south, north = self.latitudes
        return max(south, -north)

    @abstractmethod
    def tiles(self) -> Tiles:
        """From which to draw directions."""

    def cover(self) -> Array:
        """l, b and radius of some circles that together hold it, of shape (3, circles)."""
        return self.tiles().cover()


class Outlined(Region):
    """A region whose edges are arcs of circles, so that a parallel of b crosses them exactly."""

    @abstractmethod
    def rims(self) -> list["Circle"]:
        """The circles on which its edges lie."""

    @abstractmethod
    def turning_latitudes(self) -> list[float]:
        """Those at which its edge has a corner, or runs along a parallel."""


@dataclass(frozen=True)
class Circle(Outlined):
    """A circle on the sky, about a Galactic direction."""

    l: float
    b: float
    radius: float

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Circle":
        """From `radius`, with `ra` and `dec`, `l` and `b`, or a SkyCoord as `coords`."""
        numbers = plain_circle(given)
        if "ra" in numbers:
            l, b = sky.to_galactic(numbers["ra"], numbers["dec"])
            return cls(float(l), float(b), numbers["radius"])
        return cls(numbers["l"], numbers["b"], numbers["radius"])

    @override
    def holds(self, directions: Array) -> Mask:
        # By the chord, as the cosine of a tiny angle is lost in rounding.
        offset = directions - self._centre
        chord = 2 * np.sin(np.radians(self.radius) / 2)
        return np.einsum("...i,...i", offset, offset) < chord**2

    @cached_property
    def _centre(self) -> Array:
        return sky.unit_vectors(self.l, self.b)

    @property
    @override
    def latitudes(self) -> tuple[float, float]:
        return max(self.b - self.radius, -90), min(self.b + self.radius, 90)

    def half_longitudes(self) -> float:
        """Half the range of l that it spans."""
        return float(half_longitudes(self.b, self.radius))

    @override
    def tiles(self) -> Tiles:
        longitudes = self.l + self.half_longitudes() * np.array([-1, 1])
        return Rectangles("galactic", longitudes, np.array(self.latitudes))

    @override
    def cover(self) -> Array:
        return np.array([[self.l], [self.b], [self.radius]])

    @override
    def rims(self) -> list["Circle"]:
        return [self]

    @override
    def turning_latitudes(self) -> list[float]:
        reach = np.array([self.b - self.radius, self.b + self.radius])
        over_a_pole = np.copysign(180, reach) - reach
        return np.where(np.abs(reach) > 90, over_a_pole, reach).round(10).tolist()


@dataclass(frozen=True)
class Box(Outlined):
    """The sky between two meridians and two parallels of the frame "icrs" or "galactic"."""

    frame: str
    west: float
    #: Eastwards, up to 360.
    width: float
    south: float
    north: float

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Box":
        """From two limits each of `ra` and `dec`, or of `l` and `b`."""
        limits = plain_box(given)
        frame, keys = ("icrs", ("ra", "dec")) if "ra" in limits else ("galactic", ("l", "b"))
        (west, east), (south, north) = (map(float, limits[key]) for key in keys)
        return cls(frame, west % 360, (east - west) % 360 or 360.0, south, north)

    @cached_property
    def radius(self) -> float:  # type: ignore[override]
        """That of a circle of the same area."""
        return equal_area_radius(self.tiles().solid_angle.sum())

    @override
    def holds(self, directions: Array, margin: float = 0) -> Mask:
        lon, lat = sky.angles(sky.in_frame(directions, self.frame))
        between = (lon - self.west + margin) % 360 <= self.width + 2 * margin
        return between & (lat >= self.south - margin) & (lat <= self.north + margin)

    @property
    @override
    def latitudes(self) -> tuple[float, float]:
        turns = self.turning_latitudes()
        return min(turns), max(turns)

    @override
    def tiles(self) -> Tiles:
        sides = np.array([[self.west, self.west + self.width], [self.south, self.north]])
        return Rectangles(self.frame, *sides)

    @override
    def rims(self) -> list[Circle]:
        return self._rims

    @cached_property
    def _rims(self) -> list[Circle]:
        # A parallel is a circle about the frame's pole, and a meridian is a great circle.
        east = self.west + self.width
        centres = self._galactic([0, 0, self.west + 90, east + 90], [90, 90, 0, 0])
        radii = [90 - self.south, 90 - self.north, 90, 90]
        return [Circle(*circle) for circle in zip(*centres, radii, strict=True)]

    @override
    def turning_latitudes(self) -> list[float]:
        return self._turns

    @cached_property
    def _turns(self) -> list[float]:
        east = self.west + self.width
        _, corners = self._galactic([self.west, east] * 2, np.repeat([self.south, self.north], 2))
        extremes = [(rim.l, rim.b + side * rim.radius) for rim in self.rims() for side in (-1, 1)]
        points = sky.unit_vectors(*np.transpose([*extremes, (0, 90), (0, -90)]))
        _, reached = sky.angles(points[self.holds(points, margin=1e-9)])
        return np.append(corners, reached).round(10).tolist()

    def _galactic(self, lon: Any, lat: Any) -> tuple[Array, Array]:
        return sky.angles(sky.from_frame(sky.unit_vectors(lon, lat), self.frame))


def half_longitudes(b: Any, radius: Any) -> Array:
    """Half the range of l that each of some circles spans."""
    sine = np.minimum(np.sin(np.radians(radius)) / np.cos(np.radians(b)), 1)
    return np.where(np.abs(b) + radius >= 90, 180.0, np.degrees(np.arcsin(np.maximum(sine, 0))))


def owner(regions: Sequence[Region], l: Array, b: Array) -> Indices:
    """The first region that holds each direction, or −1."""
    # In order of latitude, each region need only look at one run of the points.
    order = np.argsort(b, axis=None)
    latitudes = b.ravel()[order]
    runs, reached = [between(latitudes, region) for region in regions], np.zeros(len(order), bool)
    for run in runs:
        reached[run] = True
    directions, found = np.empty((len(order), 3)), np.full(len(order), -1)
    directions[reached] = sky.unit_vectors(l.ravel()[order[reached]], latitudes[reached])
    for index, run in reversed(list(enumerate(runs))):
        if run.stop > run.start:
            found[order[run][regions[index].holds(directions[run])]] = index
    return found.reshape(b.shape)


def between(latitudes: Array, region: Region, margin: float = 1e-6) -> slice:
    """The run of some rising latitudes that a region reaches."""
    south, north = region.latitudes
    return slice(*latitudes.searchsorted([south - margin, north + margin]))


def equal_area_radius(solid_angle: float) -> float:
    """The radius in degrees of a circle of this many sr."""
    return float(np.degrees(2 * np.arcsin(np.sqrt(min(solid_angle / (4 * np.pi), 1)))))
