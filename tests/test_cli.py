import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable

import vertrace as vt
from support.commands import vertrace, write_config
from support.data import as_archive_rows, mock
from vertrace import pipeline
from vertrace.cli import main
from vertrace.pipeline import check_catalogue


@pytest.mark.slow
def test_the_field_stars_agree_with_an_independent_fit(archive_files, tmp_path):
    files = [archive_files / f"field_stars.{suffix}" for suffix in ("csv", "yaml")]
    done = vertrace("fit", files[0], "--config", files[1], "--out", "a $folder", cwd=tmp_path)
    assert "2,386 of 3,422 rows fitted" in done.stdout
    assert "thick.h presses on its prior's edge" in done.stdout
    out = tmp_path / "a $folder"
    summary = pd.read_csv(out / "summary.csv", index_col="parameter")
    assert summary["ess"].min() >= 1000
    for name, (low, high) in {
        "thin.h": (0.22, 0.28),
        "thick.h": (0.65, 0.80),
        "halo.n": (3.5, 4.3),
        "alpha_1": (-0.103, -0.103),
        "alpha_2": (-0.30, -0.30),
    }.items():
        assert summary["p16"][name] < high
        assert summary["p84"][name] > low
    derived = pd.read_csv(out / "derived.csv", index_col="quantity")
    assert derived["p16"]["mass_density"] < 0.0366 < derived["p84"]["mass_density"]  # Paper II
    profile = pd.read_csv(out / "density_profile.csv")
    assert profile["median"][0] == pytest.approx(derived["median"]["number_density"])
    assert np.all(np.diff(profile["median"]) < 0)
    figures = {
        "corner",
        "data_vs_model",
        "density_profile",
        "goodness_of_fit",
        "luminosity_function",
    }
    for suffix in ("png", "pdf"):
        assert {file.stem for file in out.glob(f"*.{suffix}")} == figures


def test_bad_input_gets_one_line_and_spoils_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    earlier = tmp_path / "out/stars.parquet"
    mock(0.004)[1].save(earlier)
    (tmp_path / "empty.csv").touch()
    as_archive_rows(mock(0.004)[1]).to_csv("good.csv", index=False)
    for arguments, message in (
        (["gone.csv", "--out", "out"], "gone.csv: no such file"),
        (["empty.csv", "--out", "out"], "empty.csv: the file is empty"),
        (["good.csv", "--config", "gone.yaml", "--out", "out"], "gone.yaml: No such file"),
        (["out/stars.parquet", "--out", "out"], "would overwrite it"),
        (["good.csv", "--out", "empty.csv"], "choose another folder"),
    ):
        assert main(["fit", *arguments]) == 2
        last = capsys.readouterr().err.splitlines()[-1]
        assert last.startswith("error: ")
        assert message in last
    assert list(earlier.parent.iterdir()) == [earlier]
    assert len(vt.Stars.load(earlier)) == len(mock(0.004)[1])


QUICK = {
    "model": {"components": {"thick": None, "halo": None}},
    "inference": {"fast": {"starts": 1, "walkers": 16, "max_steps": 40}, "evidence_draws": 100},
    "plots": {"dpi": 30},
}


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = as_archive_rows(mock(0.004)[1])
    result.to_csv("stars.csv", index=False)
    return result


def test_check_cuts_and_warns_without_a_fit(rows, tmp_path, capsys):
    assert main(["check", "stars.csv"]) == 0
    printed = capsys.readouterr().out
    assert f"of {len(rows)} rows kept" in printed
    assert "Warning: The embedded selection function is for RUWE" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["stars.csv"]
    assert main(["check", "stars.csv", "--out", "out"]) == 0
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {"stars.parquet", "cuts.csv", "warnings.txt"}
    assert set(vt.Stars.load("out/stars.parquet").source_id) <= set(rows["source_id"])
    (tmp_path / "out/posterior.nc").touch()
    assert main(["check", "stars.csv", "--out", "out"]) == 2


def test_a_table_and_a_data_frame_are_read_as_their_file_is(rows):
    table = QTable.from_pandas(rows.drop(columns=["ra", "dec"]))
    table["place"] = SkyCoord(rows["ra"], rows["dec"], unit="deg")
    table["parallax"] = table["parallax"] / 1000 * u.arcsec
    expected = check_catalogue(["stars.csv"], None, None).stars.columns()
    for source in (rows, table):
        for name, values in check_catalogue(source, None, None).stars.columns().items():
            np.testing.assert_allclose(values, expected[name], rtol=1e-9)
    assert "thin.h" in vt.fit_catalogue(table, "out", QUICK).names


@pytest.mark.slow
def test_a_stopped_comparison_keeps_its_fits_and_drops_old_rivals(rows, tmp_path, monkeypatch):
    def command(*rivals):
        compare = {f"h{h}": {"components": {"thin": {"profile": {"h": h}}}} for h in rivals}
        write_config(tmp_path / "mine.yaml", QUICK, {"compare": compare})
        fitted.clear()
        return main(["fit", "stars.csv", "--config", "mine.yaml", "--out", "out", "--stars"])

    def watched(like, *arguments, **options):
        if len(fitted) == 2:
            raise KeyboardInterrupt
        fitted.append(like.model.fixed.get("thin.h"))
        return real(like, *arguments, **options)

    fitted, real = [], pipeline.fit
    monkeypatch.setattr(pipeline, "fit", watched)
    assert (command(1, 2), fitted) == (130, [None, 1])
    assert (command(1, 3), fitted) == (0, [3])
    assert {path.name for path in (tmp_path / "out/models").iterdir()} == {"h1", "h3"}
    assert not list(tmp_path.rglob("checkpoint*"))
    rival = vt.Posterior.load("out/models/h3/posterior.nc")
    assert rival.stars()["source_id"].equals(
        pd.read_parquet("out/star_distances.parquet")["source_id"]
    )
    assert command() == 0
    assert not (tmp_path / "out/models").exists()


def test_an_example_replaces_an_example_and_nothing_else(tmp_path, capsys):
    assert main(["example", str(tmp_path)]) == main(["example", str(tmp_path)]) == 0
    (tmp_path / "config.yaml").write_text("seed: 2")
    assert main(["example", str(tmp_path)]) == 2
    assert "config.yaml: it is not an example's" in capsys.readouterr().err
    assert (tmp_path / "config.yaml").read_text() == "seed: 2"
