"""The part of the sky that a sample covers: a union of circles, less other circles."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from vertrace._util import sky, units
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.config.fields import plain_circle
from vertrace.config.sections import FootprintSettings
from vertrace.errors import InputError

_POLES = {"north": [90.0], "south": [-90.0], "both": [90.0, -90.0]}
_DEFAULT = FootprintSettings()
_REACH = np.array([-1.001, 1.001])


@dataclass(frozen=True)
class Circle:
    """A circle on the sky, in Galactic degrees."""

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

    def holds(self, directions: Array) -> Mask:
        """Which unit vectors point into it."""
        return directions @ sky.unit_vectors(self.l, self.b) > np.cos(np.radians(self.radius))

    def half_longitudes(self) -> float:
        """Half the range of l that it spans."""
        if abs(self.b) + self.radius >= 90:
            return 180.0
        sine = np.sin(np.radians(self.radius)) / np.cos(np.radians(self.b))
        return np.degrees(np.arcsin(sine))

    def tangent_latitudes(self) -> list[float]:
        """The latitudes of the two rings that touch its rim."""
        reach = np.radians([self.b - self.radius, self.b + self.radius])
        return np.degrees(np.arcsin(np.sin(reach))).round(10).tolist()


@dataclass(frozen=True)
class SkyRule:
    """Points and solid angles (sr) for integrals over a footprint, on rings of one latitude."""

    l: Array
    ring: Indices
    ring_b: Array
    solid_angle: Array

    @property
    def b(self) -> Array:
        """Each point's latitude."""
        return self.ring_b[self.ring]

    @property
    def volume(self) -> Array:
        """dΩ / sin³|b|: the volume behind each point, per z² dz."""
        return self.solid_angle / np.abs(np.sin(np.radians(self.b))) ** 3


@dataclass(frozen=True, repr=False)
class Footprint:
    """The part of the sky that a sample covers.

    Make one with `caps` or `cones`, and cut holes in it with `masked`. Circles may overlap.

    Examples
    --------
    >>> vt.Footprint.caps("north").masked([{"ra": 205.55, "dec": 28.38, "radius": 2}])
    <Footprint: b > 80°, less 1 mask>
    """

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

    def __repr__(self) -> str:
        def counted(circles: tuple[Circle, ...], noun: str) -> str:
            return f"{len(circles)} {noun}{'s' * (len(circles) > 1)}"

        text = counted(self.regions, "cone")
        for which, side in (("north", "b > "), ("south", "b < −"), ("both", "|b| > ")):
            if self.regions == self.caps(which, self.lowest_latitude).regions:
                text = f"{side}{self.lowest_latitude:g}°"
        return f"<Footprint: {text}{', less ' + counted(self.masks, 'mask') if self.masks else ''}>"

    @classmethod
    def caps(cls, which: str = str(_DEFAULT.caps), b_min: float = _DEFAULT.b_min) -> "Footprint":
        """The sky around one Galactic pole, or around both.

        Parameters
        ----------
        which : {"north", "south", "both"}
        b_min : float or Quantity
            The lowest |b|, in degrees.

        Returns
        -------
        Footprint
        """
        b_min = units.in_unit(b_min, "deg", "b_min")
        if which not in _POLES or not (isinstance(b_min, int | float) and 0 < b_min < 90):
            raise InputError(
                f"caps are north, south or both, with 0 < b_min < 90, not {which!r} and {b_min}"
            )
        return cls(tuple(Circle(0.0, pole, 90.0 - b_min) for pole in _POLES[which]))

    @classmethod
    def cones(cls, circles: Iterable[Mapping[str, Any]]) -> "Footprint":
        """The sky inside some circles.

        Parameters
        ----------
        circles : list of dict
            Each has a `radius`, and its centre as `ra` and `dec`, as `l` and `b`, or as a SkyCoord
            under `coords`. Angles are degrees or Quantities.

        Returns
        -------
        Footprint
        """
        return cls(tuple(map(Circle.of, circles)))

    @classmethod
    def from_config(cls, settings: FootprintSettings) -> "Footprint":
        """The footprint that the section `footprint` describes."""
        caps = cls.caps(settings.caps, settings.b_min).regions if settings.caps else ()
        return cls((*caps, *map(Circle.of, settings.cones))).masked(settings.masks)

    def masked(self, circles: Iterable[Mapping[str, Any]]) -> "Footprint":
        """This footprint with some circles cut out.

        Parameters
        ----------
        circles : list of dict
            As for `cones`.

        Returns
        -------
        Footprint
        """
        return replace(self, masks=(*self.masks, *map(Circle.of, circles)))

    @property
    def lowest_latitude(self) -> float:
        """The smallest |b| that its regions reach, in degrees."""
        return min(abs(region.b) - region.radius for region in self.regions)

    def contains(self, l: Any, b: Any = None) -> Mask:
        """Which directions lie in the footprint.

        Parameters
        ----------
        l, b : array or Quantity
            Galactic degrees. One SkyCoord can stand for both.

        Returns
        -------
        array of bool
        """
        l, b = np.broadcast_arrays(*units.galactic(l, b))
        # In order of latitude, each circle need only look at one run of the points.
        order = np.argsort(b, axis=None)
        latitudes = b.ravel()[order]
        directions = sky.unit_vectors(l.ravel()[order], latitudes)
        inside = np.zeros(len(order), dtype=bool)
        for circles, value in ((self.regions, True), (self.masks, False)):
            for circle in circles:
                run = slice(*np.searchsorted(latitudes, circle.b + _REACH * circle.radius))
                inside[order[run][circle.holds(directions[run])]] = value
        return inside.reshape(b.shape)

    @property
    def area(self) -> float:
        """The area in square degrees."""
        return float(self.rule.solid_angle.sum() * np.degrees(1) ** 2)

    @property
    def volume(self) -> float:
        """∫ dΩ / sin³|b|: the volume behind the footprint, per z² dz."""
        return _volume(self)

    @property
    def northern_share(self) -> float:
        """The share of `volume` that lies at b > 0."""
        return _northern_share(self)

    @property
    def rule(self) -> SkyRule:
        """Points and weights for integrals over the footprint."""
        return _rule(self)

    def rule_within(self, latitudes: Iterable[float], meridians: int) -> SkyRule:
        """A rule that is also exact within each box of these latitudes and even meridians."""
        return _built_rule(self, latitudes, meridians)

    def owner(self, l: Array, b: Array) -> Indices:
        """The first region that holds each direction, or −1."""
        directions, owner = sky.unit_vectors(l, b), np.full(len(l), -1)
        for index in reversed(range(len(self.regions))):
            owner[self.regions[index].holds(directions)] = index
        return owner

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
            half = region.half_longitudes()
            boxes.append([np.tan(max(near, 0)) ** 2, np.tan(far) ** 2, half, region.l, region.b])
        inner, outer, half_width, centre_l, centre_b = np.array(boxes).T
        area = (outer - inner) * half_width
        box = rng.choice(len(boxes), size, p=area / area.sum())
        l = (centre_l[box] + half_width[box] * rng.uniform(-1, 1, size)) % 360
        colatitude = np.degrees(np.arctan(np.sqrt(rng.uniform(inner[box], outer[box]))))
        b = np.sign(centre_b[box]) * (90 - colatitude)
        own = self.owner(l, b) == box  # Regions may overlap.
        return l[own], b[own]


@lru_cache(maxsize=16)
def _volume(footprint: Footprint) -> float:
    return float(footprint.rule.volume.sum())


@lru_cache(maxsize=16)
def _northern_share(footprint: Footprint) -> float:
    return float(footprint.rule.volume[footprint.rule.b > 0].sum()) / footprint.volume


@lru_cache(maxsize=4)
def _rule(footprint: Footprint) -> SkyRule:
    return _built_rule(footprint, (), 1)


def _built_rule(footprint: Footprint, breaks: Iterable[float], meridians: int) -> SkyRule:
    """Each ring's arcs inside the footprint are exact, and points along them sample the maps."""
    spacing = max(region.radius for region in footprint.regions) / 100
    latitudes, heights = _rings(footprint, breaks, band=10 * spacing)
    ring, start, stop = _arcs(footprint, latitudes, meridians)
    if len(ring) == 0:
        raise InputError("the masks cover the whole footprint; make them smaller")
    cos_b = np.cos(np.radians(latitudes[ring]))
    counts = np.ceil((stop - start) / (spacing / cos_b) - 1e-9).astype(int)
    arc = np.repeat(np.arange(len(ring)), counts)
    place = np.arange(len(arc)) - (np.cumsum(counts) - counts)[arc]
    step = (stop - start)[arc] / counts[arc]
    low = place * step + start[arc]
    high = np.where(place + 1 == counts[arc], stop[arc], (place + 1) * step + start[arc])
    solid_angle = np.radians(high - low) * np.radians(heights[ring[arc]]) * cos_b[arc]
    used, ring = np.unique(ring, return_inverse=True)
    return SkyRule((high + low) / 2, ring[arc], latitudes[used], solid_angle)


def _rings(footprint: Footprint, breaks: Iterable[float], band: float) -> tuple[Array, Array]:
    """The latitudes and heights of rings that integrate over the footprint's bands."""
    circles = footprint.regions + footprint.masks
    edges = subdivide(
        [-90, 90, *breaks, *(b for circle in circles for b in circle.tangent_latitudes())], band
    )
    reached = np.zeros(len(edges) - 1, dtype=bool)
    for region in footprint.regions:
        reached |= np.abs((edges[1:] + edges[:-1]) / 2 - region.b) < region.radius
    low, high = edges[:-1][reached, None], edges[1:][reached, None]
    # An arc's length has a square-root edge where a circle begins; this change removes it.
    t, weights = gauss_legendre(np.array([0.0]), np.array([np.pi]), 12)
    half = (high - low) / 2
    return (low + half * (1 - np.cos(t))).ravel(), (half * np.sin(t) * weights).ravel()


def _arcs(footprint: Footprint, latitudes: Array, meridians: int) -> tuple[Indices, Array, Array]:
    """The ring, and the first and last longitude, of each arc inside the footprint."""
    every, b = np.arange(len(latitudes)), np.radians(latitudes)
    cuts = [np.full(len(b), l) for l in np.linspace(0, 360, meridians + 1)]
    rings = [every] * len(cuts)
    for circle in footprint.regions + footprint.masks:
        centre, radius = np.radians([circle.b, circle.radius])
        along, scale = np.cos(radius) - np.sin(b) * np.sin(centre), np.cos(b) * np.cos(centre)
        crossed = np.flatnonzero(np.abs(along) < scale)
        half = np.degrees(np.arccos(along[crossed] / scale[crossed]))
        rings += [crossed, crossed]
        cuts += [(circle.l - half) % 360, (circle.l + half) % 360]
    ring, cut = np.hstack(rings), np.hstack(cuts)
    order = np.lexsort([cut, ring])
    ring, start, stop = ring[order][1:], cut[order][:-1], cut[order][1:]
    inside = (stop > start) & footprint.contains((stop + start) / 2, latitudes[ring])
    return ring[inside], start[inside], stop[inside]
