import logging
from dataclasses import replace

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vertrace as vt
from support.data import as_archive_rows
from vertrace.cli import main
from vertrace.forward import resolution
from vertrace.forward.observables import colour
from vertrace.pipeline import check_catalogue
from vertrace.planning import loading
from vertrace.results.posterior import MILKY_WAY
from vertrace.results.setup import Setup
from vertrace.studies.milky_way import inputs, reference_values

CONE = vt.Footprint.cones([{"l": 90, "b": 60, "radius": 0.5}])
DUSTY = vt.Footprint.cones([{"l": 10, "b": 35, "radius": 2}])
BINS = {"g": [8, 14.1, 17, 19, 20], "parallax": [-np.inf, 0, 0.5, 1, 3, np.inf]}
COLOURS = [-np.inf, 0.7, 1, 1.5, 2.2, np.inf]


@pytest.fixture(scope="module")
def real():
    return vt.Posterior.milky_way()


@pytest.fixture(scope="module")
def one_galaxy(real):
    """A posterior without any width, so that its samples differ by Poisson noise alone."""
    return replace(real, chain=real.chain[:1, :1])


@pytest.fixture(scope="module")
def fitted(archive_files):
    """The shipped fit's stars and maps."""
    rows, config = inputs(archive_files)
    return check_catalogue([rows], None, config)


def p_value(table):
    used = table[table["total"] > 10]
    return stats.chi2.sf(np.sum((used["observed"] - used["total"]) ** 2 / used["total"]), len(used))


def test_the_shipped_fit_is_small_converged_and_holds_no_stars(real):
    assert MILKY_WAY.stat().st_size < 2e6
    assert real.diagnostics["converged"] and real.provenance["thinned_from"]["min_ess"] >= 400
    assert "ESA/Gaia/DPAC" in real.provenance["data"]
    assert not {"folder", "stars_file"} & real.setup.record.keys()
    with pytest.raises(vt.InputError, match="this needs the stars that were fitted"):
        real.goodness_of_fit()


def test_the_model_has_not_changed_under_the_shipped_fit(real):
    """If it has, make the fit again: ./run milky_way."""
    settings = loading.load({"preset": "milky_way_full", "model": {"lumpiness": {}}})
    model, made = vt.Model.from_config(settings.model), real.provenance
    assert (model.priors, model.fixed) == (real.setup.model.priors, real.setup.model.fixed)
    assert reference_values(real) == pytest.approx(made["reference_values"], rel=1e-4, abs=1e-6)
    other = replace(real, diagnostics=real.diagnostics | {"mode": real.samples[0]})
    assert reference_values(other) != pytest.approx(made["reference_values"], rel=1e-2)


@pytest.mark.slow
def test_the_shipped_fit_is_of_the_real_fields_and_maps(real, fitted):
    for own, stored in zip(fitted.counts, real.setup.counts, strict=True):
        np.testing.assert_array_equal(own.counts, stored.counts)
    like, theta = real.setup.likelihood(fitted.stars), real.samples[:3]
    now = like.product.focused(np.array(real.diagnostics["focus"])).evaluate(theta)
    now += like.model.prior.log_density(like.model.prior.to_fitted(theta))
    assert now == pytest.approx(real.log_posterior.ravel()[:3], abs=0.1)


def test_predicted_counts_are_those_of_a_simulation_and_not_of_one_without_dust(one_galaxy):
    stars = one_galaxy.simulate(DUSTY)
    table = one_galaxy.predict(DUSTY, **BINS, bp_rp=COLOURS, stars=stars)
    assert len(stars) > 50_000 and p_value(table) > 1e-3
    assert (
        p_value(one_galaxy.predict(DUSTY, **BINS, bp_rp=COLOURS, stars=stars, dust="none")) < 1e-9
    )
    whole = one_galaxy.predict(DUSTY).iloc[0]
    for name, count in pd.Series(stars.component).value_counts().items():
        assert count == pytest.approx(whole[name], abs=4 * count**0.5)


def test_colours_behind_thick_dust_are_those_of_a_simulation(one_galaxy, monkeypatch):
    taurus = vt.Footprint.cones([{"ra": 67, "dec": 25, "radius": 3}])
    stars, edges = one_galaxy.simulate(taurus), [-np.inf, *np.arange(0.8, 3.6, 0.3), np.inf]
    assert p_value(one_galaxy.predict(taurus, bp_rp=edges, stars=stars)) > 1e-3
    monkeypatch.setattr(resolution, "_EXTINCTION_VARIANCE", np.inf)  # the levels of a count
    assert p_value(one_galaxy.predict(taurus, bp_rp=edges, stars=stars)) < 1e-6


@pytest.mark.slow
def test_the_faintest_red_stars_are_as_few_as_gaias(real, fitted, monkeypatch):
    def excess():
        bins = {"g": [19.5, 20], "bp_rp": [2.5, np.inf]}
        return real.predict(real.setup.footprint, **bins, stars=fitted.stars)["excess"][0]

    assert abs(excess()) < 2
    monkeypatch.setattr(colour, "_UNSOUND_SLOPE", 1)
    assert excess() < -3


def test_simulated_stars_know_their_truth_and_keep_it_in_a_file(real, tmp_path):
    stars = real.simulate(CONE, seed=2)
    assert np.array_equal(stars.g, real.simulate(CONE, seed=2).g)
    assert np.array_equal(np.isinf(stars.true_distance), stars.component == "quasars")
    assert 1 < np.std((stars.parallax - 1 / stars.true_distance) / stars.parallax_error) < 1.35
    stars.save(tmp_path / "stars.parquet")
    loaded = vt.Stars.load(tmp_path / "stars.parquet")
    assert loaded.component.tolist() == stars.component.tolist()
    assert loaded[:5].true_distance.tolist() == stars.true_distance[:5].tolist()
    assert "Simulated" in loaded.label


def test_bins_and_components_add_up_and_a_selection_counts(one_galaxy):
    (total,) = one_galaxy.predict(CONE, g=[8, 20] * u.mag)["total"]
    table = one_galaxy.predict(CONE, **BINS, bp_rp=COLOURS)
    assert len(table) == 4 * 5 * 5
    assert table["total"].sum() == pytest.approx(total, rel=3e-3)
    assert table[one_galaxy.setup.model.populations].sum(axis=1).tolist() == pytest.approx(
        table["total"].tolist()
    )
    blue = one_galaxy.predict(CONE, vt.Selection.from_bins([8, 20], [0.5], bp_rp_max=1))
    assert 2 * blue["total"][0] == pytest.approx(table.query("bp_rp_max <= 1")["total"].sum(), 1e-3)


@pytest.mark.slow
def test_the_intervals_cover_the_truth_but_not_another_galaxys():
    """The weight counts the fitted cap's stars, and so tests the scaling to another field."""
    fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    disc, cap = vt.Model({"disc": vt.Component(vt.Exponential(), fixed)}), vt.Footprint.caps()
    field, ranks = vt.Footprint.cones([{"l": 0, "b": 85, "radius": 2}]), []
    limits = vt.Selection.from_bins([5, 20], [1])
    truth = vt.Likelihood(disc, vt.simulate(disc, [1e4, 0.3], field, limits), field, limits)
    (true,) = np.atleast_1d(truth.expected_count([1000 * field.volume / cap.volume, 0.3]))
    for seed in range(30):
        like = vt.Likelihood(disc, vt.simulate(disc, [1000, 0.3], cap, seed=seed), cap)
        fit = vt.fit(like, seed, sampler="laplace", draws=200, starts=1, evidence_draws=0)
        row = fit.predict(field, limits).iloc[0]
        ranks.append([row["total_p16"] < own < row["total_p84"] for own in (true, 1.1 * true)])
    held, wrong = np.sum(ranks, axis=0)
    assert stats.binomtest(held, 30, 0.68).pvalue > 0.01 > stats.binomtest(wrong, 30, 0.68).pvalue


def test_it_says_when_it_extrapolates(one_galaxy, caplog):
    with caplog.at_level(logging.WARNING, "vertrace"):
        assert not one_galaxy.predict(CONE)["extrapolated"].any() and not caplog.text
        assert one_galaxy.predict(CONE, g=[19, 20, 21])["extrapolated"].tolist() == [False, True]
        low = vt.Footprint.cones([{"l": 90, "b": -18, "radius": 0.2}])
        assert one_galaxy.predict(low)["extrapolated"].all()
    assert "beyond G = 20" in caplog.text and "only above 20°" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"footprint": vt.Footprint.cones([{"l": 9, "b": 8, "radius": 1}])}, "Galactic plane"),
        ({"footprint": {"l": 90, "b": 60}}, "takes a vt.Footprint"),
        ({"g": [20, 10]}, "rising"),
        ({"g": 20}, "edges"),
        ({"parallax": [0, np.nan]}, "rising"),
        ({"g": [10, 21], "selection": vt.Selection.from_bins([5, 20], [1])}, "wider selection"),
        ({"stars": vt.Stars(l=[0], b=[80], g=[15], distance=[1])}, "outside the footprint"),
    ],
)
def test_a_mistake_is_explained(one_galaxy, keys, message):
    with pytest.raises(vt.InputError, match=message):
        one_galaxy.predict(**{"footprint": CONE} | keys)


def test_the_whole_sky_is_not_simulated_by_accident(real):
    with pytest.raises(vt.InputError, match="too many to hold"):
        real.simulate(vt.Footprint.caps("both", 30))


def test_the_command_shows_a_cluster_and_writes_its_files(real, tmp_path, capsys):
    stars = real.simulate(CONE)
    cluster = stars[(stars.g > 14) & (stars.g < 16)]
    cluster = replace(cluster, g=cluster.g + 1e-3, l=180 - cluster.l)
    rows = pd.concat([as_archive_rows(own).assign(bp_rp=own.bp_rp) for own in (stars, cluster)])
    rows.drop(columns="source_id", errors="ignore").to_csv(tmp_path / "rows.csv", index=False)
    options = f"--l 90 --b 60 --radius 0.5 --stars {tmp_path}/rows.csv --out {tmp_path}/out"
    assert main(["predict", *options.split()]) == 0
    shown = capsys.readouterr().out
    assert "excess" in shown and "subsample" not in shown and "own selection" not in shown
    table = pd.read_csv(tmp_path / "out/counts_g.csv")
    crowded = (table["g_min"] >= 14) & (table["g_max"] <= 16)
    assert table["observed"].sum() == len(rows)
    assert table["excess"][crowded].mean() > 3 > table["excess"][~crowded].abs().max() - 0.5
    assert len(vt.Stars.load(tmp_path / "out/simulated.parquet")) > 1000
    for name in ("prediction.png", "counts_parallax.csv", "counts_bp_rp.csv"):
        assert (tmp_path / "out" / name).exists()


def test_a_cut_in_colour_needs_stars_with_colours(real, tmp_path, capsys):
    rows = as_archive_rows(real.simulate(CONE)).drop(columns="bp_rp", errors="ignore")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "blue.yaml").write_text("selection: {bp_rp_max: 1}")
    files = f"--stars {tmp_path}/rows.csv --config {tmp_path}/blue.yaml"
    assert main(f"predict --l 90 --b 60 --radius 0.5 {files}".split()) == 2
    assert "rows.csv: it has no bp_rp, and the selection is cut" in capsys.readouterr().err


def test_a_crowded_field_is_simulated_in_part(few_draws, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("vertrace.cli.predict.files._MOST_WRITTEN", 500)
    assert main(f"predict --l 90 --b 60 --radius 1 {few_draws} --out {tmp_path}".split()) == 0
    assert "sources, a random" in capsys.readouterr().out
    assert len(vt.Stars.load(tmp_path / "simulated.parquet")) == pytest.approx(
        500, abs=4 * 500**0.5
    )


def test_the_command_says_when_the_stars_or_the_fit_are_of_a_subsample(real, tmp_path, capsys):
    tenth = vt.Selection.from_bins([5, 20], [0.1])
    as_archive_rows(real.simulate(CONE, tenth)).to_csv(tmp_path / "rows.csv", index=False)
    replace(real, setup=Setup(real.setup.record, tenth)).save(tmp_path / "fit.nc")
    (tmp_path / "tenth.yaml").write_text("selection: {fraction: 0.1}")
    command = f"predict --l 90 --b 60 --radius 0.5 --stars {tmp_path}/rows.csv"
    for config, said in (("", True), (f"--config {tmp_path}/tenth.yaml", False)):
        assert main(f"{command} --posterior {tmp_path}/fit.nc {config}".split()) == 0
        shown = " ".join(capsys.readouterr().out.split())
        assert ("selection.fraction" in shown) == ("own selection is not" in shown) == said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--ra 10 --dec 20", "give the field as"),
        ("--ra 10 --b 20 --radius 1", "give the field as"),
        ("--l 10 --b 0 --radius 1", "in the Galactic plane, where dust"),
        ("--l 10 --b 50 --radius 1 --gmax 19", "did you mean --g-max?"),
        ("--l 10 --b 95 --radius 1", "the field: "),
        ("--l 10 --b 50 --radius 1 --g-max 4", "set --g-min below --g-max"),
        ("--l 10 --b 50 --radius 1 --posterior gone.nc", "gone.nc: no such file"),
    ],
)
def test_a_mistake_in_the_command_gets_one_line(options, message, capsys):
    assert main(["predict", *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
