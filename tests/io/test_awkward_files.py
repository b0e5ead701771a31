"""Files that could be read wrongly in silence, and formats that other programs write."""

import bz2
import json
import logging
import lzma
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits, votable
from astropy.table import MaskedColumn, Table

import vertrace as vt
from support.data import as_archive_rows, mock
from vertrace.catalogue.columns import GAIA
from vertrace.io.readers.rows import read_rows
from vertrace.model.isochrones import read_grid
from vertrace.survey.sources import load_selection

ROWS = as_archive_rows(mock(0.004)[1]).round(6)
ROWS.loc[[0, 7], ["parallax", "parallax_error"]] = np.nan
EXPECTED = ROWS.rename(columns={"phot_g_mean_mag": "g"})
TABLE, OTHER = Table.from_pandas(ROWS), Table({"RAJ2000": [1.0], "DEJ2000": [2.0], "Teff": [5000]})
CSV = ROWS.to_csv(index=False).encode()


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("stars.csv", CSV)


def folder(path):
    for index, part in enumerate((ROWS[:100], ROWS[100:])):
        (path / f"Dir={index}").mkdir(parents=True)
        part.to_parquet(path / f"Dir={index}/part.parquet", index=False)
    (path / "_metadata.parquet").touch()


def archive_json(path):
    rows = ROWS.astype(object).where(ROWS.notna(), None).to_numpy().tolist()
    path.write_text(json.dumps({"metadata": [{"name": name} for name in ROWS], "data": rows}))


def masks_in_fits(path):
    table = Table(TABLE)
    for name in ("parallax", "parallax_error"):
        table[name] = MaskedColumn(ROWS[name].fillna(1.0), mask=ROWS[name].isna())
    table.write(path, format="fits", serialize_method="data_mask")


def pandas_hdf5(path):
    with h5py.File(path, "w") as file:
        for index, block in enumerate((ROWS.iloc[:, 1:], ROWS.iloc[:, :1])):
            file[f"df/block{index}_items"] = np.array(block.columns, dtype="S")
            file[f"df/block{index}_values"] = block.to_numpy()


def vaex_hdf5(path):
    with h5py.File(path, "w") as file:
        for name, column in ROWS.items():
            file[f"table/columns/{name}/data"] = column.fillna(0)
            file[f"table/columns/{name}/mask"] = column.isna()


def second_in_votable(path):
    document = votable.from_table(OTHER)
    document.resources[0].tables.append(votable.tree.TableElement.from_table(document, TABLE))
    document.to_xml(str(path))


def vizier(path):
    tables = [f"#Table\tt:\n{t.to_csv(sep=';', index=False)}\n" for t in (OTHER.to_pandas(), ROWS)]
    path.write_text("#RESOURCE=r\n" + "".join([*tables, tables[0]]))


def with_unused(path, **columns):
    table = Table(TABLE)
    for name, unit in columns.items():
        table[name] = MaskedColumn(np.ones(len(table)), unit=unit)
    table.write(path, format="ascii.ecsv")


READ = {
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": zipped,
    "folder": folder,
    "feather": ROWS.to_feather,
    "json": archive_json,
    "ipac": lambda path: TABLE.write(path, format="ascii.ipac"),
    "mrt": lambda path: TABLE.write(path, format="ascii.mrt"),
    "R": lambda path: ROWS.to_csv(path, sep=" ", na_rep="NA", index_label=False),
    "colfits": lambda path: Table({k: [v] for k, v in ROWS.items()}).write(path, format="fits"),
    "masks in FITS": masks_in_fits,
    "pandas": pandas_hdf5,
    "vaex": vaex_hdf5,
    "second in a VOTable": second_in_votable,
    "among VizieR's tables": vizier,
    "unused B and distance": lambda path: with_unused(path, B="mag", distance="arcsec"),
    "1e20": lambda path: Table.from_pandas(ROWS.fillna(1e20)).write(path, format="fits"),
    "99.99": lambda path: ROWS.fillna(99.99).to_csv(path, index=False),
    "sexagesimal too": lambda path: (
        ROWS.rename(columns={"ra": "_RAJ2000", "dec": "_DEJ2000"})
        .assign(RAJ2000="12 51 26", DEJ2000="+27 07 42")
        .to_csv(path, index=False)
    ),
    "another parallax": lambda path: (
        ROWS.rename(columns={"parallax": "Plx", "parallax_error": "e_Plx"})
        .assign(parallax=0.5)
        .to_csv(path, index=False)
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_it_gives_the_same_rows(kind, tmp_path):
    READ[kind](tmp_path / "stars")
    found = read_rows([tmp_path / "stars"], GAIA)
    pd.testing.assert_frame_equal(found.data, EXPECTED, rtol=1e-12)
    assert set(found.headings) == set(EXPECTED)
    assert found.fill_values == (4 if kind in ("1e20", "99.99") else 0)


def failed_query(path):
    TABLE.write(path, format="votable")
    status = '<INFO name="QUERY_STATUS" value="ERROR">out of time</INFO></RESOURCE>'
    path.write_text(path.read_text().replace("</RESOURCE>", status))


def two_tables(path):
    parts = [fits.table_to_hdu(TABLE[:9]), fits.table_to_hdu(TABLE[9:])]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(path)


def two_magnitudes(path):
    rows = ROWS.rename(columns={"phot_g_mean_mag": "phot_g_mean_mag_1"})
    rows.assign(gmag=15).to_csv(path, index=False)


def unknown_hdf5(path):
    with h5py.File(path, "w") as file:
        file["matrix"] = np.ones((5, 5))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (failed_query, r"its query failed \(out of time\)"),
        (two_tables, r"several tables .*\(HDU 1, HDU 2\)"),
        (two_magnitudes, "phot_g_mean_mag_1 or gmag could be"),
        (unknown_hdf5, "save it as Parquet"),
    ],
)
def test_it_is_refused(write, message, tmp_path):
    write(tmp_path / "stars")
    with pytest.raises(vt.InputError, match=f"stars: .*{message}"):
        read_rows([tmp_path / "stars"], GAIA)


def test_other_tables_get_advice_that_works_and_a_warning_of_dr2(tmp_path, caplog):
    path, header = tmp_path / "table.dat", "# MH logAge Mini Mass label Gmag G_BPmag G_RPmag\n"
    for content, read in (
        (header.replace("MH", "Y"), read_grid),
        ("g_min g_max p\n", load_selection),
    ):
        path.write_text(content + " ".join("1" * len(content.lstrip("#").split())) + "\n")
        with pytest.raises(vt.InputError, match=r"no column .*; add it$"):
            read(str(path))
    for release in ("EDR3", "DR2"):
        path.write_text(f"# Photometric system: Gaia {release}\n{header}0 9 1 1 1 5 5 5\n")
        with caplog.at_level(logging.WARNING, "vertrace"):
            read_grid(path)
        assert ("DR2" in caplog.text) == (release == "DR2")
