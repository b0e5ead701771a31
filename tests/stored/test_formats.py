"""Files that a release wrote must open in every later one. Never rewrite those in this folder:
when a format's version rises, add a new folder beside the old.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import vertrace as vt
from vertrace.catalogue.columns import GAIA
from vertrace.catalogue.prepared import Prepared
from vertrace.fitting import sampling, schemes
from vertrace.fitting.checkpoint import read_checkpoint
from vertrace.io import storage
from vertrace.io.readers.rows import read_rows
from vertrace.survey.spread import Spread

V1 = Path(__file__).with_name("v1")
V2 = Path(__file__).with_name("v2")
V3 = Path(__file__).with_name("v3")
V4 = Path(__file__).with_name("v4")


def test_version_1_opens_whole():
    stars = vt.Stars.load(V1 / "stars.parquet")
    assert (stars.label, stars.parallax.tolist()) == ("a label", [-0.5, 2.25])
    assert read_rows([V1 / "stars.parquet"], GAIA).data["g"].tolist() == [20.5, 12.0]
    assert vt.Selection.load(V1 / "selection.h5")(stars.l, stars.b, stars.g).tolist() == [0.25, 1]
    assert Spread.load(V1 / "spread.h5")(stars.l, stars.b, stars.g) == pytest.approx([1.0, 0.04])

    posterior = vt.Posterior.load(V1 / "posterior.nc")
    assert (posterior.names, posterior.chain.shape) == (["disc.w", "disc.h"], (8, 8, 2))
    assert (posterior.provenance["seed"], posterior.diagnostics["steps"]) == (5, 10)
    assert posterior.summary()["median"].tolist() == pytest.approx(np.median(posterior.samples, 0))

    (file,) = V1.glob("checkpoint-*.h5")
    state = read_checkpoint(file)[0]
    np.testing.assert_array_equal(state.log_posterior[3:], posterior.log_posterior)


def test_a_newer_version_and_a_wrong_kind_are_refused(tmp_path):
    newer = shutil.copy(V1 / "selection.h5", tmp_path)
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(vt.InputError, match="99, is too new; upgrade"):
        vt.Selection.load(newer)
    with pytest.raises(vt.InputError, match="not a vertrace posterior"):
        vt.Posterior.load(V1 / "spread.h5")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "table").write_text("old")
    with (
        pytest.raises(vt.InputError, match="No space left"),
        storage.atomic_path(tmp_path / "table") as new,
    ):
        new.write_text("half")
        raise OSError(28, "full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_posterior_of_version_1_gives_the_whole_result():
    folder = V1 / "catalogue"
    posterior = vt.Posterior.load(folder / "posterior.nc")
    pd.testing.assert_frame_equal(posterior.densities(), pd.read_csv(folder / "derived.csv"))
    assert posterior.goodness_of_fit()["check"].equals(
        pd.read_csv(folder / "goodness_of_fit.csv")["check"]
    )
    assert len(posterior.stars()) == 154
    assert [c.parameter for c in posterior.caveats if c.kind == "pressed_edge"] == ["thin.h"]
    with pytest.raises(vt.InputError, match="does not record its model"):
        vt.Posterior.load(V1 / "posterior.nc").densities()


def test_a_checkpoint_of_version_1_still_resumes(tmp_path, monkeypatch, caplog):
    stored = vt.Posterior.load(V1 / "catalogue/posterior.nc")
    monkeypatch.setattr(sampling, "_versions", lambda: stored.provenance["versions"])
    shutil.copy(*V1.glob("catalogue/checkpoint-*.h5"), tmp_path)
    made = stored.provenance["config"]
    with caplog.at_level("INFO", "vertrace"):
        again = vt.fit(
            stored.setup.likelihood(), made["seed"], **made["inference"], checkpoints=tmp_path
        )
    assert "Resuming" in caplog.text
    np.testing.assert_allclose(again.chain, stored.chain, rtol=1e-12)


def test_version_2_opens_whole():
    posterior = vt.Posterior.load(V2 / "posterior.nc")
    pd.testing.assert_frame_equal(posterior.densities(), pd.read_csv(V2 / "derived.csv"))
    assert posterior.stars()["source_id"][0] == 3_900_000_000_000_000_001
    assert [step.step for step in Prepared.load(V2 / "stars.parquet").steps][:1] == ["rows read"]
    assert (
        vt.Selection.load(V2 / "selection.h5").fraction == posterior.setup.selection.fraction == 0.5
    )
    (file,) = V2.glob("checkpoint-*.h5")
    state = read_checkpoint(file)[0]
    assert state.stretch[0] == len(state.chain) - 1 == 7


def test_version_3_opens_whole():
    posterior = vt.Posterior.load(V3 / "posterior.nc")
    pd.testing.assert_frame_equal(posterior.densities(), pd.read_csv(V3 / "derived.csv"))
    assert posterior.setup.footprint.area == pytest.approx(24.513986)
    assert posterior.setup.likelihood().stars.bp_rp[0] == pytest.approx(1.810096)
    assert "G and colour" in set(posterior.goodness_of_fit()["check"])
    selection = vt.Selection.load(V3 / "selection.h5")
    assert selection.bp_rp_range == posterior.setup.selection.bp_rp_range == (-np.inf, 2.5)
    simulated = vt.Stars.load(V3 / "simulated.parquet")
    assert set(simulated.component) == {"disc"} and simulated.true_distance.min() > 0
    assert read_checkpoint(*V3.glob("checkpoint-*.h5"))[0].chain.shape == (41, 8, 3)


def test_version_4_opens_with_its_motions():
    folder = V4 / "motions"
    posterior, stars = (
        vt.Posterior.load(folder / "posterior.nc"),
        vt.Stars.load(folder / "stars.parquet"),
    )
    pd.testing.assert_frame_equal(posterior.densities(), pd.read_csv(folder / "derived.csv"))
    like = posterior.setup.likelihood()
    for name in ("pmra", "pmdec", "pmra_error", "pmdec_error", "pmra_pmdec_corr"):
        np.testing.assert_array_equal(getattr(like.stars, name), getattr(stars, name))
    assert np.isnan(stars.pmra).sum() == 5 and set(stars.pmra_pmdec_corr[5:]) == {0.25}
    assert (
        like.options["motion_stars"] == 60
        and like.model.components["disc"].motion.anchor == "thick"
    )
    stored = np.loadtxt(folder / "per_star.txt")
    np.testing.assert_allclose(like.per_star(posterior.mode), stored, atol=1e-4)


def test_the_fit_that_version_4_shipped_opens_with_its_maps_and_predicts():
    fit = vt.Posterior.load(V4 / "milky_way.nc")
    assert [own.counts.sum() for own in fit.setup.counts] == [860_838, 173_603]
    row = fit.predict(vt.Footprint.cones([{"ra": 132.8, "dec": 11.8, "radius": 0.5}])).iloc[0]
    assert row["total"] == pytest.approx(2885, abs=3)
    assert row["scatter"] / row["total"] == pytest.approx(0.033, abs=0.001)


def test_the_fit_that_version_3_shipped_still_predicts():
    fit = vt.Posterior.load(V3 / "milky_way.nc")
    table = fit.predict(vt.Footprint.cones([{"ra": 132.8, "dec": 11.8, "radius": 0.5}]))
    assert table["total"][0] == pytest.approx(3039, abs=3)
    assert table["scatter"][0] == pytest.approx(0.06 * table["total"][0])


@pytest.mark.parametrize("folder", [V3 / "nuts", V4], ids=["version 3", "version 4"])
def test_a_checkpoint_of_nuts_goes_on(folder, tmp_path, monkeypatch, caplog):
    stored = vt.Posterior.load(folder / "posterior.nc")
    opened, fixed = stored.setup.likelihood(), vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    model = vt.Model({"disc": vt.Component(vt.Disc(scale_length=3), fixed)})
    like = vt.Likelihood(model, opened.stars, opened.footprint, opened.selection, **opened.options)
    monkeypatch.setattr(sampling, "_versions", lambda: stored.provenance["versions"])
    monkeypatch.setattr(schemes, "MANY_PARAMETERS", 1)
    shutil.copy(*folder.glob("checkpoint-*.h5"), tmp_path)
    with caplog.at_level("INFO", "vertrace"):
        again = vt.fit(like, checkpoints=tmp_path, starts=1, max_steps=40, evidence_draws=0)
    assert "Resuming" in caplog.text
    assert again.mode == pytest.approx(stored.mode)
    if folder == V4:
        assert like.options["resolution"] == 2
        np.testing.assert_allclose(again.chain, stored.chain, rtol=1e-9)
    else:
        assert "the chains start anew from its mode and its last points" in caplog.text
        assert np.all(np.abs(again.samples.mean(axis=0) - stored.mode) < stored.samples.std(axis=0))


def test_a_posterior_opens_with_attributes_as_the_netcdf_library_stores_them(tmp_path):
    original = Path(__file__).with_name("v3") / "posterior.nc"
    with h5py.File(shutil.copy(original, tmp_path / "saved.nc"), "r+") as file:
        attributes = file["posterior"].attrs
        for key, value in dict(attributes).items():
            attributes[key] = np.bytes_(value) if isinstance(value, str) else [value]
    again, first = vt.Posterior.load(tmp_path / "saved.nc"), vt.Posterior.load(original)
    assert (again.names, again.setup.record) == (first.names, first.setup.record)
