"""Read the needed columns of one or more tables, in our units, whatever their format."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.readers import angles, binary, numbers, packing, whole
from vertrace.io.readers.columns import Column, RawColumns, check_size
from vertrace.io.readers.objects import read_object
from vertrace.io.readers.text import read_text

_FORMATS: dict[bytes, tuple[str, Callable[..., RawColumns]]] = {
    rb"SIMPLE  =": ("FITS", binary.read_fits),
    rb"PAR1": ("Parquet", partial(binary.read_arrow, "parquet")),
    rb"ARROW1": ("Feather", partial(binary.read_arrow, "feather")),
    rb"\x89HDF": ("HDF5", binary.read_hdf5),
    rb"<": ("a VOTable", binary.read_votable),
    rb"\{(?![^\n]*\}\r?\n\w)": ("JSON", whole.read_json),
    rb"(\\.*\n)*\|.*\n\|\s*(long|int|double|float|real|char|[dilc])\s*\|": (
        "an IPAC table",
        partial(whole.read_ascii, "ipac"),
    ),
    rb"(.*\n){0,200}?Byte-by-byte Description": (
        "a machine-readable table",
        partial(whole.read_ascii, "mrt"),
    ),
}
# What stands for no value: 99.99, −999 and the like. Any number from 1e15 up does too.
_NINES = [float("9" * i + "." + "9" * j) for i in range(2, 7) for j in range(5)]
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
    #: The first source's own name for each column.
    headings: dict[str, str]
    #: How many values were taken as missing, because they only stand for that.
    fill_values: int
    #: How many identifiers were taken as missing, because they had lost digits or were no number.
    spoilt_identifiers: int


def read_rows(sources: Sequence[Source], columns: Sequence[Column], decimal: str = "auto") -> Rows:
    """Nulls become NaN, or 0 in an identifier. The format is taken from the content."""
    frames: list[pd.DataFrame] = []
    counts, overflowed, skipped, label = {}, [], 0, ""
    headings: dict[str, str] = {}
    advisory = {column.name for column in columns if column.advisory}
    patchy = {column.name for column in columns if column.patchy}
    for source in sources:
        path = Path(name_of(source))
        in_file = isinstance(source, str | os.PathLike)
        raw = _read_file(path, columns, decimal) if in_file else read_object(source, path, columns)
        values = {
            column.name: _convert(raw.values.pop(column.name), column, raw, path, decimal)
            for column in columns
            if column.name in raw.values
        }
        if len(lengths := {len(values[name]) for name in values.keys() - advisory}) > 1:
            raise InputError(f"{path}: its columns differ in length; export it again")
        frame = pd.DataFrame({k: v for k, v in values.items() if len(v) in lengths}, copy=False)
        if frames and (differ := (set(frame) ^ set(frames[0])) - advisory - patchy):
            raise InputError(
                f"{path}: only one of it and {name_of(sources[0])} has "
                f"{', '.join(sorted(differ))}; export the same columns to every file"
            )
        frames.append(frame)
        counts[str(path)] = len(frame)
        check_size(sum(map(len, frames)), path)
        overflowed += [str(path)] * raw.overflowed
        skipped, label = skipped + raw.skipped_lines, label or raw.label
        headings = headings or raw.headings
    rows = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    fills = spoilt = 0
    for column in columns:
        if column.name in rows and column.kind == "identifier":
            spoilt += int((found := rows[column.name] == numbers.SPOILT).sum())
            rows = rows.assign(**{column.name: rows[column.name].mask(found, 0)})
        if column.name not in rows or column.kind != "number":
            continue
        if (found := _fills(rows[column.name].to_numpy(), column)).any():
            rows = rows.assign(**{column.name: rows[column.name].mask(found)})
            fills += 0 if column.advisory else int(found.sum())
    return Rows(rows, counts, overflowed, skipped, label, headings, fills, spoilt)


def _fills(values: Any, column: Column) -> Any:
    found = (np.abs(values) >= 1e15) & np.isfinite(values)
    if column.no_nines or column.name == "parallax":
        large = np.flatnonzero(np.abs(values) > 98)
        nines = large[
            np.isin(np.abs(values[large]).astype(np.float32), np.array(_NINES, np.float32))
        ]
        found[nines] = column.no_nines or len(nines) > 1  # One star may well be at 10.001 pc.
    return found


def name_of(source: Source) -> str:
    """What to call it in a message."""
    return str(source) if isinstance(source, str | os.PathLike) else f"the {type(source).__name__}"


def _read_file(path: Path, columns: Sequence[Column], decimal: str) -> RawColumns:
    if path.is_dir():
        with storage.reading(path, "a folder of Parquet files", folder=True):
            return binary.read_arrow("parquet", path, path, columns)
    with storage.reading(path, "a table"), path.open("rb") as file:
        stream = packing.unpacked(file, path)
        start = stream.read(1 << 22)
        size = path.stat().st_size * len(start) / max(file.tell(), 1)
        stream.seek(0)
        start = start.removeprefix(b"\xef\xbb\xbf").lstrip()
        if not start:
            raise InputError(f"{path}: the file is empty; export or download it again")
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: it is an Excel workbook; save it as CSV")
        for signature, (kind, read) in _FORMATS.items():
            if not re.match(signature, start):
                continue
            with storage.reading(path, kind), tempfile.TemporaryDirectory() as folder:
                if stream is file:
                    return read(path, path, columns)
                check_size(size / 1000, path)
                plain = Path(folder) / "table"
                with plain.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
                return read(plain, path, columns)
        return read_text(stream, path, columns, decimal, size)


def _convert(values: Any, column: Column, raw: RawColumns, path: Path, decimal: str) -> Any:
    def locate(row: int) -> str:
        return f"{path}: row {row + 1}, column {column.name},"

    stated = raw.units.get(column.name, "").strip() or column.assumed_unit
    if column.kind == "text" and column.advisory:
        return _texts(values)
    if column.advisory and (values.ndim != 1 or values.dtype.kind not in "iufOSU"):
        return np.full(len(values), np.nan)
    if values.ndim != 1:
        raise InputError(f"{path}: its {column.name} column holds arrays; export plain numbers")
    if values.dtype.kind in "OSU":
        if column.advisory:
            try:
                return numbers.lenient_floats(pa.array(np.ma.filled(values, "").astype(str)))
            except ValueError:  # It holds lists, or bytes that are no text.
                return np.full(len(values), np.nan)
        cells = pa.array(np.ma.filled(values, "")).cast(pa.string()).fill_null("")
        if column.kind == "text":
            return pd.array(cells, dtype="string")
        if column.kind == "identifier":
            return numbers.identifiers(cells)
        if column.sexagesimal and angles.is_sexagesimal(cells):
            return angles.degrees(cells, column.sexagesimal == "hours", stated, locate)
        values = numbers.NumberParser(decimal).floats(cells, locate)
    if column.kind == "identifier":
        if values.dtype.kind == "f":
            return numbers.identifiers_of_floats(values)
        return np.ma.filled(values, 0).astype(np.int64)
    result = np.asarray(np.ma.filled(values.astype(float, copy=False), np.nan))
    return result * _factor(stated, column, path) if stated and column.unit else result


def _texts(values: Any) -> Any:
    """Blank, if they are anything else."""
    try:
        return pd.array(pa.array(np.ma.filled(values, "")).cast(pa.string()), dtype="string")
    except (ValueError, TypeError, NotImplementedError):
        return pd.array([""] * len(values), dtype="string")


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
    if column.advisory:
        return np.nan
    raise InputError(
        f"{path}: {column.name} is said to be in {stated!r}, which cannot be turned into "
        f"{column.unit}; correct the unit, or export it in {column.unit}"
    )
