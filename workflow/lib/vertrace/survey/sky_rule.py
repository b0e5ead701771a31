"""Points and weights for integrals over some regions of the sky, less some circles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.quadrature import gauss_legendre
from vertrace.errors import InputError
from vertrace.survey.pixels import DEEPEST, Pixels, size_of
from vertrace.survey.regions import Outlined, Region, between, half_longitudes, owner

#: How often a pixel is quartered where a line of the grid crosses it, and where a rim does.
_SPLITS_AT_LINES, _SPLITS_AT_RIMS = 2, 5
#: More regions than this share the points that so many would get.
_REGIONS_IN_FULL = 32
#: Each shape adds rings. With more than the first number, a ring runs only across one strip of
#: longitude, and there is a strip for each so many shapes as the second.
_FEW_SHAPES, _SHAPES_A_STRIP = 128, 16
_MOST_LATITUDES = 2000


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
    inside = np.atleast_1d(owner(regions, l, b) >= 0)
    if masks:
        inside[inside] = owner(masks, np.atleast_1d(l)[inside], np.atleast_1d(b)[inside]) < 0
    return inside.reshape(b.shape)


def scale_of(regions: Sequence[Region]) -> float:
    """The degrees of which a rule's spacing is a share. For few regions, the widest radius."""
    radii = np.array([region.radius for region in regions])
    return float(max(radii.max(), np.sqrt(radii @ radii / _REGIONS_IN_FULL)))


def sky_rule(
    regions: Sequence[Region], masks: Sequence[Outlined], parallels: Sequence[float], meridians: int
) -> SkyRule:
    """A rule that also gives the area within each box of these parallels and even meridians."""
    outlined = [region for region in regions if isinstance(region, Outlined)]
    parts = [_along_rings(outlined, masks, parallels, meridians)] if outlined else []
    for region in regions:
        if isinstance(region, Pixels):
            parts.append(_in_pixels(region, [*outlined, *masks], parallels, meridians))
    l, b, solid_angle, ring_b = np.hstack(parts)
    if len(l) == 0:
        raise InputError("the masks cover the whole footprint, or it lies below b_min; relax them")
    if len(regions) + len(masks) > _FEW_SHAPES:
        height = np.ptp(np.abs(b)) / _MOST_LATITUDES + 1e-12
        ring_b = _mean_latitudes(ring_b, solid_angle, height)
    latitudes, ring = np.unique(ring_b, return_inverse=True)
    return SkyRule(l, b, solid_angle, ring, latitudes)


def _along_rings(
    regions: Sequence[Outlined],
    masks: Sequence[Outlined],
    parallels: Sequence[float],
    meridians: int,
) -> Array:
    """Each ring's arcs inside the footprint are exact, and points along them sample the maps."""
    spacing, n_shapes = scale_of(regions) / 100, len(regions) + len(masks)
    lines = np.linspace(0, 360, meridians + 1)
    if n_shapes <= _FEW_SHAPES:
        return _in_strip(regions, masks, parallels, lines, spacing, order=12)
    edges, parts = np.linspace(0, 360, n_shapes // _SHAPES_A_STRIP + 1), []
    for (west, east), *near in zip(
        pairwise(edges), _by_strip(regions, edges), _by_strip(masks, edges), strict=True
    ):
        if near[0]:
            cuts = np.unique(np.clip(lines, west, east))
            parts.append(_in_strip(near[0], near[1], parallels, cuts, spacing, order=6))
    return np.hstack(parts)


def _by_strip(shapes: Sequence[Outlined], edges: Array) -> Iterator[list[Outlined]]:
    """The shapes that may reach between each pair of longitudes."""
    covers = [shape.cover() for shape in shapes]
    shape_of = np.repeat(np.arange(len(shapes)), [cover.shape[1] for cover in covers] or 0)
    l, b, radius = np.hstack([np.empty((3, 0)), *covers])
    half = half_longitudes(b, radius)
    for west, east in pairwise(edges):
        near = np.abs((l - (west + east) / 2 + 180) % 360 - 180) <= half + (east - west) / 2
        yield [shapes[i] for i in np.unique(shape_of[near])]


def _in_strip(
    regions: Sequence[Outlined],
    masks: Sequence[Outlined],
    parallels: Sequence[float],
    meridians: Array,
    spacing: float,
    order: int,
) -> Array:
    """l, b, solid angle and b again, of the points between the first and the last meridian."""
    latitudes, heights = _rings(regions, masks, parallels, 10 * spacing, order)
    ring, start, stop = _arcs(regions, masks, latitudes, meridians)
    cos_b = np.cos(np.radians(latitudes[ring]))
    arc, low, high = _divided(start, stop, spacing / cos_b)
    solid_angle = np.radians(high - low) * np.radians(heights[ring[arc]]) * cos_b[arc]
    b = latitudes[ring[arc]]
    return np.array([(high + low) / 2, b, solid_angle, b])


def _divided(start: Array, stop: Array, widest: Array | float) -> tuple[Indices, Array, Array]:
    """Even pieces of some intervals: which one each is of, and its two ends."""
    counts = np.ceil((stop - start) / widest - 1e-9).astype(int)
    whole = np.repeat(np.arange(len(start)), counts)
    place = np.arange(len(whole)) - (np.cumsum(counts) - counts)[whole]
    step, first = (stop - start)[whole] / counts[whole], start[whole]
    high = np.where(place + 1 == counts[whole], stop[whole], (place + 1) * step + first)
    return whole, place * step + first, high


def _rings(
    regions: Sequence[Outlined],
    masks: Sequence[Outlined],
    parallels: Sequence[float],
    band: float,
    order: int,
) -> tuple[Array, Array]:
    """The latitudes and heights of rings, `order` to a band, that integrate over the regions."""
    turns = [b for shape in (*regions, *masks) for b in shape.turning_latitudes()]
    breaks = np.unique([-90, 90, *parallels, *turns])
    middle = (breaks[1:] + breaks[:-1]) / 2
    reached = np.zeros(len(middle), dtype=bool)
    for region in regions:
        reached[between(middle, region, margin=0)] = True
    low, high = (
        part[:, None] for part in _divided(breaks[:-1][reached], breaks[1:][reached], band)[1:]
    )
    # An arc's length has a square-root edge where a circle begins; this change removes it.
    t, weights = gauss_legendre(np.array([0.0]), np.array([np.pi]), order)
    half = (high - low) / 2
    return (low + half * (1 - np.cos(t))).ravel(), (half * np.sin(t) * weights).ravel()


def _arcs(
    regions: Sequence[Outlined], masks: Sequence[Outlined], latitudes: Array, meridians: Array
) -> tuple[Indices, Array, Array]:
    """The ring, and the first and last longitude, of each arc inside the footprint."""
    every, b = np.arange(len(latitudes)), np.radians(latitudes)
    cuts = [np.full(len(b), l) for l in meridians]
    rings = [every] * len(cuts)
    for shape in (*regions, *masks):
        near = every[between(latitudes, shape)]
        for rim in shape.rims():
            centre, radius = np.radians([rim.b, rim.radius])
            # The law of haversines, which holds its digits for the smallest circle.
            along = np.sin(radius / 2) ** 2 - np.sin((b[near] - centre) / 2) ** 2
            scale = np.cos(b[near]) * np.cos(centre)
            crossed = (along > 0) & (along < scale)
            half = np.degrees(2 * np.arcsin(np.sqrt(along[crossed] / scale[crossed])))
            rings += [near[crossed]] * 2
            cuts += [(rim.l - half) % 360, (rim.l + half) % 360]
    ring, cut = np.hstack(rings), np.hstack(cuts)
    in_strip = (cut >= meridians[0]) & (cut <= meridians[-1])
    ring, cut = ring[in_strip], cut[in_strip]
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
    return np.array([l, b, solid_angle, _mean_latitudes(b, solid_angle, size_of(coarsest + 1))])


def _mean_latitudes(b: Array, solid_angle: Array, height: float) -> Array:
    """For each point, that of all in its band of this height."""
    _, band = np.unique(b // height, return_inverse=True)
    weights = solid_angle + 1e-300
    return (np.bincount(band, weights * b) / np.bincount(band, weights))[band]


def _near_a_line(
    l: Array, b: Array, parallels: Sequence[float], meridians: int, reach: float
) -> Mask:
    width = 360 / meridians
    to_meridian = np.abs((l + width / 2) % width - width / 2) * np.cos(np.radians(b))
    below, above = np.searchsorted(np.sort(parallels), [b - reach, b + reach])
    return (to_meridian < reach) | (above > below)


def _near_a_rim(l: Array, b: Array, shapes: Sequence[Outlined], reach: float) -> Mask:
    near, order = np.zeros(len(l), dtype=bool), np.argsort(b)
    latitudes, directions = b[order], sky.unit_vectors(l[order], b[order])
    for shape in shapes if len(l) else ():
        run = between(latitudes, shape, reach)
        for rim in shape.rims():
            cosine = np.clip(directions[run] @ sky.unit_vectors(rim.l, rim.b), -1, 1)
            near[order[run]] |= np.abs(np.degrees(np.arccos(cosine)) - rim.radius) < reach
    return near
