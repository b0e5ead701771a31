"""Stars from a table that is already in memory, as they are."""

from typing import Any

from vertrace._util import sky
from vertrace.catalogue.reading import POSITIONS, Reading
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import InputError
from vertrace.stars import COLUMNS, TRAIT_COLUMNS, Stars


def as_stars(given: Any) -> Stars:
    """From `Stars`, an astropy Table or a DataFrame. No row is cut, and nothing is corrected."""
    if isinstance(given, Stars):
        return given
    if not hasattr(given, "columns"):
        raise InputError(
            "stars must be a vt.Stars, an astropy Table or a DataFrame; for a file, use "
            "vt.read_stars(path)"
        )
    names, columns = set(given.columns), {}
    if {"l", "b", "g"} <= names:  # as `Stars.to_table` gives them
        columns = {name: given[name] for name in COLUMNS if name in names}
    if not columns.keys() & {"parallax_error", "distance"}:
        columns = _by_gaias_names(given)
    try:
        return Stars(**columns, label=getattr(given, "meta", {}).get("label", ""))
    except InputError as error:
        raise InputError(f"{error}, or let vt.read_stars(table, config) cut them") from None


def _by_gaias_names(table: Any) -> dict[str, Any]:
    reading = Reading.of([table], CatalogueSettings())
    rows, position = reading.rows.data, reading.choose(POSITIONS, "a star")
    depth = reading.choose([("parallax", "parallax_error"), ("distance",)], "a star")
    place = rows[list(position)].to_numpy().T
    l, b = sky.to_galactic(*place) if position == ("ra", "dec") else place
    kept = [name for name in ("g", *depth, *TRAIT_COLUMNS, "source_id") if name in rows]
    return {"l": l, "b": b} | {name: rows[name].to_numpy() for name in kept}
