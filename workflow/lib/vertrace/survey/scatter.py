"""Random directions in some regions of the sky. Where regions overlap, the first one counts."""

from collections.abc import Sequence

import numpy as np
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices, Mask
from vertrace.survey.regions import Circle, Region, Tiles


class Tiling(Tiles):
    """The tiles of several regions, numbered in a row."""

    def __init__(self, regions: Sequence[Region]) -> None:
        self._regions, self._parts = regions, [region.tiles() for region in regions]
        sizes = [len(part.solid_angle) for part in self._parts]
        self._region, self._first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
        self.solid_angle = np.hstack([part.solid_angle for part in self._parts])

    @override
    def place(self, tile: Indices, across: Array, up: Array) -> tuple[Array, Array]:
        (l, b), region = np.empty((2, len(tile))), self._region[tile]
        for index in np.unique(region):
            own = region == index
            local = tile[own] - self._first[index]
            l[own], b[own] = self._parts[index].place(local, across[own], up[own])
        return l, b

    @override
    def outline(self) -> Array:
        return np.concatenate([part.outline() for part in self._parts], axis=-1)

    def owns(self, tile: Indices, l: Array, b: Array) -> Mask:
        """Whether each direction lies in its tile's region, and in no earlier one."""
        return _owner(self._regions, l, b) == self._region[tile]


def by_volume(
    regions: Sequence[Region], rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """Up to `size` directions, with a density ∝ 1/sin³|b|."""
    circles = [region for region in regions if isinstance(region, Circle)]
    if len(circles) == len(regions):
        return _in_circles(circles, rng, size)
    tiling = Tiling(regions)
    _, centre, radius = tiling.cover()
    lowest = np.maximum(np.abs(centre) - radius, min(r.lowest_latitude for r in regions))
    ceiling = np.sin(np.radians(lowest)) ** -3
    weights = tiling.solid_angle * ceiling
    tile = rng.choice(len(weights), size, p=weights / weights.sum())
    l, b = tiling.place(tile, *rng.random((2, size)))
    kept = rng.random(size) * ceiling[tile] * np.abs(np.sin(np.radians(b))) ** 3 < 1
    kept &= tiling.owns(tile, l, b)
    return l[kept], b[kept]


def _in_circles(
    circles: Sequence[Circle], rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """In the plane z = 1 the density is uniform, so a polar cap needs no rejection."""
    boxes = []
    for circle in circles:
        far, near = (np.radians(90 - abs(circle.b) + d) for d in (circle.radius, -circle.radius))
        half = circle.half_longitudes()
        boxes.append([np.tan(max(near, 0)) ** 2, np.tan(far) ** 2, half, circle.l, circle.b])
    inner, outer, half_width, centre_l, centre_b = np.array(boxes).T
    area = (outer - inner) * half_width
    box = rng.choice(len(boxes), size, p=area / area.sum())
    l = (centre_l[box] + half_width[box] * rng.uniform(-1, 1, size)) % 360
    colatitude = np.degrees(np.arctan(np.sqrt(rng.uniform(inner[box], outer[box]))))
    b = np.sign(centre_b[box]) * (90 - colatitude)
    own = _owner(circles, l, b) == box
    return l[own], b[own]


def _owner(regions: Sequence[Region], l: Array, b: Array) -> Indices:
    """The first region that holds each direction, or −1."""
    directions, owner = sky.unit_vectors(l, b), np.full(len(l), -1)
    for index in reversed(range(len(regions))):
        owner[regions[index].holds(directions)] = index
    return owner
