"""The manual as a site, and its tutorials."""

import re
import sys
from urllib.parse import unquote, urlsplit

import nbclient
import nbformat
import pytest

import vertrace as vt
from support.commands import ROOT, call, in_browser

DOCS = ROOT / "docs"
# What must hold after each notebook's last cell.
CLAIMS = {
    "archive-to-figure": """
from pathlib import Path
from queryparser.adql import ADQLQueryTranslator
ADQLQueryTranslator(QUERY).to_postgresql()
assert set(QUERY.split("FROM")[0].replace(",", " ").split()[1:]) == set(rows)
main = summary.loc[["thick.h", "thick.scale_length", "halo.n", "halo.q", "sun.height"]]
assert (abs(main["median"] - main["truth"]) < 1.75 * (main["p84"] - main["p16"])).all(), main
assert not posterior.diagnostics["converged"], "the text says that laplace complains"
assert Path("density.pdf").exists()
""",
    "cluster": """
assert ((stars["p"] > 0.5) == (stars["component"] == "cluster")).mean() > 0.97
assert (stars["p"] > 0.9).sum() > 200
""",
    "colour": """
assert (errors["with"] < 0.8 * errors["without"])[["halo.n", "halo.q"]].all(), errors
assert misses["with"] < 0.7 * misses["without"], misses
assert fits["with"].goodness_of_fit()["p_value"].min() > 1e-3
""",
    "own-density": """
assert all(fit.diagnostics["converged"] for fit in fits.values())
assert with_flare["log_evidence"]["flat"] < -5
assert without_flare["log_evidence"]["flat"] == 0
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(DOCS.glob("tutorials/*.ipynb")), ids=lambda file: file.stem)
def test_a_tutorial_runs_and_finds_what_it_says(file, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    notebook = nbformat.read(file, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[file.stem]))
    nbclient.execute(notebook, cwd=str(tmp_path))


def test_the_reference_has_each_public_name_and_method():
    reference, summary = ((DOCS / page).read_text() for page in ("api.md", "python.md"))
    assert sorted(re.findall(r"\.\. auto\w+:: (\w+)", reference)) == vt.__all__
    assert set(re.findall(r"(?:`|like|Footprint|Selection|Model)\.(\w+)\(", summary)) <= set(
        re.findall(r"\w+", reference)
    )


@pytest.mark.slow
def test_the_site_has_no_broken_link_and_shows_its_equations_offline(tmp_path):
    site = tmp_path / "site"
    options = ["--fail-on-warning", "--define", "nb_execution_mode=off"]
    call([sys.executable, "-m", "sphinx", *options, DOCS, site], tmp_path)
    pages = {page: page.read_text() for page in site.rglob("*.html")}
    assert len(pages) > len(list(DOCS.glob("*.md")))
    for page, text in pages.items():
        assert not re.search(r'src="https?:', text), page
        for link in map(urlsplit, re.findall(r'(?:href|src)="(?!https?:)([^"]+)"', text)):
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            assert target.exists(), (page, link)
            assert not link.fragment or f'id="{link.fragment}"' in pages[target], (page, link)
    shown = in_browser(site / "concepts.html", tmp_path)
    assert len(re.findall(r'<mjx-container [^>]*display="true"', shown)) == 4
    assert "<mjx-merror" not in shown
