"""The docs' examples are run as they stand."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from queryparser.adql import ADQLQueryTranslator

import vertrace as vt
from support.commands import ROOT, call
from support.data import INPUT, MODEL, OTHER, pulls, scaled
from support.gaia import simulated_cap
from vertrace.planning import loading, plan

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def write_named_files(page, folder):
    """A block whose first line is a comment with a file's name is that file."""
    for block in blocks(page, "(?:yaml|python)"):
        if named := re.match(r"# (\w+\.(?:yaml|py))\n", block):
            (folder / named[1]).write_text(block)


def run_commands(page, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks(page, "bash"))
    return call(["bash", "-euc", script], folder, env=os.environ | {"PATH": path}).stdout


def test_the_readmes_first_commands_give_back_the_examples_truth(tmp_path):
    commands = "".join(blocks("../README.md", "bash")).replace(
        "./run", f"{sys.executable} -m vertrace"
    )
    shown = call(["bash", "-euc", commands], tmp_path).stdout
    assert "Sources expected" in shown and re.search(r"thin\.h .* truth 0\.25 +\d\.\dσ off", shown)
    folder = tmp_path / "example"
    truth = pd.read_csv(folder / "truth.csv", comment="#")["value"]
    posterior = vt.Posterior.load(folder / "fit/posterior.nc")
    assert pulls(posterior, truth).max() < 3.5
    assert pulls(posterior, INPUT).max() > 3.5
    assert (folder / "fit/density_profile.png").exists()
    assert (folder / "fit/warnings.txt").read_text() == ""
    assert (folder / "fit/summary.txt").read_text().startswith("Simulated")
    assert all("Simulated" in file.read_text()[:80] for file in folder.glob("*.*"))


@pytest.mark.slow
def test_fit_your_own_stars(tmp_path):
    page = "your-stars.md"
    (query,) = blocks(page, "sql")
    assert "gaiadr3.gaia_source" in ADQLQueryTranslator(query).to_postgresql()
    columns = re.findall(r"\w+", re.search(r"SELECT(.*)FROM", query, re.DOTALL)[1])
    simulated_cap(MODEL, scaled(OTHER, 0.01))[columns].to_csv(tmp_path / "north.csv", index=False)
    write_named_files(page, tmp_path)
    assert "Converged" in run_commands(page, tmp_path)
    printed = call([sys.executable, "-c", blocks(page, "python")[0]], tmp_path).stdout
    assert "thin.h" in printed
    height = pd.read_csv(tmp_path / "north/summary.csv", index_col="parameter").loc["thin.h"]
    assert height["median"] == pytest.approx(0.25, abs=2 * (height["p84"] - height["p16"]))


@pytest.mark.slow
def test_a_users_profile_and_a_comparison(tmp_path):
    page = "models.md"
    write_named_files(page, tmp_path)
    simulate = next(block for block in blocks(page, "python") if "vt.simulate" in block)
    call([sys.executable, "-c", simulate], tmp_path)
    assert "| exponential" in run_commands(page, tmp_path)
    plan.check_settings(loading.load(tmp_path / "other.yaml"), "other.yaml")
    ranking = pd.read_csv(tmp_path / "compared/model_comparison.csv")
    assert ranking["model"].tolist() == ["main", "exponential"]
    assert ranking["log_bayes_factor"][1] < -5
    assert (tmp_path / "compared/corner.pdf").exists()


@pytest.mark.slow
def test_predicting_a_field(tmp_path):
    write_named_files("predicting.md", tmp_path)
    shown = run_commands("predicting.md", tmp_path)
    (table,) = blocks("predicting.md", "text")
    assert table in shown
    call([sys.executable, "-c", *blocks("predicting.md", "python")], tmp_path)


@pytest.mark.slow
def test_asking_a_fit(tmp_path):
    run_commands("questions.md", tmp_path)
    call([sys.executable, "-c", "".join(blocks("questions.md", "python"))], tmp_path)
    giants = pd.read_csv(tmp_path / "giants/fields.csv")
    assert giants["in_plane"].tolist() == [False, False, True] and giants["halo"][:2].min() > 10
    for name in ("star_distances.parquet", "colour_magnitude.png", "motions.png"):
        assert (tmp_path / "m53/beside" / name).exists()


@pytest.mark.slow
def test_proper_motions(tmp_path):
    write_named_files("motions.md", tmp_path)
    assert "move together" not in run_commands("motions.md", tmp_path)
    fit = vt.Posterior.load(tmp_path / "moving/posterior.nc")
    truth = pd.read_csv(tmp_path / "wide/true_velocities.csv", comment="#", index_col="parameter")
    values = truth["value"].reindex(fit.names).to_numpy()
    assert len(truth) == 18 and np.nanmax(pulls(fit, values)) < 3.5
    assert np.nanmax(pulls(fit, 1.2 * values)) > 3.5


def test_the_public_names_are_the_documented_ones():
    documented = set(re.findall(r"`vt\.(\w+)", (ROOT / "docs/python.md").read_text()))
    assert documented == set(vt.__all__)
    assert all(callable(getattr(vt, name)) for name in vt.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
