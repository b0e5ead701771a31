"""Files that could be taken for something else."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

import vertrace as vt
from vertrace.pipeline import check_catalogue
from vertrace.results.fit_summary import check_text

CONE = {"ra": 200, "dec": 30, "radius": 0.7}
CONFIG = {
    "footprint": {"cones": [CONE]},
    "selection": {"source": "complete", "g_max": 20},
    "catalogue": {"faint_cut_sigmas": None},
}


@pytest.fixture(scope="module")
def rows():
    stars = vt.Posterior.milky_way().simulate(vt.Footprint.cones([CONE]))
    return pd.DataFrame(stars.columns()).drop(columns=["component", "true_distance"])


def said(*sources, **changes):
    return " ".join(check_text(check_catalogue(sources, None, CONFIG | changes)).split())


def test_it_says_what_it_assumed(rows):
    text = said(rows, dust={"source": "embedded"})
    for phrase in ("G from g, and colour from bp_rp", "taken as Gaia EDR3", "RA 200°", "SFD map"):
        assert phrase in text
    assert text.endswith("No warnings.")


@pytest.mark.parametrize("names", [("phot_bp_mean_mag", "phot_rp_mean_mag"), ("BPmag", "RPmag")])
def test_two_magnitudes_give_a_colour(rows, names):
    both = dict(
        zip(names, (rows["g"] + rows["bp_rp"] / 2, rows["g"] - rows["bp_rp"] / 2), strict=True)
    )
    table = rows.assign(**both).drop(columns="bp_rp")
    found = check_catalogue([table], None, CONFIG | {"preset": "milky_way_colour"}).stars
    np.testing.assert_allclose(found.bp_rp, rows["bp_rp"], atol=1e-9)
    assert "bp_rp ends sharply at 2" in said(table[rows["bp_rp"] < 2])


def test_another_surveys_g_is_questioned_until_it_is_named(rows):
    renamed = rows.rename(columns={"g": "gmag"})
    assert "another survey's g" in said(renamed)
    assert "No warnings" in said(renamed, catalogue={"columns": {"g": "gmag"}})


@pytest.mark.parametrize(
    ("columns", "release"),
    [
        ({"teff_val": 5000.0}, "DR2"),
        ({"astrometry_origin": "main"}, "DR4"),
        ({"ref_epoch": 2000.0, "designation": "Gaia DR4 1"}, "DR4"),
        ({"ref_epoch": 2016.0, "teff_val": 5000.0}, "DR3"),
    ],
)
def test_the_columns_tell_the_release(rows, columns, release):
    text = said(rows.assign(**columns))
    assert f"release: Gaia {release}" in text
    assert ("all_source_astrometry" in text) == (release == "DR4")


def test_large_errors_give_an_earlier_release_away(rows):
    assert "as those of DR2" in said(rows.assign(parallax_error=1.6 * rows["parallax_error"]))


def test_an_angle_is_not_taken_for_a_distance(rows):
    bare = rows.drop(columns="parallax_error")
    angle = np.sqrt(np.random.default_rng(1).random(len(rows)))
    with pytest.raises(vt.InputError, match="unrelated to its parallaxes"):
        said(bare.assign(distance=angle))
    assert "estimated distance" in said(bare.assign(distance=1 / bare["parallax"].clip(0.1)))


def test_rows_that_go_on_without_parallaxes_show_no_cut_in_g(rows):
    faint_end = rows.assign(parallax=rows["parallax"].where(rows["g"] < 19.7))
    assert "The stars stop" not in said(faint_end)
    assert "The stars stop" in said(faint_end.dropna())


def test_columns_that_no_fit_needs_neither_stop_nor_misdirect_a_read(rows, tmp_path):
    rows[:500].assign(ref_epoch="J2016.0").to_csv(tmp_path / "a.csv", index=False)
    rows[500:].assign(classprob_dsc_combmod_quasar=0.0).to_csv(tmp_path / "b.csv", index=False)
    tables = rows.assign(ruwe=1.0), rows[:150].assign(pmra=1.0, radial_velocity=1.0)
    parts = [fits.table_to_hdu(Table.from_pandas(table)) for table in tables]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "two.fits")
    (tmp_path / "parts").mkdir()
    rows[:500].assign(pmra=1.0).to_parquet(tmp_path / "parts/0.parquet")
    rows[500:].to_parquet(tmp_path / "parts/1.parquet")
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        file.update({**rows, "Rv": 3.1, "pmra": [1.0, 2.0]})
    (tmp_path / "noted.csv").write_text('{"query": "all"}\n' + rows.to_csv(index=False))
    for names in (["a.csv", "b.csv"], ["two.fits"], ["parts"], ["rows.h5"], ["noted.csv"]):
        found = check_catalogue([tmp_path / name for name in names], None, CONFIG)
        assert len(found.stars) == len(rows), names


@pytest.mark.slow
def test_our_own_simulation_of_the_low_sky_raises_no_alarm(tmp_path, capsys):
    from vertrace.cli.commands import main

    sky, few = vt.Footprint.caps("both", 10), vt.Selection.from_bins([5, 20], [0.0005])
    vt.Posterior.milky_way().simulate(sky, few).save(tmp_path / "sky.parquet")
    (tmp_path / "c.yaml").write_text("{footprint: {b_min: 10}, selection: {fraction: 0.0005}}")
    main(["predict", f"--config={tmp_path}/c.yaml", f"--stars={tmp_path}/sky.parquet"])
    text = " ".join(capsys.readouterr().out.split())
    assert "rows counted" in text
    assert "holds no stars" not in text
    assert "crowd together" not in text
