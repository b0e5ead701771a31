from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vertrace as vt
from vertrace.cli.commands import main
from vertrace.results.observed import significance

FIT = vt.Posterior.milky_way()
CONE = {"ra": 45, "dec": 0, "radius": 0.5}
FIELD, FLAGS = vt.Footprint.cones([CONE]), [f"--{key}={value}" for key, value in CONE.items()]
STARS = FIT.simulate(FIELD)
ROWS = pd.DataFrame(STARS.columns()).drop(columns=["component", "true_distance"])


def printed(capsys, *arguments):
    main(["predict", *map(str, arguments)])
    return " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize("mean", [0.003, 0.3, 30, 3e4])
def test_the_excess_passes_3_sigma_no_more_often_than_chance(mean):
    rng, variance = np.random.default_rng(1), np.array((0.06 * mean) ** 2)
    counts = rng.poisson(rng.gamma(mean**2 / variance, variance / mean, 200_000))
    excess, chance = significance(counts, np.array(mean), variance), norm.sf(3)
    assert max(np.mean(excess > 3), np.mean(excess < -3)) < 1.2 * chance
    assert mean < 1e4 or np.mean(excess > 3) > 0.8 * chance
    gaussian = (counts - mean) / np.sqrt(mean + variance)  # the control
    assert np.mean(gaussian > 3) > 1.2 * chance
    assert np.isfinite(significance(np.array([0, 10**9]), np.array(mean), variance)).all()


def test_a_cut_in_colour_is_applied_to_the_stars():
    blue = vt.Selection.from_bins([5, 20], [1], bp_rp_max=0.8)
    (row,) = FIT.predict(FIELD, blue, stars=STARS).itertuples()
    assert row.observed == np.sum(STARS.bp_rp <= 0.8)
    assert abs(row.excess) < 3


def test_missing_measurements_leave_both_sides(few_draws, tmp_path, capsys):
    every_other = ROWS.index % 2 == 0
    holes = ROWS.assign(parallax=ROWS["parallax"].where(every_other), bp_rp=np.nan)
    holes.drop(columns="parallax_error").to_csv(tmp_path / "rows.csv", index=False)
    printed(capsys, *FLAGS, few_draws, "--stars", tmp_path / "rows.csv", "--out", tmp_path)
    g, parallax, colour = (
        pd.read_csv(tmp_path / f"counts_{n}.csv") for n in ("g", "parallax", "bp_rp")
    )
    assert (g["observed"].sum(), parallax["observed"].sum()) == (len(ROWS), every_other.sum())
    assert parallax["total"].sum() == pytest.approx(g["total"].sum() / 2, rel=0.05)
    assert "observed" not in colour


def test_a_cut_on_quality_is_applied_to_the_prediction(tmp_path, capsys):
    ROWS.assign(ruwe=1 + ROWS.index % 2).to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "cut.yaml").write_text("catalogue: {ruwe_max: 1.4}")
    text = printed(
        capsys, *FLAGS, "--stars", tmp_path / "rows.csv", "--config", tmp_path / "cut.yaml"
    )
    assert float(text.split(" loses ")[1].split("%")[0]) == pytest.approx(50, abs=3)
    assert "Warning" not in text


def test_a_row_limit_is_not_offered_a_fraction(tmp_path, capsys):
    ROWS[:50].to_csv(tmp_path / "rows.csv", index=False)
    text = printed(capsys, *FLAGS, "--stars", tmp_path / "rows.csv")
    assert "ROW_LIMIT" in text
    assert "fraction" not in text


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("--l 280.5 --b -32.9 --radius 1", "takes in LMC"),
        ("--ra 1:00 --dec -30:00:00 --radius 1e-6", "RA 15°, Dec -30°"),
        ("--ra 15 --dec -30. --radius 1 --g-max 25", "Gaia itself ends"),
        ("--l 10 --b 10.96 --radius 1", "reaches |b| = 9.96°"),
    ],
)
def test_its_messages_are_true(arguments, phrase, capsys):
    assert phrase in printed(capsys, *arguments.split())


def test_faint_quasars_level_off_in_predictions_and_simulations():
    deep = vt.Selection.from_bins([19, 25], [1])
    table = FIT.predict(FIELD, deep, g=[19, 22, 23, 25])
    assert table["quasars"][2] == pytest.approx(2 * table["quasars"][1], rel=0.01)
    assert 400 < table["quasars"].sum() / FIELD.area < 1000
    drawn = FIT.simulate(FIELD, deep)
    counts = np.histogram(drawn.g[drawn.component == "quasars"], [19, 22, 23, 25])[0]
    shares = table["quasars"] / table["quasars"].sum()
    np.testing.assert_allclose(counts / counts.sum(), shares, atol=0.06)


def test_bins_that_cannot_be_had_are_refused():
    with pytest.raises(vt.InputError, match="open end stands for the fit's own limit, 20"):
        FIT.predict(FIELD, g=[21, np.inf])
    with pytest.raises(vt.InputError, match="limit is 250,000"):
        FIT.predict(FIELD, **dict.fromkeys(["g", "parallax", "bp_rp"], np.linspace(5, 20, 101)))


@pytest.mark.slow
def test_in_100_fields_with_fine_bins_the_excess_is_no_more_frequent_than_chance():
    rng, bins = (
        np.random.default_rng(1),
        {"g": np.arange(9, 20.1, 0.25), "bp_rp": np.arange(36) / 10},
    )
    tables, fit = [], replace(FIT, chain=FIT.chain[::13])  # Few draws are far quicker.
    for seed in range(100):
        place = {"l": rng.uniform(0, 360), "b": rng.uniform(31, 89) * (-1) ** seed, "radius": 0.5}
        field = vt.Footprint.cones([place])
        tables.append(fit.predict(field, **bins, stars=fit.simulate(field, seed=seed)))
    rows = pd.concat(tables)
    assert np.mean(rows["excess"].abs() > 3) < 2 * norm.sf(3)
    gaussian = (rows["observed"] - rows["total"]) / np.hypot(rows["total"] ** 0.5, rows["scatter"])
    assert np.mean(gaussian.abs() > 3) > 2 * norm.sf(3)  # the control
