import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import vertrace as vt
from support.data import as_archive_rows, mock
from support.forms import FORMS
from vertrace.catalogue.columns import GAIA, with_mapping
from vertrace.io.readers import columns, text
from vertrace.io.readers.rows import read_rows

ROWS = as_archive_rows(mock(0.004)[1])
ROWS.loc[[0, 7], ["parallax", "parallax_error"]] = np.nan
EXPECTED = ROWS.rename(columns={"phot_g_mean_mag": "g"})
HEADER = "ra,dec,phot_g_mean_mag,parallax,parallax_error\n"


def read(*paths, **options):
    rows = read_rows(paths, GAIA, **options).data
    return rows.dropna(subset="g").reset_index(drop=True)


@pytest.fixture
def read_text(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "stars.csv").write_text(content)
        return read(tmp_path / "stars.csv", **options)

    return write_and_read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bits(form, tmp_path):
    path = tmp_path / "it's a $file <1>.dat"
    FORMS[form](ROWS, path)
    pd.testing.assert_frame_equal(read(path), EXPECTED, check_exact=True)


@pytest.mark.parametrize("form", ["fits", "votable", "parquet", "hdf5", "gzipped csv", "csv"])
def test_a_cut_off_file_is_refused(form, tmp_path):
    path = tmp_path / "stars"
    FORMS[form](ROWS, path)
    content = path.read_bytes()
    path.write_bytes(
        content[: content.index(b",", 9000) if form == "csv" else len(content) * 2 // 3]
    )
    with pytest.raises(vt.InputError, match=r"stars: .*cut off"):
        read(path)


def test_several_files_and_many_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_HEADER_WITHIN", 10)
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", 1000)
    FORMS["decimal commas"](ROWS[:200], tmp_path / "a")
    FORMS["fits"](ROWS[200:], tmp_path / "b")
    pd.testing.assert_frame_equal(read(tmp_path / "a", tmp_path / "b"), EXPECTED, check_exact=True)
    FORMS["csv"](ROWS.assign(ruwe=1.0), tmp_path / "c")
    with pytest.raises(vt.InputError, match=r"c: only one of it and .*a has ruwe"):
        read(tmp_path / "a", tmp_path / "c")


@pytest.mark.parametrize("name", ["ascii.ecsv", "fits", "votable", "parquet", "hdf5"])
def test_stated_units_are_converted(name, tmp_path):
    table = Table({"l": [np.pi], "b": [1.5], "g": [15.0], "distance": [250.0]})
    table["l"].unit, table["b"].unit, table["distance"].unit = "rad", "rad", "pc"
    table.write(
        tmp_path / "t",
        format=name,
        **({"path": "t", "serialize_meta": True} if name == "hdf5" else {}),
    )
    assert read(tmp_path / "t").iloc[0].tolist() == pytest.approx([180, 85.943669, 15, 0.25])


@pytest.mark.parametrize("head", ["g,Plx [arcsec],e_Plx (uas)\n", "g,Plx,e_Plx\nmag,arcsec,uas\n"])
def test_units_in_text(head, read_text):
    assert read_text(head + "15,0.002,30\n").iloc[0].tolist() == pytest.approx([15, 2, 0.03])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2,3,4,5\n6,7,8,9,10\n", "no header line"),
        ("ra,dec,parallax\n1,2,3\n", "no column phot_g_mean_mag .* catalogue.columns.g"),
        (HEADER + "1,2,15,1,0.1\n1,2,15,oops,0.1\n", "line 3, column parallax, has 'oops'"),
        (HEADER + "12:51:xx,2,15,1,0.1\n", "line 2, column ra, .*degrees for an angle"),
        (HEADER + '1.5,2,15,"1,234",0.1\n', "line 2, column parallax, has '1,234'.* decimal mark"),
        (HEADER + "1,2,15,1,0.1\n1,2,15,1,0,1\n", "line 3 has 6 fields and the header has 5"),
        (HEADER + "deg,deg,mag,kg,mas\n1,2,15,1,0.1\n", "parallax is said to be in 'kg'"),
        ("ra,dec,g,g\n1,2,15,16\n", "2 columns are called g"),
        ("ra,dec,G,gmag\n1,2,15,16\n", "G or gmag could be phot_g_mean_mag"),
        ("PK\x03\x04", "save it as CSV"),
        ("<html><body>Error 500</body></html>", "holds no table"),
    ],
)
def test_a_bad_file_is_explained_in_one_line(content, message, read_text):
    with pytest.raises(vt.InputError, match=f"stars.csv: .*{message}") as raised:
        read_text(content)
    assert "\n" not in str(raised.value)


def test_the_decimal_mark_can_be_stated(read_text):
    assert read_text('g,distance\n15.5,"1,234.5"\n', decimal="point")["distance"][0] == 1234.5
    assert read_text("g;distance\n15,5;1.234,5\n", decimal="comma")["distance"][0] == 1234.5
    with pytest.raises(vt.InputError, match=r"has '15\.5', but catalogue\.decimal is comma"):
        read_text("g;distance\n15.5;1\n", decimal="comma")


def test_a_mapping_wins_over_the_usual_names(tmp_path):
    (tmp_path / "t.csv").write_text("mag,parallax,my plx\n15,1,2\n")
    mapped = with_mapping(GAIA, {"phot_g_mean_mag": "mag", "parallax": "My Plx"})
    assert read_rows([tmp_path / "t.csv"], mapped).data.iloc[0].tolist() == [15, 2]


@pytest.mark.parametrize("form", ["csv", "gzipped csv", "fits", "parquet", "hdf5", "votable"])
def test_too_many_rows_are_refused(form, tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "MAX_ROWS", 100)
    monkeypatch.setattr(text, "_HEADER_WITHIN", 20)
    monkeypatch.setattr(text, "_split", None)  # before any row is parsed
    FORMS[form](ROWS, tmp_path / "t")
    with pytest.raises(vt.InputError, match="the limit is 100"):
        read(tmp_path / "t")


@given(st.binary(max_size=60), st.sampled_from([b"", HEADER.encode(), b"PAR1", b"\x1f\x8b", b"<"]))
def test_no_bytes_give_a_traceback(tmp_path_factory, junk, start):
    path = tmp_path_factory.getbasetemp() / "junk"
    path.write_bytes(start + junk)
    try:
        outcome = list(read_rows([path], GAIA).data)
    except vt.InputError as error:
        outcome = str(error)
    assert "g" in outcome if isinstance(outcome, list) else outcome.startswith(str(path))


def test_the_archives_own_exports(archive_files):
    first, *others = (read(path) for path in sorted(archive_files.glob("1714556098855O-result.*")))
    assert len(others) == 3
    assert first["source_id"].tolist() == [5929246508730155392]
    assert first["parallax"][0] == 0.14694054668014928
    for other in others:
        pd.testing.assert_frame_equal(other, first, rtol=1e-7)
    identifiers = read(archive_files / "1710099405832VAL-result.vot")["source_id"]
    assert set(identifiers) == {4583627001381815936, 5348723816842275584}
