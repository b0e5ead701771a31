"""Angles in sexagesimal: 12 57 31.3, 12:57:31.3, 12h57m31.3s and +28°23′15″."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vertrace._util.arrays import Array
from vertrace.errors import InputError
from vertrace.io.readers.numbers import NULLS

_FORM = (
    r"^(?P<sign>[-+−]?) ?(?P<whole>\d{1,3})(?P<mark>[ :hʰd°\x{fffd}]) *"
    r"(?P<minutes>[0-5]?\d(?:[.,]\d*)?)"
    r"(?:[ :mᵐ'′] *(?:(?P<seconds>(?:60|[0-5]?\d)(?:[.,]\d*)?)[sˢ\"″']*)?)?$"
)


def is_sexagesimal(cells: pa.Array) -> bool:
    """To judge by the first thousand."""
    first = pc.utf8_trim_whitespace(cells[:1000])
    return bool(pc.any(pc.match_substring_regex(first, _FORM)).as_py())


def degrees(cells: pa.Array, may_be_hours: bool, unit: str, locate: Callable[[int], str]) -> Array:
    """NaN for a null. A right ascension is in hours, unless it says otherwise or passes 24."""
    cells = pc.utf8_trim_whitespace(cells)
    parts = pc.extract_regex(cells, _FORM)
    missing = pc.is_in(pc.utf8_lower(cells), pa.array(NULLS))
    if (row := pc.index(pc.and_not(parts.is_null(), missing), True).as_py()) >= 0:
        raise InputError(
            f"{locate(row)} has {cells[row].as_py()!r}, but the other rows are sexagesimal, as in "
            "12 57 31.3; write it likewise, or leave it blank"
        )

    def number(name: str) -> Array:
        digits = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
        padded = pc.binary_join_element_wise("0", digits, "")
        return pc.cast(padded, pa.float64()).to_numpy(zero_copy_only=False)

    size = number("whole") + number("minutes") / 60 + number("seconds") / 3600
    negative = pc.is_in(pc.struct_field(parts, "sign"), pa.array(["-", "−"]))
    marks = set(pc.unique(pc.struct_field(parts, "mark")).to_pylist())
    in_degrees = (
        marks & set("d°\ufffd") or re.match(r"\W*d(eg|d*\W?m)", unit) or np.nanmax(size) > 24
    )
    hours = marks & set("hʰ") or (may_be_hours and not in_degrees)
    return np.where(negative.to_numpy(zero_copy_only=False), -size, size) * (15 if hours else 1)
