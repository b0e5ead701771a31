"""A table of cones on the sky, such as a survey's pointings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util import units
from vertrace.catalogue.columns import GAIA
from vertrace.errors import InputError
from vertrace.io.readers.columns import Column
from vertrace.io.readers.rows import Source, name_of, read_rows

_COLUMNS = (
    *(replace(column, mappable=False) for column in GAIA if column.role == "position"),
    Column("name", ("name", "field", "id"), kind="text"),
    Column("radius", ("radius",), "deg"),
)


def read_pointings(source: Source, radius: Any = None) -> pd.DataFrame:
    """The columns `name`, `radius`, and `ra` and `dec` or `l` and `b`. Names default to 1, 2, …."""
    where, rows = name_of(source), read_rows([source], _COLUMNS).data
    position = ["ra", "dec"] if {"ra", "dec"} <= set(rows) else ["l", "b"]
    if not set(position) <= set(rows) or rows.empty:
        raise InputError(f"{where}: it needs some rows, with ra and dec, or l and b; add those")
    if ("radius" in rows) == (radius is not None):
        cure = (
            "leave out one of them"
            if radius is not None
            else "add that column, or give --radius (radius= in Python), in degrees"
        )
        has = "both a column radius and" if radius is not None else "neither a column radius nor"
        raise InputError(f"{where}: it has {has} one radius for all; {cure}")
    if radius is not None:
        rows = rows.assign(radius=units.as_floats(radius, "deg", "radius"))
    names = rows["name"] if "name" in rows else pd.Series(np.arange(len(rows)) + 1)
    if names.dtype.kind == "f" and (names % 1 == 0).all():  # Readers give any number as a float.
        names = names.astype(int)
    rows = rows.assign(name=names.astype(str).str.strip())[["name", *position, "radius"]]
    faults = {
        "position is missing, or not on the sky": ~(
            (rows[position[0]].abs() <= 360) & (rows[position[1]].abs() <= 90)
        ),
        "radius is not between 0 and 80°": ~rows["radius"].between(1e-6, 80),
    }
    for fault, found in faults.items():
        if found.any():
            row = int(found.to_numpy().argmax())
            raise InputError(
                f"{where}: in row {row + 1} ({rows['name'][row]}), the {fault}; correct it"
            )
    return rows
