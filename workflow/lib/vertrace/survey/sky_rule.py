"""Points and weights for integrals over some regions of the sky, less some circles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.quadrature import gauss_legendre, subdivide
from vertrace.errors import InputError
from vertrace.survey.pixels import DEEPEST, Pixels, size_of
from vertrace.survey.regions import Circle, Outlined, Region

#: How often a pixel is quartered where a line of the grid crosses it, and where a rim does.
_SPLITS_AT_LINES, _SPLITS_AT_RIMS = 2, 5
_ROUNDING = np.array([-1e-6, 1e-6])


@dataclass(frozen=True)
class SkyRule:
    """Points and their solid angles (sr). Those of one ring have the same latitude, or nearly."""

    l: Array
    b: Array
    solid_angle: Array
    ring: Indices
    ring_b: Array

    @property
    def volume(self) -> Array:
        """dΩ / sin³|b|: the volume behind each point, per z² dz."""
        return self.solid_angle / np.abs(np.sin(np.radians(self.b))) ** 3


def within(regions: Sequence[Region], masks: Sequence[Region], l: Array, b: Array) -> Mask:
    """Which directions lie in any region, and in no mask."""
    # In order of latitude, each region need only look at one run of the points.
    order = np.argsort(b, axis=None)
    latitudes = b.ravel()[order]
    directions = sky.unit_vectors(l.ravel()[order], latitudes)
    inside = np.zeros(len(order), dtype=bool)
    for shapes, value in ((regions, True), (masks, False)):
        for shape in shapes:
            run = slice(*np.searchsorted(latitudes, _ROUNDING + shape.latitudes))
            inside[order[run][shape.holds(directions[run])]] = value
    return inside.reshape(b.shape)


def sky_rule(
    regions: Sequence[Region], masks: Sequence[Circle], parallels: Sequence[float], meridians: int
) -> SkyRule:
    """A rule that also gives the area within each box of these parallels and even meridians."""
    outlined = [region for region in regions if isinstance(region, Outlined)]
    parts = [_along_rings(outlined, masks, parallels, meridians)] if outlined else []
    for region in regions:
        if isinstance(region, Pixels):
            parts.append(_in_pixels(region, [*outlined, *masks], parallels, meridians))
    l, b, solid_angle, ring_b = np.hstack(parts)
    if len(l) == 0:
        raise InputError("the masks cover the whole footprint; make them smaller")
    latitudes, ring = np.unique(ring_b, return_inverse=True)
    return SkyRule(l, b, solid_angle, ring, latitudes)


def _along_rings(
    regions: Sequence[Outlined], masks: Sequence[Circle], parallels: Sequence[float], meridians: int
) -> Array:
    """Each ring's arcs inside the footprint are exact, and points along them sample the maps."""
    spacing = max(region.radius for region in regions) / 100
    latitudes, heights = _rings(regions, masks, parallels, band=10 * spacing)
    ring, start, stop = _arcs(regions, masks, latitudes, meridians)
    cos_b = np.cos(np.radians(latitudes[ring]))
    counts = np.ceil((stop - start) / (spacing / cos_b) - 1e-9).astype(int)
    arc = np.repeat(np.arange(len(ring)), counts)
    place = np.arange(len(arc)) - (np.cumsum(counts) - counts)[arc]
    step = (stop - start)[arc] / counts[arc]
    low = place * step + start[arc]
    high = np.where(place + 1 == counts[arc], stop[arc], (place + 1) * step + start[arc])
    solid_angle = np.radians(high - low) * np.radians(heights[ring[arc]]) * cos_b[arc]
    b = latitudes[ring[arc]]
    return np.array([(high + low) / 2, b, solid_angle, b])


def _rings(
    regions: Sequence[Outlined], masks: Sequence[Circle], parallels: Sequence[float], band: float
) -> tuple[Array, Array]:
    """The latitudes and heights of rings that integrate over the regions' bands."""
    turns = [b for shape in (*regions, *masks) for b in shape.turning_latitudes()]
    edges = subdivide([-90, 90, *parallels, *turns], band)
    middle = (edges[1:] + edges[:-1]) / 2
    reached = np.zeros(len(middle), dtype=bool)
    for south, north in (region.latitudes for region in regions):
        reached |= (middle > south) & (middle < north)
    low, high = edges[:-1][reached, None], edges[1:][reached, None]
    # An arc's length has a square-root edge where a circle begins; this change removes it.
    t, weights = gauss_legendre(np.array([0.0]), np.array([np.pi]), 12)
    half = (high - low) / 2
    return (low + half * (1 - np.cos(t))).ravel(), (half * np.sin(t) * weights).ravel()


def _arcs(
    regions: Sequence[Outlined], masks: Sequence[Circle], latitudes: Array, meridians: int
) -> tuple[Indices, Array, Array]:
    """The ring, and the first and last longitude, of each arc inside the footprint."""
    every, b = np.arange(len(latitudes)), np.radians(latitudes)
    cuts = [np.full(len(b), l) for l in np.linspace(0, 360, meridians + 1)]
    rings = [every] * len(cuts)
    for shape in (*regions, *masks):
        near = np.arange(*np.searchsorted(latitudes, _ROUNDING + shape.latitudes))
        for rim in shape.rims():
            centre, radius = np.radians([rim.b, rim.radius])
            along = np.cos(radius) - np.sin(b[near]) * np.sin(centre)
            scale = np.cos(b[near]) * np.cos(centre)
            crossed = np.abs(along) < scale
            half = np.degrees(np.arccos(along[crossed] / scale[crossed]))
            rings += [near[crossed]] * 2
            cuts += [(rim.l - half) % 360, (rim.l + half) % 360]
    ring, cut = np.hstack(rings), np.hstack(cuts)
    order = np.lexsort([cut, ring])
    ring, start, stop = ring[order][1:], cut[order][:-1], cut[order][1:]
    inside = (stop > start) & within(regions, masks, (stop + start) / 2, latitudes[ring])
    return ring[inside], start[inside], stop[inside]


def _in_pixels(
    region: Pixels, holes: Sequence[Outlined], parallels: Sequence[float], meridians: int
) -> Array:
    """The centres of pixels, which are smaller along the holes' rims and the grid's lines."""
    coarsest = int(np.clip(np.log2(size_of(0) / (region.radius / 70)) + 1, 0, DEEPEST))
    own, parts, split = region.by_level(coarsest), [], np.empty(0, dtype=np.int64)
    for level in range(coarsest, DEEPEST + 1):
        pixels = np.append(own.get(level, split[:0]), 4 * split[:, None] + np.arange(4))
        l, b = sky.angles(region.directions(level, pixels))
        crossed, reach = np.zeros(len(l), dtype=bool), size_of(level)
        if level < min(coarsest + _SPLITS_AT_LINES, DEEPEST):
            crossed |= _near_a_line(l, b, parallels, meridians, 0.7 * reach)
        if level < min(coarsest + _SPLITS_AT_RIMS, DEEPEST):
            crossed |= _near_a_rim(l, b, holes, 1.1 * reach)
        split, kept = pixels[crossed], ~crossed & ~within(holes, (), l, b)
        parts.append([l[kept], b[kept], np.full(kept.sum(), np.radians(reach) ** 2)])
    l, b, solid_angle = np.hstack(parts)
    _, ring = np.unique(b // size_of(coarsest + 1), return_inverse=True)
    ring_b = np.bincount(ring, solid_angle * b) / np.bincount(ring, solid_angle)
    return np.array([l, b, solid_angle, ring_b[ring]])


def _near_a_line(
    l: Array, b: Array, parallels: Sequence[float], meridians: int, reach: float
) -> Mask:
    width = 360 / meridians
    to_meridian = np.abs((l + width / 2) % width - width / 2) * np.cos(np.radians(b))
    below, above = np.searchsorted(np.sort(parallels), [b - reach, b + reach])
    return (to_meridian < reach) | (above > below)


def _near_a_rim(l: Array, b: Array, shapes: Sequence[Outlined], reach: float) -> Mask:
    near = np.zeros(len(l), dtype=bool)
    for shape in shapes:
        south, north = shape.latitudes
        some = np.flatnonzero((b > south - reach) & (b < north + reach))
        directions = sky.unit_vectors(l[some], b[some])
        for rim in shape.rims():
            cosine = np.clip(directions @ sky.unit_vectors(rim.l, rim.b), -1, 1)
            near[some] |= np.abs(np.degrees(np.arccos(cosine)) - rim.radius) < reach
    return near
