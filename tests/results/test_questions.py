import re
import shutil
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy import stats
from scipy.special import logsumexp

import vertrace as vt
from support.commands import call
from support.data import as_archive_rows, shipped_draws
from support.tutorials import cluster_tutorial
from vertrace.cli import main
from vertrace.results.fit_summary import results_tables

REAL = vt.Posterior.milky_way()
ONE, FEW = shipped_draws(1), shipped_draws(3)
CONES = pd.DataFrame(
    {"name": ["high", "dusty", "plane", "low"], "l": [90, 10, 50, 180], "b": [60, 35, 3, -17]}
).assign(radius=[0.2, 2, 1, 5])
SMALL = vt.Footprint.cones([{"l": 90, "b": 60, "radius": 0.2}])


def footprint_of(row):
    return vt.Footprint.cones([{key: row[key] for key in ("l", "b", "radius")}])


def p_value(observed, expected):
    used = expected > 10
    return stats.chi2.sf(np.sum((observed - expected)[used] ** 2 / expected[used]), used.sum())


@pytest.mark.parametrize(
    "bins",
    [{"g": [10, 17, 20]}, {"bp_rp": [0, 1, 2], "distance": [1, 10, np.inf], "abs_g": [-np.inf, 5]}],
)
def test_many_fields_are_each_as_one_alone(bins, caplog):
    table = FEW.predict(fields=CONES, **bins).set_index("name")
    assert table.loc["plane", "in_plane"].all() and table.loc["plane", "total"].isna().all()
    assert "1 of the 4 fields reach below |b| = 10°" in caplog.text
    for _, cone in CONES[CONES["name"] != "plane"].iterrows():
        alone = FEW.predict(footprint_of(cone), **bins)
        together = table.loc[cone["name"], alone.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(together, alone, rtol=0.01, atol=0.01)


def test_a_maps_pixels_are_each_as_one_alone_and_the_command_writes_it(few_draws, tmp_path):
    assert main(f"predict --map 4 {few_draws} --out {tmp_path}".split()) == 0
    pixels, header = fits.getdata(tmp_path / "map.fits", header=True)
    assert (header["NSIDE"], header["ORDERING"], header["COORDSYS"]) == (4, "NESTED", "C")
    assert (
        np.array_equal(pixels["TOTAL"] < 0, pixels["IN_PLANE"]) and (tmp_path / "map.png").exists()
    )
    for pixel in np.flatnonzero(pixels["TOTAL"] > 0)[::40]:
        alone = FEW.predict(vt.Footprint.healpix(4, [int(pixel)])).iloc[0]
        for name in ("total", "total_p84", "halo", "scatter"):
            assert pixels[name][pixel] == pytest.approx(alone[name], rel=0.01)


@pytest.mark.parametrize("suffix", ["csv", "fits", "vot"])
def test_the_command_reads_fields_in_any_format(suffix, few_draws, tmp_path, capsys):
    cones = Table.from_pandas(
        CONES.assign(radius=60 * CONES["radius"] if suffix != "csv" else CONES["radius"])
    )
    cones["radius"].unit = None if suffix == "csv" else u.arcmin
    cones.write(file := tmp_path / f"cones.{suffix}", format={"vot": "votable"}.get(suffix))
    options = f"--fields {file} {few_draws} --bp-rp-max 1 --out {tmp_path}"
    assert main(["predict", *options.split()]) == 0
    table = pd.read_csv(tmp_path / "fields.csv")
    assert (
        table["name"].tolist() == CONES["name"].tolist()
        and "BP − RP < 1" in capsys.readouterr().out
    )
    assert table["total"][0] == pytest.approx(
        FEW.predict(SMALL, bp_rp=[-np.inf, 1])["total"][0], 0.01
    )


def test_the_command_sums_the_fields_and_spares_a_users_own_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FEW.save("fit/posterior.nc")
    Path("cones.csv").write_text("name,ra,dec\nnear,132.8,11.8\nfar,150,10")
    command = ["predict", "--fields", "cones.csv", "--radius", "0.2", "--posterior", "fit"]
    assert main(command) == 0 == main(command)
    table = pd.read_csv("fields.csv").fillna("")
    assert table["known_object"].tolist() == ["M67", ""]
    assert re.search(rf"halo +{table['halo'].sum():.0f} ± ", capsys.readouterr().out)
    Path("fields.csv").write_text("mine")
    assert main(command) == 2 and Path("fields.csv").read_text() == "mine"


def test_a_cluster_does_not_make_the_rest_of_its_field_look_empty(few_draws, tmp_path, capsys):
    rows, rng = (
        as_archive_rows(ONE.simulate(SMALL)).drop(columns="source_id"),
        np.random.default_rng(1),
    )
    cluster = rows.sample(5 * len(rows), replace=True, random_state=1)
    cluster[["ra", "dec"]] = rng.normal(rows[["ra", "dec"]].mean(), 0.02, (len(cluster), 2))
    pd.concat([rows, cluster]).to_csv(tmp_path / "rows.csv", index=False)
    for radius, said in ((0.2, False), (0.4, True)):
        files = f"--stars {tmp_path}/rows.csv {few_draws}"
        assert main(f"predict --l 90 --b 60 --radius {radius} {files}".split()) == 0
        assert ("holds no stars" in capsys.readouterr().out) == said


def test_the_results_table_has_no_knots_and_fits_a_page(tmp_path):
    tables = results_tables(REAL, REAL.densities(), "A title")
    tables["results"].write(tmp_path / "results")
    main_rows, details = (set(table.data["quantity"]) for table in tables.values())
    assert "thin_discs.number_density" in main_rows and "thick.bend_4" in details - main_rows
    assert "young.core†" in (tmp_path / "results.md").read_text()
    if not shutil.which("pdflatex"):
        pytest.skip("install pdflatex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{results}\end{document}"
    )
    log = call(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"], tmp_path).stdout
    assert "(1 page" in log and "Overfull" not in log and "too large" not in log


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fields": CONES, "radius": 1}, "both a column radius and"),
        ({"fields": CONES.drop(columns="radius")}, "neither a column radius nor"),
        ({"fields": CONES.assign(b=95)}, r"row 1 \(high\), the position"),
        ({"fields": CONES.drop(columns="b")}, "ra and dec, or l and b"),
        ({"fields": CONES, "parallax": [0, 1]}, "predict one at a time"),
        ({"fields": CONES, "footprint": SMALL}, "take the place of a footprint"),
        ({"fields": CONES, "map": 4}, "either fields"),
        ({"map": 12}, "a power of 2"),
        ({"footprint": SMALL, "distance": [-1, 1]}, "cannot be below 0"),
    ],
)
def test_a_mistake_is_explained(keys, message):
    with pytest.raises(vt.InputError, match=message):
        ONE.predict(**keys)


def test_counts_by_true_distance_and_magnitude_are_those_of_a_simulation():
    field = footprint_of(CONES.iloc[1])
    bins = {"distance": [0, 0.5, 1.3, 3, 10, np.inf], "abs_g": [-np.inf, 0.3, 3, 4.4, 7, np.inf]}
    stars = ONE.simulate(field).to_table()
    table = ONE.predict(field, **bins, stars=stars)
    for name in ("halo", "thick"):
        own = stars[stars["component"] == name]
        counted = np.histogram2d(own["true_distance"], own["abs_g"], [*bins.values()])[0].ravel()
        assert p_value(counted, table[name]) > 1e-3
    assert p_value(table["observed"], table["total"]) > 1e-3
    # The control forgets the dust.
    counted = np.histogram2d(
        stars["true_distance"], stars["abs_g"] + stars["a_g"], [*bins.values()]
    )
    assert p_value(counted[0].ravel(), table["total"]) < 1e-9
    discs = table[["young", "thin", "outer"]].sum(axis=1)
    np.testing.assert_allclose(table["thin_discs"], discs)


def test_the_density_and_the_luminosity_function_give_the_local_densities():
    stated = REAL.densities().set_index("quantity")["median"]
    for name in ("halo", "thin_discs", None):
        key = f"{name}.number_density" if name else "number_density"
        assert np.median(REAL.density(-8270 * u.pc, 0, 0, name)) == pytest.approx(stated[key])
        assert np.median(REAL.density(-7.27, 0, 0, name)) != pytest.approx(stated[key], rel=0.1)
    rows = ONE.luminosity_function().query("component == 'thick' and abs_g <= 12")
    fine = np.linspace(-3, 12, 3000)
    counted = np.trapezoid(np.exp(np.interp(fine, rows["abs_g"], np.log(rows["median"]))), fine)
    assert counted == pytest.approx(ONE.density(-8.27, 0, 0, "thick")[0], rel=1e-3)
    assert REAL.density(-12, [[-5], [5]], [1, 2, 3]).shape == (len(REAL.samples), 2, 3)
    with pytest.raises(vt.InputError, match="use one of thin_discs, young"):
        REAL.density(0, 0, 0, "bulge")


def test_the_density_is_that_of_simulated_stars_and_not_their_mirror_image():
    """Under the warp, y has a sign."""
    field, limits = (
        vt.Footprint.cones([{"l": 110, "b": 25, "radius": 2}]),
        vt.Selection.from_bins([0, 28], [1]),
    )
    stars = ONE.simulate(field, limits, dust="none")
    distance = np.linspace(0, 6, 601)[1:] - 0.005
    l, b = np.radians([110, 25])
    x, y, z = np.outer([np.cos(b) * np.cos(l), np.cos(b) * np.sin(l), np.sin(b)], distance)
    height = ONE.samples[0, ONE.names.index("sun.height")]
    counted = np.histogram(stars.true_distance[stars.abs_g < 12], np.arange(7))[0]
    for sign, agrees in ((1, True), (-1, False)):
        density = ONE.density(x - 8.27, sign * y, z + height)[0]
        expected = (density * distance**2).reshape(6, -1).sum(axis=1) * 1e7 * field.area / 3282.8
        assert (p_value(counted, expected) > 1e-3) == agrees


def test_a_table_stands_for_stars_and_a_file_is_cut_as_for_a_fit(tmp_path, caplog):
    stars = ONE.simulate(SMALL)
    table = stars.to_table()
    assert (table["pmra"].unit, table["ra"].unit, table["a_g"].unit) == (u.mas / u.yr, u.deg, u.mag)
    expected = ONE.stars(stars[:20])
    table["parallax"] = table["parallax"].to(u.arcsec)
    archive = stars.to_table().to_pandas().drop(columns=["l", "b"])
    for given in (table, archive.rename(columns={"g": "phot_g_mean_mag"})):
        pd.testing.assert_frame_equal(ONE.stars(given[:20]), expected, rtol=1e-6)
    as_archive_rows(stars).to_csv(tmp_path / "rows.csv", index=False)
    config = {
        "preset": "milky_way",
        "footprint": {"cones": [{"l": 90, "b": 60, "radius": 0.2}]},
        "selection": {"source": "complete", "g_max": 19},
        "catalogue": {"min_stars": 1},
    }
    assert len(vt.read_stars(tmp_path / "rows.csv", config)) == np.sum(stars.g < 19)
    assert f"Rows removed: {np.sum(stars.g >= 19)}" in caplog.text
    with pytest.raises(vt.InputError, match=r"use vt\.read_stars"):
        ONE.stars("rows.csv")


def test_log_density_is_per_star_averaged_and_it_warns_beyond_the_fit(caplog):
    fit, stars = shipped_draws(2), ONE.simulate(SMALL)[:60]
    each = vt.Likelihood(
        REAL.setup.model, stars, SMALL, REAL.setup.selection, dust="embedded"
    ).per_star(fit.samples)
    caplog.clear()
    found = fit.stars(stars)["log_density"]
    np.testing.assert_allclose(found, logsumexp(each, axis=0) - np.log(4), atol=0.02)
    assert np.abs(found - each[0]).max() > 0.1 and not caplog.text
    fit.stars(replace(stars[:2], b=np.array([15, 60]), g=np.array([15, 20.5])))
    assert "extrapolation for 1 of the stars" in caplog.text and "beyond G = 20" in caplog.text


@pytest.mark.slow
def test_the_tutorials_memberships_are_calibrated():
    tutorial, found = cluster_tutorial(), []
    cone = vt.Footprint.cones([{"ra": 150, "dec": 10, "radius": 0.5}])
    for seed in range(10):
        stars = tutorial["with_a_cluster"](
            REAL.simulate(cone, seed=seed), np.random.default_rng(seed)
        )
        found.append(stars.assign(p=tutorial["membership"](stars, tutorial["centre"])))
    p, is_member = pd.concat(found).pipe(lambda rows: (rows["p"], rows["component"] == "cluster"))

    def calibrated(p):
        group = np.searchsorted([0.1, 0.5, 0.9], p)
        misses, variance = (np.bincount(group, terms) for terms in (is_member - p, p * (1 - p)))
        return stats.chi2.sf(np.sum(misses**2 / variance), 4) > 1e-3

    assert calibrated(p) and not calibrated(10 * p / (1 + 9 * p))
