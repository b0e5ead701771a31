"""The self-describing formats: FITS, VOTable, Parquet, Arrow and HDF5."""

import json
import mmap
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.readers.columns import (
    Column,
    RawColumns,
    best_table,
    check_size,
    check_width,
    count_known,
    match,
)

_STATUS = re.compile(rb"<(?:\w+:)?INFO\s([^>]*QUERY_STATUS[^>]*)>([^<]*)")

# Each reader takes the file to open, and the name by which the user knows it.


def read_fits(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """The table that has most of the columns."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(file, memmap=True) as units:
            kinds = fits.BinTableHDU | fits.TableHDU
            tables = {f"HDU {i}": hdu for i, hdu in enumerate(units) if isinstance(hdu, kinds)}
            if not tables:
                raise InputError(f"{path}: this FITS file holds no table; export one")
            headings = {name: hdu.columns.names for name, hdu in tables.items()}
            table = tables[best_table(headings, columns, path)]
            check_size(table.header["NAXIS2"], path)
            if table.fileinfo()["datLoc"] + table.size > file.stat().st_size:
                raise InputError(f"{path}: the file is cut off inside its table; fetch it again")

            def field(name: str) -> Any:
                values = np.array(table.data.field(name))
                # TOPCAT's colfits holds each column as the one cell of one row.
                return values[0] if len(values) == 1 and values.ndim == 2 else values

            result, names = RawColumns({}), table.columns.names
            for name, place in match(names, columns, path).items():
                values, described = field(names[place]), table.columns[place]
                if described.null is not None and values.dtype.kind in "iu":
                    values = np.ma.masked_equal(values, described.null)
                if f"{names[place]}.mask" in names:
                    values = np.ma.array(values, mask=field(f"{names[place]}.mask"))
                result.values[name], result.units[name] = values, described.unit or ""
                result.headings[name] = names[place]
    return result


def read_votable(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """The table that has most of the columns."""
    from astropy.io import votable

    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as whole:
        status = _STATUS.findall(whole[: 1 << 16] + whole[-(1 << 14) :])
        n_tables = sum(1 for _ in re.finditer(rb"<(\w+:)?TABLE[\s>]", whole))
    for attributes, message in status:
        if re.search(rb"value=.ERROR", attributes):
            said = " ".join(message.decode(errors="replace").split())[:200]
            raise InputError(
                f"{path}: its query failed ({said}), so rows are missing; run it again"
            )
    tables = _votable_fields(file, path, n_tables)
    if not any(tables):
        raise InputError(f"{path}: this XML holds no table; it may be the archive's error page")
    headings = {
        f"table {i + 1}": [field.get("name", field.get("ID", "")) for field in fields]
        for i, fields in enumerate(tables)
    }
    best = best_table(headings, columns, path)
    number = list(headings).index(best)
    fields, places = tables[number], match(headings[best], columns, path)
    check_size(file.stat().st_size / (20 * len(fields) + 10), path)
    # astropy would look for the same columns in every table.
    wanted = sorted(places.values()) if len(tables) == 1 else list(range(len(fields)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = votable.parse_single_table(
            file, columns=wanted if len(tables) == 1 else None, table_number=number, verify="ignore"
        )
    held = table.array.dtype.names
    values = {
        name: table.array[held[place if len(held) == len(fields) else wanted.index(place)]]
        for name, place in places.items()
    }
    return RawColumns(
        values,
        {name: fields[place].get("unit", "") for name, place in places.items()},
        {name: headings[best][place] for name, place in places.items()},
        overflowed=any(re.search(rb"value=.OVERFLOW", attributes) for attributes, _ in status),
    )


def _votable_fields(file: Path, path: Path, n_tables: int) -> list[list[dict[str, str]]]:
    from astropy.utils.xml.iterparser import get_xml_iterator

    tables: list[list[dict[str, str]]] = []
    with get_xml_iterator(str(file)) as elements:
        for opens, tag, attributes, _ in elements:
            if opens and tag == "TABLE":
                check_size(int(attributes.get("nrows", 0)), path)
                tables.append([])
            elif opens and tag == "FIELD" and tables:
                tables[-1].append(dict(attributes))
            elif tag == "DATA" and len(tables) >= n_tables:
                break
    return tables


def read_arrow(form: str, file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """Parquet or Feather, as Arrow, pandas or astropy write it. A folder is all its files."""
    import pyarrow as pa
    import pyarrow.dataset

    files = sorted(file.rglob("[!_.]*.parquet")) if file.is_dir() else [file]
    if not files:
        raise InputError(f"{path}: this folder holds no Parquet file; give the catalogue's files")
    source = pyarrow.dataset.dataset(list(map(str, files)), format=form)
    check_size(source.count_rows(), path)
    schema, metadata = source.schema, source.schema.metadata or {}
    header = json.loads(metadata.get(b"vertrace", "{}"))
    if "vertrace_format" in header:
        storage.check_stamp(header, "stars", path)
    places = match(schema.names, columns, path)
    essential = [c.name for c in columns if c.name in places and not c.advisory]
    for part in source.get_fragments():
        _check_part(part, {schema.names[places[name]] for name in essential}, path)
    stated = _astropy_units(metadata.get(b"table_meta_yaml", b"").decode())
    result = RawColumns({}, label=header.get("label", ""))
    for name, place in places.items():
        heading = result.headings[name] = schema.names[place]

        def read(heading: str) -> Any:
            return source.to_table({"cells": pyarrow.dataset.field(heading)}).column(0)

        cells = read(heading)
        missing = cells.is_null().to_numpy()
        if pa.types.is_integer(cells.type):
            cells = cells.fill_null(0)
        if f"{heading}.mask" in schema.names:  # as astropy can write a masked column
            missing = missing | read(f"{heading}.mask").to_numpy()
        result.values[name] = np.ma.array(cells.to_numpy(), mask=missing)
        own = (schema.field(place).metadata or {}).get(b"unit", b"").decode()
        result.units[name] = stated.get(heading, own)
    return result


def _check_part(part: Any, wanted: set[str], path: Path) -> None:
    if lacking := wanted - set(part.physical_schema.names):
        raise InputError(f"{part.path}: it lacks {min(lacking)}, which the others have; remove it")
    for index in range(getattr(part, "num_row_groups", 0)):
        group = part.metadata.row_group(index)
        for chunk in map(group.column, range(group.num_columns)):
            if chunk.path_in_schema in wanted:
                check_width(chunk.total_uncompressed_size, group.num_rows, path)


def read_hdf5(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """A table as astropy, pandas or vaex write it, or a group with one dataset a column."""
    import h5py

    with h5py.File(file, "r") as source:
        items = [source]
        source.visititems(lambda _, item: items.append(item))
        tables = {item.name: _hdf5_columns(item) for item in items}
        best = best_table({name: list(own) for name, own in tables.items()}, columns, path)
        if not count_known(names := list(tables[best]), columns):
            raise InputError(
                f"{path}: it has none of our columns in an HDF5 layout that we know; open it with "
                "the program that wrote it, and save it as Parquet or FITS"
            )
        meta = source.get(f"{best}.__table_column_meta__", [])
        stated = _astropy_units("\n".join(line.decode() for line in meta))
        result = RawColumns({})
        for name, place in match(names, columns, path).items():
            dataset, read = tables[best][heading := names[place]]
            if not dataset.shape and any(c.advisory for c in columns if c.name == name):
                continue
            result.headings[name] = heading
            check_size(len(dataset), path)
            check_width(dataset.dtype.itemsize * dataset.size / 100, len(dataset), path)
            mask = tables[best][f"{heading}.mask"][1]() if f"{heading}.mask" in names else False
            result.values[name] = np.ma.array(read(), mask=mask)
            own = dataset.attrs.get("unit", dataset.attrs.get("units", ""))
            own = own.decode() if isinstance(own, bytes) else str(own)
            result.units[name] = stated.get(heading, "" if dataset.dtype.names else own)
    return result


def _hdf5_columns(item: Any) -> dict[str, tuple[Any, Callable[[], Any]]]:
    """By heading: the dataset that holds a column, and a function that reads it."""
    import h5py

    if isinstance(item, h5py.Dataset):
        return {name: (item, partial(item.__getitem__, name)) for name in item.dtype.names or ()}
    found: dict[str, Any] = {}
    for name, child in item.items() if isinstance(item, h5py.Group) else ():
        if re.fullmatch(r"block\d+_items", name):  # pandas
            block = item[name.replace("items", "values")]
            for i, heading in enumerate(child[:10_000]):
                found[heading.decode()] = block, partial(block.__getitem__, np.s_[:, i])
        elif isinstance(child, h5py.Dataset):
            found[name] = child, partial(child.__getitem__, ...)
        elif isinstance(child, h5py.Group):  # vaex
            for part, heading in (("data", name), ("mask", f"{name}.mask")):
                if isinstance(own := child.get(part), h5py.Dataset):
                    found[heading] = own, partial(own.__getitem__, ...)
    return found


def _astropy_units(description: str) -> dict[str, str]:
    entries = (yaml.load(description, yaml.BaseLoader) or {}).get("datatype", [])
    return {entry["name"]: entry["unit"] for entry in entries if "unit" in entry}
