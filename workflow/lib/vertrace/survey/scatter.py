"""Random directions in some regions of the sky. Where regions overlap, the first one counts."""

from collections.abc import Sequence

import numpy as np
from typing_extensions import override

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.survey.regions import Circle, Region, Tiles, owner


class Tiling(Tiles):
    """The tiles of several regions, numbered in a row. Those below |b| = `lowest` have no area."""

    def __init__(self, regions: Sequence[Region], lowest: float) -> None:
        self._regions, self._parts = regions, [region.tiles() for region in regions]
        sizes = [len(part.solid_angle) for part in self._parts]
        self._region, self._first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
        self.solid_angle = np.hstack([part.solid_angle for part in self._parts])
        if any(region.lowest_latitude < lowest for region in regions):
            _, centre, radius = self.cover()
            self.solid_angle[np.abs(centre) + radius < lowest] = 0

    @override
    def place(self, tile: Indices, across: Array, up: Array) -> tuple[Array, Array]:
        (l, b), region = np.empty((2, len(tile))), self._region[tile]
        order = np.argsort(region, kind="stable")
        used, starts = np.unique(region[order], return_index=True)
        for index, some in zip(used, np.split(order, starts[1:]), strict=False):
            local = tile[some] - self._first[index]
            l[some], b[some] = self._parts[index].place(local, across[some], up[some])
        return l, b

    @override
    def outline(self) -> Array:
        return np.concatenate([part.outline() for part in self._parts], axis=-1)

    def owns(self, tile: Indices, l: Array, b: Array) -> Mask:
        """Whether each direction lies in its tile's region, and in no earlier one."""
        return owner(self._regions, l, b) == self._region[tile]


def by_volume(
    regions: Sequence[Region], lowest: float, rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """Up to `size` directions, with a density ∝ 1/sin³|b| above |b| = `lowest`."""
    circles = [r for r in regions if isinstance(r, Circle) and r.lowest_latitude >= lowest]
    if len(circles) == len(regions):
        return _in_circles(circles, rng, size)
    tiling = Tiling(regions, lowest)
    _, centre, radius = tiling.cover()
    ceiling = np.sin(np.radians(np.maximum(np.abs(centre) - radius, lowest))) ** -3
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
    if sorted(centre_b) in ([-90], [90], [-90, 90]):
        return l, b
    kept = owner(circles, l, b) == box
    return l[kept], b[kept]
