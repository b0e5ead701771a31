import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Angle
from astropy.table import Table

import vertrace as vt
from vertrace.catalogue.columns import GAIA
from vertrace.io.readers.rows import read_rows

ROWS = pd.DataFrame(
    {
        "source_id": [1, 22, 333],
        "ra": [194.3805, 0.5, 359.25],
        "dec": [28.3876, -0.25, -33.7],
        "phot_g_mean_mag": [17.488, 9.5, 20.25],
        "parallax": [np.nan, -0.4235, 12.5],
        "parallax_error": [np.nan, 0.1946, 0.3],
    }
)


def read(source):
    return read_rows([source], GAIA).data


def in_sexagesimal(sep=" ", unit="hour"):
    ra, dec = (Angle(ROWS[name].to_numpy(), "deg") for name in ("ra", "dec"))
    style = {"sep": sep, "pad": True, "precision": 4}
    return ROWS.assign(ra=ra.to_string(unit, **style), dec=dec.to_string(alwayssign=True, **style))


@pytest.mark.parametrize("sep", [" ", ":", "fromunit"])
@pytest.mark.parametrize("unit", ["hour", "deg"])
def test_sexagesimal_positions_are_read(tmp_path, sep, unit):
    rows = in_sexagesimal(sep, unit)
    rows.assign(l=1.0, b=2.0).to_csv(tmp_path / "rows.csv", index=False)
    Table.from_pandas(rows).write(tmp_path / "rows.fits")
    for source in (rows, *tmp_path.iterdir()):
        pd.testing.assert_frame_equal(read(source), read(ROWS), atol=1e-6)


def test_a_mixture_of_notations_is_refused():
    with pytest.raises(vt.InputError, match=r"row 2, column ra, has '0\.5'.*sexagesimal"):
        read(in_sexagesimal().assign(ra=["12 57 31.3", "0.5", ""]))


@pytest.mark.parametrize("rows", [ROWS, in_sexagesimal()], ids=["degrees", "sexagesimal"])
def test_blanks_in_aligned_columns_are_missing_values(tmp_path, rows):
    Table.from_pandas(rows).write(path := tmp_path / "rows", format="ascii.fixed_width_two_line")
    pd.testing.assert_frame_equal(read(path), read(ROWS), atol=1e-6)
    path.write_text(path.read_text()[:-20])
    with pytest.raises(vt.InputError, match="line 5"):
        read(path)


def test_a_line_that_ends_inside_a_number_is_not_taken_for_blanks(tmp_path):
    lines = ROWS.to_string(index=False, na_rep="").splitlines()
    lines[2] = lines[2][: lines[2].index("9.5") + 2]
    (path := tmp_path / "rows").write_text("\n".join([*lines, ""]))
    with pytest.raises(vt.InputError, match=r"line \d .*damaged"):
        read(path)


def test_a_right_ascension_that_is_said_to_be_in_degrees_is_not_taken_for_hours():
    rows = in_sexagesimal(unit="deg")[1:2].rename(columns={"ra": "ra [deg]"})
    assert read(rows)["ra"].tolist() == [0.5]


def test_aligned_columns_need_no_rule_but_unaligned_ones_need_every_field(tmp_path):
    gaps = ROWS.assign(source_id=[1, 22, None], parallax=np.nan)
    (path := tmp_path / "rows").write_text(gaps.to_string(index=False, na_rep="") + "\n")
    pd.testing.assert_frame_equal(read(path), read(gaps))
    ROWS.to_csv(path, sep=" ", index=False)
    with pytest.raises(vt.InputError, match="line 2"):
        read(path)


@pytest.mark.parametrize(
    ("given", "kept", "spoilt"),
    [
        ([1.0, 2.0**53 - 1, np.nan], [1, 2**53 - 1, 0], 0),
        ([1.5, 3.9e18, 7.0], [0, 0, 7], 2),
        (np.float32([1, 2**24, 5]), [1, 0, 5], 1),
        (["1.0", "2.000000e+00", "Gaia DR3 3900000000000000129"], [1, 2, 3900000000000000129], 0),
        (["1.23457E+11", "3900000000000000128.0", "star"], [0, 0, 0], 3),
    ],
)
def test_identifiers_are_kept_where_exact_and_otherwise_counted(given, kept, spoilt):
    found = read_rows([ROWS.assign(source_id=given)], GAIA)
    assert (found.data["source_id"].tolist(), found.spoilt_identifiers) == (kept, spoilt)
