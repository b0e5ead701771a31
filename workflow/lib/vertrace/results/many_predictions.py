"""What a fit expects of many cones, or of each pixel of the sky."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.progress import log, progress
from vertrace._util.threads import available_threads, kept_workers, single_threaded_blas
from vertrace.catalogue.known_objects import known_circles
from vertrace.catalogue.pointings import read_pointings
from vertrace.errors import InputError
from vertrace.forward.field import Layout
from vertrace.forward.many_fields import counts_in_fields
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
#: The nside of the widest cell of a map whose Gauss rule holds near the plane.
_WIDEST_NSIDE = 16
#: Cells share an anchor within a pixel at this nside, or within a cone of up to this radius.
_ANCHOR_NSIDE, _ANCHOR_RADIUS = 8, 1
_FIELDS_AT_ONCE, _CELLS_AT_ONCE, _ROWS_AT_ONCE, _MOST_ROWS = 64, 2048, 8192, 5_000_000
#: Each holds some hundreds of MB.
_MOST_WORKERS = 4


class _Batch(NamedTuple):
    """The first three are as for `counts_in_fields`."""

    cells: CellRule
    field: Indices
    anchor: Indices
    #: Of each field: its mean latitude, and its deg².
    b: Array
    area: Array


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
    l, b, lowest = np.transpose([(c.l, c.b, c.lowest_latitude) for c in circles])
    usable = np.flatnonzero(lowest >= PLANE - 1e-6)
    if survey.dust:  # A batch shares its levels of extinction, so its fields should be alike.
        usable = usable[np.argsort(survey.dust(l[usable], b[usable], np.full(1, REACH)))]
    finer = Layout(model, survey.selection, edges).resolution.sky

    def batch(some: Indices) -> _Batch:
        fields = [Footprint((circles[i],), tuple(masks)) for i in some]
        wide = pointings["radius"].to_numpy()[some] > _ANCHOR_RADIUS
        rules = [cells_of(field, model.mirror_symmetric, finer) for field in fields]
        field = np.repeat(np.arange(len(some)), [*map(len, rules)])
        anchor = np.cumsum(wide[field] | (np.diff(field, prepend=-1) > 0))
        return _Batch(
            joined(rules), field, anchor, *np.transpose([*map(latitude_and_area, fields)])
        )

    found = _in_batches(survey, theta, edges, batch, usable, _FIELDS_AT_ONCE, "field")
    table = _table(survey, edges, pointings, usable, found, lowest)
    centres, radii = sky.unit_vectors(l, b), pointings["radius"].to_numpy()
    objects = np.full(len(circles), "", object)
    for name, known in known_circles().items():
        reach = np.cos(np.radians(radii + known.radius))
        objects[centres @ sky.unit_vectors(known.l, known.b) > reach] = name
    table["known_object"] = np.repeat(objects, len(table) // len(circles))
    warnings = _warnings(survey, edges, lowest, "fields")
    if crowded := np.count_nonzero(objects[usable]):
        warnings.append(
            f"{crowded:,} of the fields take in a cluster or a galaxy, whose stars the model "
            "lacks. The column known_object names it."
        )
    return table, warnings


def in_pixels(
    survey: Survey, theta: Array, nside: Any, bins: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """Likewise for each nested ICRS pixel."""
    if not (
        isinstance(nside, int | np.integer)
        and 0 < nside <= FINEST_MAP
        and int(nside).bit_count() == 1
    ):
        raise InputError(f"the map's nside is {nside!r}; use a power of 2 up to {FINEST_MAP}")
    pixels, fine = np.arange(12 * (nside := int(nside)) ** 2), max(nside, _WIDEST_NSIDE)
    edges = _checked_edges(survey, bins, len(pixels))
    l, b = sky.angles(sky.pixel_directions(pixels, nside, "icrs"))
    corners = [
        sky.pixel_directions(pixels, nside, "icrs", x, y)[:, 2] for x in (0, 1) for y in (0, 1)
    ]
    lowest = np.degrees(np.arcsin(np.min(np.sign(b) * corners, axis=0)))
    usable, cells_a_pixel = np.flatnonzero(lowest >= PLANE), (fine // nside) ** 2

    def batch(some: Indices) -> _Batch:
        cells, patch_nside = _split(some, nside, fine), max(4 * fine, 128)
        directions = sky.pixel_directions(_split(cells, fine, patch_nside), patch_nside, "icrs")
        cell = np.repeat(np.arange(len(cells)), (patch_nside // fine) ** 2)
        rule = rule_for(directions, np.pi / 3 / patch_nside**2, cell)
        anchor, area = cells // (fine // _ANCHOR_NSIDE) ** 2, sky.pixel_area(nside)
        return _Batch(rule, cells // cells_a_pixel, anchor, b[some], np.full(len(some), area))

    at_once = _CELLS_AT_ONCE // cells_a_pixel
    found = _in_batches(survey, theta, edges, batch, usable, at_once, "pixel")
    places = pd.DataFrame({"pixel": pixels, "l": l, "b": b})
    table = _table(survey, edges, places, usable, found, lowest)
    return table, _warnings(survey, edges, lowest, "pixels")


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


def _in_batches(
    survey: Survey,
    theta: Array,
    edges: Mapping[str, Array],
    batch_of: Callable[[Indices], _Batch],
    usable: Indices,
    at_once: int,
    unit: str,
) -> list[pd.DataFrame]:
    """A row for each usable field and bin."""
    setup, bins = survey.setup, edge_columns(edges)
    workers = min(available_threads(), _MOST_WORKERS)
    space, layout = (
        Space(setup.model, setup.footprint, theta),
        Layout(setup.model, survey.selection, edges),
    )

    def rows(some: Indices) -> pd.DataFrame:
        cells, field, anchor, b, area = batch_of(some)
        if isinstance(survey.dust, DustMap):
            survey.dust.check_covers(cells.patches.l, cells.patches.b)
        counts = counts_in_fields(space, layout, survey.dust, cells, field, anchor)
        by_row = counts.swapaxes(1, 2).reshape(len(counts), counts.shape[2], -1)
        scatter = lumpiness_of(
            setup, space.galaxy.observer, b[:, None], area[:, None], bins["g_min"], bins["g_max"]
        )
        return pd.DataFrame(count_columns(setup.model, by_row, scatter.ravel()))

    size, parts = max(min(at_once, _ROWS_AT_ONCE // len(bins["g_min"])), 1), []
    batches = [usable[start : start + size] for start in range(0, len(usable), size)]
    with (
        single_threaded_blas(),
        kept_workers(rows, min(workers, len(batches))) as work,
        progress("predicting", len(usable), unit) as bar,
    ):
        for start in range(0, len(batches), workers):
            parts += work(turn := batches[start : start + workers])
            bar.update(sum(map(len, turn)))
    return parts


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
            f"{low.sum():,} of the {len(lowest):,} {noun} reach down to between |b| = {PLANE}° and "
            f"{survey.seen_latitude:g}°, where the fit saw no stars. They are marked extrapolated, "
            "and can be off by far more than their errors."
        )
    if in_plane.any():
        warnings.append(
            f"{in_plane.sum():,} of the {len(lowest):,} {noun} reach below |b| = {PLANE}°, where "
            "dust and spiral arms decide the counts. They are marked in_plane, and left blank."
        )
    return warnings
