"""The part of the sky that a sample covers: a union of circles, less other circles."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from vertrace.arrays import Array, Indices, Mask
from vertrace.errors import InputError
from vertrace.quadrature import gauss_legendre, subdivide
from vertrace.survey import sky

_POLES = {"north": [90.0], "south": [-90.0], "both": [90.0, -90.0]}


@dataclass(frozen=True)
class Circle:
    l: float
    b: float
    radius: float

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Circle":
        """From `radius` with either `ra` and `dec` or `l` and `b`, all in degrees."""
        keys = given.keys() - {"name"}
        if keys not in ({"ra", "dec", "radius"}, {"l", "b", "radius"}) or given["radius"] <= 0:
            raise InputError(f"a circle needs ra, dec (or l, b) and a radius > 0, not {given}")
        if "ra" in keys:
            l, b = sky.to_galactic(given["ra"], given["dec"])
            return cls(float(l), float(b), given["radius"])
        return cls(given["l"], given["b"], given["radius"])

    def holds(self, directions: Array) -> Mask:
        return directions @ sky.unit_vectors(self.l, self.b) > np.cos(np.radians(self.radius))

    def tangent_latitudes(self) -> list[float]:
        reach = np.radians([self.b - self.radius, self.b + self.radius])
        return np.degrees(np.arcsin(np.sin(reach))).round(10).tolist()

    def crossings(self, b: float) -> list[float]:
        """The longitudes at which its edge crosses latitude b."""
        ring, centre, radius = np.radians([b, self.b, self.radius])
        along = np.cos(radius) - np.sin(ring) * np.sin(centre)
        scale = np.cos(ring) * np.cos(centre)
        if abs(along) >= scale:
            return []
        half = np.degrees(np.arccos(along / scale))
        return [(self.l - half) % 360, (self.l + half) % 360]


@dataclass(frozen=True)
class SkyRule:
    """Points and solid angles (sr) for integrals over a footprint, on rings of one latitude."""

    l: Array
    ring: Indices
    ring_b: Array
    solid_angle: Array

    @property
    def b(self) -> Array:
        return self.ring_b[self.ring]

    @property
    def volume(self) -> Array:
        """dΩ / sin³|b|: the volume behind each point, per z² dz."""
        return self.solid_angle / np.abs(np.sin(np.radians(self.b))) ** 3


@dataclass(frozen=True)
class Footprint:
    """Make one with `caps` or `cones`, and cut holes with `masked`. Circles may overlap."""

    regions: tuple[Circle, ...]
    masks: tuple[Circle, ...] = ()

    def __post_init__(self) -> None:
        if not self.regions:
            raise InputError("the footprint is empty; give it caps or cones")
        if self.lowest_latitude < 1:
            raise InputError(
                "the footprint reaches the Galactic plane, where a vertical model holds "
                "infinitely many stars; keep it at high latitude"
            )

    @classmethod
    def caps(cls, which: str = "both", b_min: float = 80) -> "Footprint":
        if which not in _POLES or not 0 < b_min < 90:
            raise InputError(
                f"caps are north, south or both, with 0 < b_min < 90, not {which!r} and {b_min}"
            )
        return cls(tuple(Circle(0.0, pole, 90.0 - b_min) for pole in _POLES[which]))

    @classmethod
    def cones(cls, circles: Iterable[Mapping[str, Any]]) -> "Footprint":
        return cls(tuple(map(Circle.of, circles)))

    @classmethod
    def from_config(cls, section: Mapping[str, Any]) -> "Footprint":
        caps = cls.caps(section["caps"], section["b_min"]).regions if section["caps"] else ()
        return cls((*caps, *map(Circle.of, section["cones"]))).masked(section["masks"])

    def masked(self, circles: Iterable[Mapping[str, Any]]) -> "Footprint":
        return replace(self, masks=(*self.masks, *map(Circle.of, circles)))

    @property
    def lowest_latitude(self) -> float:
        return min(abs(region.b) - region.radius for region in self.regions)

    def contains(self, l: Array, b: Array) -> Mask:
        directions = sky.unit_vectors(l, b)
        inside = np.zeros(directions.shape[:-1], dtype=bool)
        for region in self.regions:
            inside |= region.holds(directions)
        for mask in self.masks:
            inside &= ~mask.holds(directions)
        return inside

    @property
    def area(self) -> float:
        """In square degrees."""
        return float(self.rule.solid_angle.sum() * np.degrees(1) ** 2)

    @property
    def volume(self) -> float:
        """∫ dΩ / sin³|b|."""
        return float(self.rule.volume.sum())

    @cached_property
    def rule(self) -> SkyRule:
        """Each ring's arcs inside the footprint are exact; points along them sample the maps."""
        circles = self.regions + self.masks
        spacing = max(region.radius for region in self.regions) / 100
        latitudes, heights = self._rings(band=10 * spacing)
        ring_b: list[float] = []
        points, rings, solid_angles = [], [], []
        for b, height in zip(latitudes, heights, strict=True):
            cuts = np.unique([0, 360, *(l for circle in circles for l in circle.crossings(b))])
            middles = (cuts[1:] + cuts[:-1]) / 2
            inside = np.flatnonzero(self.contains(middles, np.full_like(middles, b)))
            if len(inside) == 0:
                continue
            cos_b = np.cos(np.radians(b))
            for arc in inside:
                steps = subdivide(cuts[arc : arc + 2], spacing / cos_b)
                points.append((steps[1:] + steps[:-1]) / 2)
                rings.append(np.full(len(steps) - 1, len(ring_b)))
                solid_angles.append(np.radians(np.diff(steps)) * np.radians(height) * cos_b)
            ring_b.append(b)
        if not points:
            raise InputError("the masks cover the whole footprint; make them smaller")
        return SkyRule(
            np.hstack(points), np.hstack(rings), np.array(ring_b), np.hstack(solid_angles)
        )

    def _rings(self, band: float) -> tuple[Array, Array]:
        tangents = [b for circle in self.regions + self.masks for b in circle.tangent_latitudes()]
        edges = subdivide([-90, 90, *tangents], band)
        reached = np.zeros(len(edges) - 1, dtype=bool)
        for region in self.regions:
            reached |= np.abs((edges[1:] + edges[:-1]) / 2 - region.b) < region.radius
        low, high = edges[:-1][reached, None], edges[1:][reached, None]
        # An arc's length has a square-root edge where a circle begins; this change removes it.
        t, weights = gauss_legendre(np.array([0.0]), np.array([np.pi]), 12)
        half = (high - low) / 2
        return (low + half * (1 - np.cos(t))).ravel(), (half * np.sin(t) * weights).ravel()

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Directions with density ∝ 1/sin³|b|, as for stars in plane layers."""
        _ = self.rule  # It refuses a footprint that is all masked, which would loop for ever.
        l, b = np.empty(0), np.empty(0)
        while len(l) < size:
            new_l, new_b = self._draw_in_regions(rng, max(size - len(l), 1000))
            keep = self.contains(new_l, new_b)
            l, b = np.append(l, new_l[keep]), np.append(b, new_b[keep])
        return l[:size], b[:size]

    def _draw_in_regions(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        # In the plane z = 1 the density is uniform, so draw from a box around each region.
        boxes = []
        for region in self.regions:
            far, near = (
                np.radians(90 - abs(region.b) + d) for d in (region.radius, -region.radius)
            )
            sine = np.sin(np.radians(region.radius)) / np.cos(np.radians(region.b))
            half = np.degrees(np.arcsin(sine)) if near > 0 else 180.0
            boxes.append([np.tan(max(near, 0)) ** 2, np.tan(far) ** 2, half, region.l, region.b])
        inner, outer, half_width, centre_l, centre_b = np.array(boxes).T
        area = (outer - inner) * half_width
        box = rng.choice(len(boxes), size, p=area / area.sum())
        l = (centre_l[box] + half_width[box] * rng.uniform(-1, 1, size)) % 360
        colatitude = np.degrees(np.arctan(np.sqrt(rng.uniform(inner[box], outer[box]))))
        b = np.sign(centre_b[box]) * (90 - colatitude)
        # Where regions overlap, a point belongs to the first one.
        directions = sky.unit_vectors(l, b)
        owner = np.full(size, -1)
        for index in reversed(range(len(self.regions))):
            owner[self.regions[index].holds(directions)] = index
        return l[owner == box], b[owner == box]
