"""A small version of the whole paper, run by Snakemake itself."""

import re
import shutil
import sys

import pandas as pd
import pytest

from support import published
from support.commands import ROOT, SMALL, call, in_browser, vertrace, write_config
from support.data import MODEL, as_archive_rows, mock

pytestmark = pytest.mark.xdist_group("paper")

TITLE = """my "stars" $x_1^$ <b>it's</b> </script>"""
FILE = """a 'b' "c" $HOME <d>_{e}.csv"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project")
    as_archive_rows(mock(0.02)[1]).to_csv(folder / FILE, index=False)
    rival = {"sech2": {"components": {"thin": {"profile": {"type": "sech2"}}}}}
    own = {"catalogues": {TITLE: {"files": FILE, "compare": rival}}}
    write_config(folder / "config.yaml", SMALL, own)
    call(
        [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", 2], folder
    )
    return folder


def planned_rules(project, *arguments):
    output = vertrace("run", "--dry-run", *arguments, cwd=project)
    return set(re.findall(r"^(?:local)?rule (\w+):", output.stdout + output.stderr, re.MULTILINE))


def test_the_outputs_have_their_promised_names_and_columns(project):
    results = project / "results"
    for number in range(1, 9):
        assert {path.suffix for path in results.glob(f"figures/fig{number}_*")} == {".pdf", ".png"}
    mock_table = pd.read_csv(results / "tables/mock_parameters.csv")
    paper = pd.read_csv(ROOT / "workflow/lib/vertrace/data/paper_table2.csv")
    assert list(mock_table) == list(paper)
    assert mock_table[["fit", "parameter"]].equals(paper[["fit", "parameter"]])
    summary = pd.read_csv(results / "fits/sf_parallax/summary.csv")
    assert list(summary) == ["parameter", "median", "p16", "p84", "ess", "r_hat"]
    assert summary["parameter"].tolist() == MODEL.names
    gums = pd.read_csv(results / "tables/gums_parameters.csv")
    assert list(gums) == ["cap", "fit", "parameter", "median", "p16", "p84", "sample"]
    assert len(gums) == 44
    assert "NOT CONVERGED" in (results / "tables/mock_parameters.md").read_text()
    assert not list(results.rglob("checkpoint*"))


def test_all_that_comes_from_the_standin_says_so(project):
    results = project / "results"
    texts = [*results.glob("tables/gums_*"), *results.glob("gums/*.csv")]
    texts += [*results.glob("fits/gums_*/*.csv"), *results.glob("fits/gums_*/*.txt")]
    assert len(texts) == 18
    for path in texts:
        assert "GUMS-like stand-in" in path.read_text(), path
    if shutil.which("pdftotext"):
        for path in results.glob("figures/fig[78]*.pdf"):
            assert "GUMS-like stand-in" in call(["pdftotext", path, "-"], project).stdout


def test_a_change_reruns_only_what_depends_on_it(project):
    assert planned_rules(project) == set()
    replotted = planned_rules(project, "--config", "plots={dpi: 60}")
    assert "mock_corner_figure" in replotted
    assert not replotted & {"fit", "draw_mock", "gums_standin", "prepare_catalogue"}
    reselected = planned_rules(project, "--config", "gums={fraction: 0.4}")
    assert {"select_gums", "fit"} <= reselected
    assert not reselected & {"gums_standin", "draw_mock", "mock_tables"}


def test_one_core_gives_the_same_fit_as_two_and_says_little(project, tmp_path):
    write_config(tmp_path / "config.yaml", SMALL)
    target = "results/fits/sf_parallax/summary.csv"
    shown = vertrace("run", target, "--cores", 1, cwd=tmp_path).stderr.splitlines()
    assert (tmp_path / target).read_bytes() == (project / target).read_bytes()
    # The terminal has a line for each job, and the warnings. The logs have the rest.
    assert re.fullmatch(r" +7/7  \d+:\d\d  fit sf_parallax", shown[-1])
    assert any("NOT CONVERGED" in line for line in shown) and len(shown) < 20
    assert "Fitting" in (tmp_path / "results/logs/fit/sf_parallax.log").read_text()
    assert "rule fit:" in next(tmp_path.glob(".snakemake/log/*.log")).read_text()


def test_a_run_ends_with_its_results_and_a_dry_run_does_not(project):
    ending = vertrace("run", cwd=project).stdout
    assert len(ending.splitlines()) < 20
    for part in ("thin.h", "(input 0.3)", "claims hold", "NOT CONVERGED: ", "results/figures"):
        assert part in ending
    assert "results/report.html" in ending
    assert "results/figures\n" not in vertrace("run", "-n", cwd=project).stdout


def test_the_report_shows_in_a_browser_with_labels_as_text(project, tmp_path):
    vertrace("run", "report", cwd=project)
    page = in_browser(project / "results/report.html", tmp_path)
    shown = re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    for part in ("Gauss-Hermite", "NOT CONVERGED", "Data sources", "GUMS-like stand-in", "<svg"):
        assert part in shown
    assert "<b>it" not in shown
    assert re.search(r">my_stars\w+<", shown)  # the menu, which a broken script would leave out


def test_snakemakes_own_report_keeps_labels_as_text(project, tmp_path):
    command = ["snakemake", "--snakefile", ROOT / "Snakefile", "--report", tmp_path / "r.html"]
    call([sys.executable, "-m", *command], project)
    page = (tmp_path / "r.html").read_text()
    assert "u003cb>it" in page
    assert "<b>it" not in page


def test_a_listed_catalogue_is_fitted_and_its_models_compared(project):
    (folder,) = (project / "results/fits").glob("my_stars*")
    assert (folder / "summary.txt").read_text().startswith(TITLE)
    ranking = pd.read_csv(folder / "model_comparison.csv")
    assert set(ranking["model"]) == {"main", "sech2"}
    assert ranking["probability"].sum() == pytest.approx(1)


@pytest.mark.slow
def test_the_studies_run_and_are_not_in_the_default_target(project):
    assert not list(project.glob("results/tables/calibration*"))
    knots = {"luminosity": {"knots": [3, 5]}}
    studies = {
        "calibration": {"n_mocks": 2, "batch_size": 2, "control_mocks": 1},
        "systematics": {"n_mocks": 2},
        "halo_bias": {"flexible": {"components": dict.fromkeys(["thin", "thick", "halo"], knots)}},
    }
    file = write_config(project / "studies.yaml", studies)
    vertrace("run", "--configfile", file, "calibration", "systematics", "halo_bias", cwd=project)
    tables = project / "results/tables"
    coverage = pd.read_csv(tables / "calibration.csv")
    assert list(coverage) == ["parameter", "n_mocks", "coverage_68", "coverage_95", "mean_pull"]
    assert set(coverage["n_mocks"]) == {2}
    assert len(pd.read_csv(tables / "systematics.csv").dropna()) == 7 * 11
    assert set(pd.read_csv(tables / "halo_bias.csv")["sample"]) == {"GUMS-like stand-in"}


@pytest.mark.slow
def test_one_key_each_swaps_in_the_real_sources(project, server, tmp_path):
    published.publish(server, tmp_path)
    rows = pd.read_parquet(project / "results/gums/standin_north.parquet")
    server.tables["gaiaedr3.gaia_universe_model"] = rows
    real = {"selection": {"source": "published"}, "asf": {"source": "published"}}
    real |= {"gums": {"source": "archive"}, "downloads": server.settings.plain()}
    write_config(tmp_path / "config.yaml", SMALL, real)
    targets = [
        "results/fits/gums_north_sf_parallax/summary.csv",
        "results/figures/fig4_selection.png",
    ]
    vertrace("run", *targets, cwd=tmp_path)
    report = (tmp_path / "results/fits/gums_north_sf_parallax/diagnostics.txt").read_text()
    assert "Selection function, published" in report
    assert "stand-in" not in report
    assert pd.read_csv(tmp_path / "results/gums/north_cuts.csv")["remaining"][0] == len(rows)
