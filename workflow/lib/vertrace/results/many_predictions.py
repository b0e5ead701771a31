"""What a fit expects of many cones, or of each pixel of the sky."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.progress import log, progress
from vertrace._util.threads import single_threaded_blas
from vertrace.catalogue.known_objects import known_circles
from vertrace.catalogue.pointings import read_pointings
from vertrace.errors import InputError
from vertrace.forward.field import Layout
from vertrace.forward.many_fields import ManyFields
from vertrace.model.model import REACH
from vertrace.model.space import Space
from vertrace.results.prediction import (
    PLANE,
    Survey,
    count_columns,
    edge_columns,
    latitude_and_area,
    lumpiness_of,
)
from vertrace.survey.cells import CellRule, cells_of, joined, rule_for
from vertrace.survey.dust import DustMap
from vertrace.survey.footprint import Footprint
from vertrace.survey.regions import Circle

FINEST_MAP = 256
#: A map's pixels take their errors from pixels at the first nside. The second is that of the widest
#: cell whose Gauss rule holds near the plane.
_ERRORS_NSIDE, _WIDEST_NSIDE = 8, 16
_CELLS_AT_ONCE, _MOST_ROWS = 1024, 5_000_000


def predicted(
    survey: Survey, theta: Array, bins: Mapping[str, Any], fields: Any, radius: Any, nside: Any
) -> pd.DataFrame:
    """As `Posterior.predict`, for its `fields` and their `radius`, or else for its `map`."""
    if (fields is None) == (nside is None) or (fields is None and radius is not None):
        raise InputError("give either fields, perhaps with a radius for them all, or map")
    if nside is None:
        table, warnings = in_fields(survey, theta, read_pointings(fields, radius), bins)
    else:
        table, warnings = in_pixels(survey, theta, nside, bins)
    for warning in warnings:
        log.warning(warning)
    return table


def in_fields(
    survey: Survey,
    theta: Array,
    pointings: pd.DataFrame,
    bins: Mapping[str, Any],
    masks: Sequence[Circle] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of `Posterior.predict` for each cone in turn, and any warnings."""
    edges, model = _checked_edges(survey, bins, len(pointings)), survey.setup.model
    circles = [Circle.of(cone) for cone in pointings.drop(columns="name").to_dict("records")]
    lowest = np.array([circle.lowest_latitude for circle in circles])
    space, finer = _space(survey, theta), Layout(model, survey.selection, edges).resolution.sky
    usable, parts = np.flatnonzero(lowest >= PLANE - 1e-6), []
    l, b = np.transpose([(circle.l, circle.b) for circle in circles])
    if survey.dust:  # A batch shares its levels of extinction, so its fields should be alike.
        usable = usable[np.argsort(survey.dust(l[usable], b[usable], np.full(1, REACH)))]
    with single_threaded_blas(), progress("predicting", len(usable), "field") as bar:
        for some in _batches(usable, 128):
            fields = [Footprint((circles[i],), tuple(masks)) for i in some]
            rules = [cells_of(field, model.mirror_symmetric, finer) for field in fields]
            first = np.cumsum([0, *map(len, rules[:-1])])
            counts = _counts(survey, space, joined(rules), first, edges)
            places = np.array([*map(latitude_and_area, fields)])
            parts.append(_rows(survey, space, edges, counts, places))
            bar.update(len(some))
    table = _table(survey, edges, pointings, usable, parts, lowest)
    centres, radii = sky.unit_vectors(l, b), pointings["radius"].to_numpy()
    crowded = sum(
        centres @ sky.unit_vectors(known.l, known.b) > np.cos(np.radians(radii + known.radius))
        for known in known_circles()
    )
    warnings = _warnings(survey, edges, lowest, "fields")
    if len(names := pointings["name"][(crowded > 0) & (lowest >= PLANE)]):
        warnings.append(
            f"{len(names):,} of the fields, such as {names.iloc[0]}, take in a known cluster or "
            "galaxy, whose stars the model lacks."
        )
    return table, warnings


def in_pixels(
    survey: Survey, theta: Array, nside: Any, bins: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """Likewise for each nested ICRS pixel.

    Only the first draw is worked out in every pixel. The Galaxy is smooth, so any other draw
    changes a pixel by the factor by which it changes the larger pixel around it.
    """
    if not (
        isinstance(nside, int | np.integer)
        and 0 < nside <= FINEST_MAP
        and int(nside).bit_count() == 1
    ):
        raise InputError(f"the map's nside is {nside!r}; use a power of 2 up to {FINEST_MAP}")
    pixels, coarse = np.arange(12 * (nside := int(nside)) ** 2), min(nside, _ERRORS_NSIDE)
    edges, space = _checked_edges(survey, bins, len(pixels)), _space(survey, theta)
    l, b = sky.angles(sky.pixel_directions(pixels, nside, "icrs"))
    corners = [
        sky.pixel_directions(pixels, nside, "icrs", x, y)[:, 2] for x in (0, 1) for y in (0, 1)
    ]
    lowest = np.degrees(np.arcsin(np.min(np.sign(b) * corners, axis=0)))
    usable, parts, first = np.flatnonzero(lowest >= PLANE), [], _space(survey, theta[:1])
    parents, parent = np.unique(usable // (nside // coarse) ** 2, return_inverse=True)
    with single_threaded_blas(), progress("predicting", len(usable), "pixel") as bar:
        for group in _batches(np.arange(len(parents)), 4 * _CELLS_AT_ONCE * (coarse / nside) ** 2):
            within = np.flatnonzero(np.isin(parent, group))
            cell = parent[within] - group[0]
            rule = _rule(usable[within], nside, cell, 64)
            large = _counts(survey, space, rule, np.arange(len(group)), edges)
            factors = large / np.maximum(large[0], 1e-300)
            for some in _batches(within, _CELLS_AT_ONCE * min(nside / _WIDEST_NSIDE, 1) ** 2):
                counts = _in_each_pixel(survey, first, usable[some], nside, edges)
                counts = counts * factors[:, parent[some] - group[0]]
                places = np.column_stack([b[usable[some]], [sky.pixel_area(nside)] * len(some)])
                parts.append(_rows(survey, space, edges, counts, places))
                bar.update(len(some))
    places = pd.DataFrame({"pixel": pixels, "l": l, "b": b})
    table = _table(survey, edges, places, usable, parts, lowest)
    return table, _warnings(survey, edges, lowest, "pixels")


def _batches(items: Indices, size: float) -> list[Indices]:
    step = max(int(size), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]


def _in_each_pixel(
    survey: Survey, space: Space, pixels: Indices, nside: int, edges: Mapping[str, Array]
) -> Array:
    """As `_counts`. A wide pixel is the sum of several cells."""
    fine = max(nside, _WIDEST_NSIDE)
    cells, size = _split(pixels, nside, fine), (fine // nside) ** 2
    rule = _rule(cells, fine, np.arange(len(cells)), max(4 * fine, 128))
    return _counts(survey, space, rule, size * np.arange(len(pixels)), edges)


def _split(pixels: Indices, nside: int, fine: int) -> Indices:
    size = (fine // nside) ** 2
    return (pixels[:, None] * size + np.arange(size)).ravel()


def _checked_edges(survey: Survey, bins: Mapping[str, Any], n_fields: int) -> dict[str, Array]:
    edges = survey.edges(bins)
    for name in edges.keys() - {"g", "distance", "bp_rp", "abs_g"}:
        if np.isfinite(edges[name]).any():
            raise InputError(f"bins of {name} depend on each field's errors; predict one at a time")
    if (rows := n_fields * np.prod([len(at) - 1 for at in edges.values()])) > _MOST_ROWS:
        raise InputError(f"that is {rows:,} rows, and the limit is {_MOST_ROWS:,}; use fewer bins")
    return edges


def _space(survey: Survey, theta: Array) -> Space:
    return Space(survey.setup.model, survey.setup.footprint, theta)


def _rule(pixels: Indices, nside: int, cell: Indices, patch_nside: int) -> CellRule:
    """For cells that are made of some pixels, in patches of this nside or finer."""
    patches = _split(pixels, nside, fine := max(patch_nside, nside))
    directions = sky.pixel_directions(patches, fine, "icrs")
    return rule_for(directions, np.pi / 3 / fine**2, np.repeat(cell, (fine // nside) ** 2))


def _counts(
    survey: Survey, space: Space, cells: CellRule, first: Indices, edges: Mapping[str, Array]
) -> Array:
    """By (draw, field, population, bin)."""
    if isinstance(survey.dust, DustMap):
        survey.dust.check_covers(cells.patches.l, cells.patches.b)
    fields = ManyFields(space, cells, first, survey.selection, survey.dust, edges)
    counts = np.array([fields.counts(row) for row in range(len(space))])
    return counts.reshape(*counts.shape[:3], -1)


def _rows(
    survey: Survey, space: Space, edges: Mapping[str, Array], counts: Array, places: Array
) -> pd.DataFrame:
    """One for each field and bin. `places` has each field's latitude and area."""
    bins = edge_columns(edges)
    b, area = places.T[..., None]
    scatter = lumpiness_of(
        survey.setup, space.galaxy.observer, b, area, bins["g_min"], bins["g_max"]
    )
    by_row = counts.swapaxes(1, 2).reshape(len(counts), counts.shape[2], -1)
    return pd.DataFrame(count_columns(survey.setup.model, by_row, scatter.ravel()))


def _table(
    survey: Survey,
    edges: Mapping[str, Array],
    places: pd.DataFrame,
    usable: Indices,
    parts: list[pd.DataFrame],
    lowest: Array,
) -> pd.DataFrame:
    """A field in the plane has its rows too, with blank counts."""
    bins = pd.DataFrame(edge_columns(edges))
    table, model = places.merge(bins, how="cross"), survey.setup.model
    blank = pd.DataFrame(
        count_columns(model, np.zeros((1, len(model.populations), 0)), np.zeros(0))
    )
    found = pd.concat(parts or [blank]).set_axis(
        (usable[:, None] * len(bins) + bins.index.to_numpy()).ravel()
    )
    low = np.repeat(lowest, len(bins))
    extrapolated = (low < survey.seen_latitude - 1e-6) | (table["g_max"] > survey.seen_g + 1e-6)
    return table.join(found).assign(extrapolated=extrapolated, in_plane=low < PLANE - 1e-6)


def _warnings(survey: Survey, edges: Mapping[str, Array], lowest: Array, noun: str) -> list[str]:
    in_plane = lowest < PLANE - 1e-6
    low, warnings = (
        ~in_plane & (lowest < survey.seen_latitude - 1e-6),
        survey.too_faint(edges["g"][-1]),
    )
    if low.any():
        warnings.append(
            f"{low.sum():,} of the {len(lowest):,} {noun} reach below |b| = "
            f"{survey.seen_latitude:g}°, where the fit saw no stars. They are marked extrapolated, "
            "and can be off by far more than their errors."
        )
    if in_plane.any():
        warnings.append(
            f"{in_plane.sum():,} of the {len(lowest):,} {noun} reach below |b| = {PLANE}°, where "
            "dust and spiral arms decide the counts. They are marked in_plane, and left blank."
        )
    return warnings
