"""The self-describing formats: FITS, VOTable, Parquet and HDF5."""

import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.io.readers.columns import Column, RawColumns, check_size, count_known, match

# Each reader takes the file to open, and the name by which the user knows it.


def read_fits(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """The table that has most of the columns."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(file, memmap=True) as units:
            tables = [hdu for hdu in units if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
            if not tables:
                raise InputError(f"{path}: this FITS file holds no table; export one")
            table = max(tables, key=lambda hdu: count_known(hdu.columns.names, columns))
            check_size(table.header["NAXIS2"], path)
            if table.fileinfo()["datLoc"] + table.size > file.stat().st_size:
                raise InputError(f"{path}: the file is cut off inside its table; fetch it again")
            result = RawColumns({})
            for name, place in match(table.columns.names, columns, path).items():
                values, described = np.array(table.data.field(place)), table.columns[place]
                if described.null is not None and values.dtype.kind in "iu":
                    values = np.ma.masked_equal(values, described.null)
                result.values[name], result.units[name] = values, described.unit or ""
    return result


def read_votable(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """Its first table."""
    from astropy.io import votable
    from astropy.utils.xml.iterparser import get_xml_iterator

    fields = []
    with get_xml_iterator(str(file)) as elements:
        for opens, tag, attributes, _ in elements:
            if opens and tag == "TABLE":
                check_size(int(attributes.get("nrows", 0)), path)
            elif opens and tag == "FIELD":
                fields.append(dict(attributes))
            elif tag in ("DATA", "TABLE"):
                break
    if not fields:
        raise InputError(f"{path}: this XML holds no table; it may be the archive's error page")
    check_size(file.stat().st_size / (20 * len(fields) + 10), path)
    places = match([field.get("name", field.get("ID", "")) for field in fields], columns, path)
    wanted = sorted(places.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = votable.parse_single_table(file, columns=wanted, verify="ignore")
    held = table.array.dtype.names
    values = {
        name: table.array[held[place if len(held) == len(fields) else wanted.index(place)]]
        for name, place in places.items()
    }
    with file.open("rb") as stream:
        ends = stream.read(1 << 16)
        stream.seek(max(0, file.stat().st_size - (1 << 14)))
        ends += stream.read()
    return RawColumns(
        values,
        {name: fields[place].get("unit", "") for name, place in places.items()},
        overflowed=re.search(rb"value=.OVERFLOW", ends) is not None,
    )


def read_parquet(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """As Arrow, pandas or astropy write it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(file) as source:
        check_size(source.metadata.num_rows, path)
        schema = source.schema_arrow
        metadata = schema.metadata or {}
        header = json.loads(metadata.get(b"vertrace", "{}"))
        if "vertrace_format" in header:
            storage.check_stamp(header, "stars", path)
        stated = _astropy_units(metadata.get(b"table_meta_yaml", b"").decode())
        result = RawColumns({}, label=header.get("label", ""))
        for name, place in match(schema.names, columns, path).items():
            heading = schema.names[place]
            cells = source.read([heading]).column(0)
            missing = cells.is_null().to_numpy()
            if pa.types.is_integer(cells.type):
                cells = cells.fill_null(0)
            if f"{heading}.mask" in schema.names:  # as astropy can write a masked column
                missing = missing | source.read([f"{heading}.mask"]).column(0).to_numpy()
            result.values[name] = np.ma.array(cells.to_numpy(), mask=missing)
            own = (schema.field(place).metadata or {}).get(b"unit", b"").decode()
            result.units[name] = stated.get(heading, own)
    return result


def read_hdf5(file: Path, path: Path, columns: Sequence[Column]) -> RawColumns:
    """A dataset with named fields, as astropy writes, or a group with one dataset a column."""
    import h5py

    def headings(item: Any) -> list[str]:
        if isinstance(item, h5py.Dataset):
            return list(item.dtype.names or ())
        return [name for name, child in item.items() if isinstance(child, h5py.Dataset)]

    with h5py.File(file, "r") as source:
        items = [source]
        source.visititems(lambda _, item: items.append(item))
        items = [item for item in items if not isinstance(item, h5py.Datatype)]
        scores = [count_known(headings(item), columns) for item in items]
        best = [item for item, score in zip(items, scores, strict=True) if score == max(scores)]
        if len(best) > 1 and max(scores) > 1:
            listed = ", ".join(item.name for item in best)
            raise InputError(f"{path}: it holds several tables ({listed}); save one to a file")
        table, names = best[0], headings(best[0])
        meta = source.get(f"{table.name}.__table_column_meta__", [])
        stated = _astropy_units("\n".join(line.decode() for line in meta))
        result = RawColumns({})
        for name, place in match(names, columns, path).items():
            heading = names[place]
            dataset = table if isinstance(table, h5py.Dataset) else table[heading]
            check_size(dataset.size, path)
            mask = table[f"{heading}.mask"][...] if f"{heading}.mask" in names else False
            result.values[name] = np.ma.array(table[heading][...], mask=mask)
            own = dataset.attrs.get("unit", dataset.attrs.get("units", ""))
            own = own.decode() if isinstance(own, bytes) else str(own)
            result.units[name] = stated.get(heading, "" if dataset is table else own)
    return result


def _astropy_units(description: str) -> dict[str, str]:
    entries = (yaml.load(description, yaml.BaseLoader) or {}).get("datatype", [])
    return {entry["name"]: entry["unit"] for entry in entries if "unit" in entry}
