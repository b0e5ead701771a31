"""A footprint divided into cells, across each of which the Galaxy changes little."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import two_point_rule
from vertrace.survey.footprint import Footprint
from vertrace.survey.sky_rule import scale_of

_MERIDIANS = 72
_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])


@dataclass(frozen=True)
class SkyGrid:
    """Bands of latitude, each cut evenly in longitude."""

    latitudes: Array
    per_band: Indices
    #: A box and its mirror image in l = 0 are one.
    mirrored: bool

    def box(self, l: Array, b: Array) -> Indices:
        """A number for the box that holds each direction."""
        band = np.searchsorted(self.latitudes[1:-1], b)
        across = (self.folded(l) / 360 * self.per_band[band]).astype(int) % self.per_band[band]
        return band * self.per_band.max() + across

    def folded(self, l: Array) -> Array:
        """From 0 to 360°, or if it is mirrored, to just under 180°."""
        return np.minimum(np.abs((l + 180) % 360 - 180), 180 - 1e-9) if self.mirrored else l % 360


@dataclass(frozen=True)
class Patches:
    """Small pieces of the cells, at which maps are read."""

    l: Array
    b: Array
    cell: Indices
    #: (patches, 4): the solid angle, shared out between its cell's nodes.
    solid_angle: Array


@dataclass(frozen=True)
class CellRule:
    """Cells of any shape. Each has a Gauss rule of 2 × 2 nodes."""

    #: These three are (cells, 4).
    l: Array
    b: Array
    solid_angle: Array
    patches: Patches

    def __len__(self) -> int:
        return len(self.l)


@dataclass(frozen=True)
class Cells(CellRule):
    """The boxes of a grid that a footprint reaches."""

    grid: SkyGrid
    boxes: Indices

    def latitude_bands(self) -> tuple[Indices, Array]:
        """Each cell's band of |b|, and the bands' edges."""
        edges = self.grid.latitudes[self.grid.latitudes > 0]
        return np.searchsorted(edges[1:-1], np.abs(self.b.mean(axis=1))), edges

    def longitude_strips(self) -> tuple[Indices, Array]:
        """Each cell's strip of a regular grid, from the widest gap on, and the strips' edges."""
        count = self.grid.per_band.max()
        used = np.unique(self.boxes % count)
        first = used[np.diff(used, prepend=used[-1] - count).argmax()]
        strip = (self.boxes - first) % count
        return strip, (first + np.arange(strip.max() + 2)) * 360 / count

    def holding(self, l: Array, b: Array) -> Indices:
        """The cell of each direction in the footprint."""
        return np.minimum(np.searchsorted(self.boxes, self.grid.box(l, b)), len(self) - 1)


@lru_cache(maxsize=8)
def cells_of(footprint: Footprint, mirrored: bool, refinement: float = 1) -> Cells:
    """Their areas are exact, whatever the footprint's edges and masks.

    A Galaxy that is the same at l and −l can have `mirrored` ones, which are half as many.
    """
    size = np.clip(_extent(footprint) / 30, 0.1, 1) / refinement
    meridians = _MERIDIANS * int(np.ceil(refinement / 2))
    return _cells(footprint, SkyGrid(*_bands(size, meridians), mirrored), meridians)


@lru_cache(maxsize=2)
def regular_cells(footprint: Footprint) -> Cells:
    """About 12 bands of |b| by 24 strips of longitude, for the checks of a fit."""
    low, top = footprint.lowest_latitude, min(np.abs(footprint.rule.b).max() + 1e-3, 90)
    edges = [top]
    while edges[-1] > low + 1e-6:
        edges.append(edges[-1] - min((top - low) / 12, 0.15 * edges[-1]))
    latitudes, longitudes = np.unique([*edges, *np.negative(edges)]), np.unique(footprint.rule.l)
    span = 360 - np.diff(longitudes, append=longitudes[0] + 360).max()
    meridians = 24 * min(round(360 / span), 200)
    return _cells(
        footprint, SkyGrid(latitudes, np.full(len(latitudes) - 1, meridians), False), meridians
    )


def _cells(footprint: Footprint, grid: SkyGrid, meridians: int) -> Cells:
    rule = footprint.rule_within(grid.latitudes, meridians)
    boxes, cell = np.unique(grid.box(rule.l, rule.b), return_inverse=True)
    share = rule.solid_angle / np.bincount(cell, rule.solid_angle)[cell]

    nodes, weights = [], rule.solid_angle[:, None]
    for angle, corners in zip((grid.folded(rule.l), rule.b), _CORNERS, strict=True):
        mean = np.bincount(cell, share * angle)
        spread = np.sqrt(np.bincount(cell, share * (angle - mean[cell]) ** 2)) + 1e-9
        nodes.append(mean[:, None] + spread[:, None] * corners)
        weights = weights * (1 + ((angle - mean[cell]) / spread[cell])[:, None] * corners) / 2

    size = np.clip(scale_of(footprint.regions) / 12, 1e-4, 0.5)
    place = np.column_stack([cell, rule.b // size, rule.l * np.cos(np.radians(rule.b)) // size])
    place = (place - place.min(axis=0)).astype(np.int64)
    key = np.ravel_multi_index(tuple(place.T), tuple(place.max(axis=0) + 1))
    _, first, patch = np.unique(key, return_index=True, return_inverse=True)
    area = np.bincount(patch, rule.solid_angle)
    l, b = (np.bincount(patch, rule.solid_angle * angle) / area for angle in (rule.l, rule.b))
    patches = Patches(l, b, cell[first], _summed(patch, weights))
    return Cells(nodes[0], nodes[1], _summed(cell, weights), patches, grid, boxes)


def rule_for(directions: Array, solid_angle: float, cell: Indices) -> CellRule:
    """For cells that are made of equal patches, at these Galactic unit vectors.

    In the plane that touches the sky at a cell's centre, the first axis points north. The second
    is the part of east that does not correlate with it. Each has its own rule of two nodes.
    """
    centre = _summed(cell, directions)
    centre /= np.linalg.norm(centre, axis=1, keepdims=True)
    east = np.cross([1e-9, 0, 1], centre)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    north, flat = np.cross(centre, east), directions / np.vecdot(directions, centre[cell])[:, None]
    up, across = np.vecdot(flat, north[cell]), np.vecdot(flat, east[cell])
    lean = np.bincount(cell, up * across) / (np.bincount(cell, up * up) + 1e-12)
    nodes, weights = centre[:, None], np.full((len(cell), 1), solid_angle)
    axes = (up, north + lean[:, None] * east), (across - lean[cell] * up, east)
    for (place, axis), corners in zip(axes, _CORNERS, strict=True):
        mean, spread, offsets, _ = two_point_rule(place, cell)
        ends = mean[:, None] + (spread[:, None] + 1e-9) * offsets
        nodes = nodes + ends[:, (corners + 1) // 2, None] * axis[:, None]
        towards_second = (place - ends[cell, 0]) / np.diff(ends)[cell, 0]
        weights = weights * np.where(
            corners > 0, towards_second[:, None], 1 - towards_second[:, None]
        )
    patches = Patches(*sky.angles(directions), cell, weights)
    return CellRule(*sky.angles(nodes), _summed(cell, weights), patches)


def joined(rules: Sequence[CellRule]) -> CellRule:
    """The cells of all these, in turn. They may overlap."""

    def stacked(parts: Sequence[object], name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    first, patches = np.cumsum([0, *map(len, rules)]), [rule.patches for rule in rules]
    cell = np.concatenate([own.cell + start for own, start in zip(patches, first, strict=False)])
    every = Patches(
        stacked(patches, "l"), stacked(patches, "b"), cell, stacked(patches, "solid_angle")
    )
    return CellRule(*(stacked(rules, name) for name in ("l", "b", "solid_angle")), every)  # type: ignore[call-arg,arg-type]


def at_centres(cells: CellRule, group: Indices) -> CellRule:
    """A cell for each group of these, with one node at its centre."""
    nodes = sky.unit_vectors(cells.l, cells.b) * cells.solid_angle[..., None]
    centres, patches = _summed(group, nodes.sum(axis=1)), cells.patches
    l, b = sky.angles((centres / np.linalg.norm(centres, axis=1, keepdims=True))[:, None])
    whole = Patches(patches.l, patches.b, group[patches.cell], patches.solid_angle.sum(1)[:, None])
    return CellRule(l, b, _summed(whole.cell, whole.solid_angle), whole)


def _summed(group: Indices, weights: Array) -> Array:
    return np.column_stack([np.bincount(group, column) for column in weights.T])


def _extent(footprint: Footprint) -> float:
    """About how many degrees it spans, with the south folded onto the north."""
    l, b, radius = footprint.cover()
    centres = sky.unit_vectors(l, np.abs(b))
    return float(np.max(np.degrees(np.arccos(np.clip(centres @ centres[0], -1, 1))) + radius))


def _bands(size: float, meridians: int) -> tuple[Array, Indices]:
    """Bands narrow towards the plane, where the discs' counts change fastest."""
    edges = [90.0]
    while edges[-1] > 1:
        edges.append(round(edges[-1] - size * min(14, 0.21 * edges[-1]), 6))
    latitudes = np.unique([*edges, *np.negative(edges)])
    wanted = 360 * np.cos(np.radians(latitudes[1:] + latitudes[:-1]) / 2) / (27 * size)
    divisors = 3 + np.flatnonzero(meridians % np.arange(3, meridians + 1) == 0)
    return latitudes, divisors[np.abs(divisors - wanted[:, None]).argmin(axis=1)]
