"""Read the needed columns of one or more tables, in our units, whatever their format."""

import gzip
import os
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.readers import binary, numbers
from vertrace.io.readers.columns import MAX_ROWS, Column, RawColumns, check_size
from vertrace.io.readers.objects import read_object
from vertrace.io.readers.text import read_text

_FORMATS = {
    b"SIMPLE  =": ("FITS", binary.read_fits),
    b"PAR1": ("Parquet", binary.read_parquet),
    b"\x89HDF": ("HDF5", binary.read_hdf5),
    b"<": ("a VOTable", binary.read_votable),
}
_REFUSED = {
    b"PK\x03\x04": "it is a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook; save it as CSV",
}
_SPELLINGS = {"degree": "deg", "degrees": "deg", "°": "deg", "\ufffd": "deg", "milliarcsec": "mas"}


#: A file's name, or an astropy Table or a DataFrame.
Source = Any


@dataclass(frozen=True)
class Rows:
    """The wanted columns of all the sources together, and what was noticed in reading them."""

    data: pd.DataFrame
    by_source: dict[str, int]
    #: Files that say their query hit a row limit.
    overflowed: list[str]
    skipped_lines: int
    label: str


def read_rows(sources: Sequence[Source], columns: Sequence[Column], decimal: str = "auto") -> Rows:
    """Nulls become NaN, or 0 in an identifier. The format is taken from the content."""
    frames: list[pd.DataFrame] = []
    counts, overflowed, skipped, label = {}, [], 0, ""
    for source in sources:
        path = Path(name_of(source))
        in_file = isinstance(source, str | os.PathLike)
        raw = _read_file(path, columns, decimal) if in_file else read_object(source, path, columns)
        values = {
            column.name: _convert(raw.values.pop(column.name), column, raw, path, decimal)
            for column in columns
            if column.name in raw.values
        }
        if len({len(column) for column in values.values()}) > 1:
            raise InputError(f"{path}: its columns differ in length; export it again")
        frame = pd.DataFrame(values, copy=False)
        if frames and (differ := set(frame) ^ set(frames[0])):
            raise InputError(
                f"{path}: only one of it and {name_of(sources[0])} has "
                f"{', '.join(sorted(differ))}; export the same columns to every file"
            )
        frames.append(frame)
        counts[str(path)] = len(frame)
        check_size(sum(map(len, frames)), path)
        overflowed += [str(path)] * raw.overflowed
        skipped, label = skipped + raw.skipped_lines, label or raw.label
    rows = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    return Rows(rows, counts, overflowed, skipped, label)


def name_of(source: Source) -> str:
    """What to call it in a message."""
    return str(source) if isinstance(source, str | os.PathLike) else f"the {type(source).__name__}"


def _read_file(path: Path, columns: Sequence[Column], decimal: str) -> RawColumns:
    with storage.reading(path, "a table"), path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        stream: Any = gzip.GzipFile(fileobj=file) if zipped else file
        start = stream.read(1 << 22)
        size = path.stat().st_size * len(start) / max(file.tell(), 1)
        stream.seek(0)
        start = start.removeprefix(b"\xef\xbb\xbf").lstrip()
        if not start:
            raise InputError(f"{path}: the file is empty; export or download it again")
        for signature, advice in _REFUSED.items():
            if start.startswith(signature):
                raise InputError(f"{path}: {advice}")
        for signature, (kind, read) in _FORMATS.items():
            if not start.startswith(signature):
                continue
            with storage.reading(path, kind), tempfile.TemporaryDirectory() as folder:
                if not zipped:
                    return read(path, path, columns)
                if size > 1000 * MAX_ROWS:
                    check_size(size / 1000, path)
                plain = Path(folder) / "table"
                with plain.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
                return read(plain, path, columns)
        return read_text(stream, path, columns, decimal, size)


def _convert(values: Any, column: Column, raw: RawColumns, path: Path, decimal: str) -> Any:
    if values.ndim != 1:
        raise InputError(f"{path}: its {column.name} column holds arrays; export plain numbers")
    if values.dtype.kind in "OSU":
        cells = pa.array(np.ma.filled(values, "")).cast(pa.string()).fill_null("")
        if column.kind == "text":
            return pd.array(cells, dtype="string")
        if column.kind == "identifier":
            return numbers.identifiers(cells)
        values = numbers.NumberParser(decimal).floats(
            cells, lambda row: f"{path}: row {row + 1}, column {column.name},"
        )
    if column.kind == "identifier":  # It does not survive as a float.
        whole = values.dtype.kind in "iu"
        return np.ma.filled(values, 0).astype(np.int64) if whole else np.zeros(len(values), int)
    result = np.asarray(np.ma.filled(values.astype(float, copy=False), np.nan))
    stated = raw.units.get(column.name, "").strip() or column.assumed_unit
    return result * _factor(stated, column, path) if stated and column.unit else result


def _factor(stated: str, column: Column, path: Path) -> float:
    from astropy import units

    # The archive's ECSV and older VOTables write Angle[deg].
    name = stated.split("[")[-1].strip("]'\"")
    for spelling in (name, _SPELLINGS.get(name.lower(), name.lower())):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return float(units.Unit(spelling).to(column.unit))
        except ValueError:
            continue
    raise InputError(
        f"{path}: {column.name} is said to be in {stated!r}, which cannot be turned into "
        f"{column.unit}; correct the unit, or export it in {column.unit}"
    )
