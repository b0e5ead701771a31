"""Tables that are already in memory: astropy's and pandas'."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util import units
from vertrace.errors import InputError
from vertrace.io.readers.columns import Column, RawColumns, check_size, match, split_unit


def read_object(source: Any, name: Path, columns: Sequence[Column]) -> RawColumns:
    """Copies of the wanted columns. A column of SkyCoords serves as the position."""
    if isinstance(source, pd.DataFrame):
        named = source.index.name is not None and source.index.name not in source
        given = list((source.reset_index() if named else source).items())
    elif hasattr(source, "colnames"):
        given = list(source.columns.items())
        places = [cells for _, cells in given if units.is_coordinate(cells)]
        given = [(heading, cells) for heading, cells in given if not units.is_coordinate(cells)]
        if len(places) == 1 and not {"ra", "l"} & {heading.lower() for heading, _ in given}:
            given += zip("lb", units.galactic(places[0]), strict=True)
    else:
        raise InputError(f"{name} is no catalogue; give a file, an astropy Table or a DataFrame")
    check_size(len(source), name)
    result = RawColumns({})
    for key, place in match([str(heading) for heading, _ in given], columns, name).items():
        heading, cells = given[place]
        result.values[key], result.headings[key] = _masked(cells), str(heading)
        result.units[key] = str(getattr(cells, "unit", None) or split_unit(str(heading))[1])
    return result


def _masked(cells: Any) -> Any:
    if not isinstance(cells, pd.Series):
        return np.ma.array(np.array(cells), mask=getattr(cells, "mask", False))
    missing = cells.isna().to_numpy()
    if not pd.api.types.is_numeric_dtype(cells):
        return np.ma.array(cells.astype("string").fillna("").to_numpy(object), mask=missing)
    return np.ma.array(np.array(cells.fillna(0)), mask=missing)
