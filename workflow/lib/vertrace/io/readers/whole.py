"""Text formats that another library parses, all at once: IPAC, MRT and the archive's JSON."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vertrace.errors import InputError
from vertrace.io.readers.columns import Column, RawColumns, match
from vertrace.io.readers.objects import read_object

#: Parsing takes ten times as much memory.
MAX_BYTES = 500_000_000


def read_ascii(form: str, file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """In one of astropy's formats."""
    from astropy.io import ascii

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = ascii.read(_content(file, path).splitlines(), format=form, guess=False)
    return read_object(table, path, columns)


def read_json(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """The columns are described under `metadata`, and `data` holds a list for each row."""
    content = json.loads(_content(file, path))
    if not {"metadata", "data"} <= content.keys():
        raise InputError(f"{path}: this JSON is not in the Gaia archive's layout; save it as CSV")
    described, result = content["metadata"], RawColumns({})
    if any(len(row) != len(described) for row in content["data"]):
        raise InputError(f"{path}: a row has too few or too many values; download it again")
    for name, place in match([entry["name"] for entry in described], columns, path).items():
        cells = ["" if row[place] is None else str(row[place]) for row in content["data"]]
        result.values[name] = np.array(cells, dtype=object)
        result.units[name] = described[place].get("unit") or ""
        result.headings[name] = described[place]["name"]
    return result


def _content(file: Path, path: Path) -> str:
    if file.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path}: the limit for this format is {MAX_BYTES // 10**6} MB; export it as CSV, FITS "
            "or Parquet"
        )
    return file.read_text(encoding="utf-8-sig", errors="replace")
