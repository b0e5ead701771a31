import fcntl
import shutil

import pandas as pd
import pytest

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, scaled
from vertrace.catalogue import known_objects
from vertrace.cli.commands import main
from vertrace.io.storage import sole_use
from vertrace.results import labels
from vertrace.results.posterior import MILKY_WAY

CONE = ["predict", "--ra=45", "--dec=0", "--radius=0.3"]


def test_a_prediction_spares_its_input_and_leaves_no_stale_table(few_draws, tmp_path, capsys):
    (tmp_path / "blue.yaml").write_text("selection: {bp_rp_max: 0.4}")
    assert main([*CONE, few_draws, f"--out={tmp_path}", f"--config={tmp_path}/blue.yaml"]) == 0
    before = (tmp_path / "simulated.parquet").read_bytes()
    assert main([*CONE, f"--out={tmp_path}", f"--stars={tmp_path}/simulated.parquet"]) == 2
    assert "would overwrite it" in capsys.readouterr().err
    assert (tmp_path / "simulated.parquet").read_bytes() == before

    fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    disc, cap = vt.Model({"disc": vt.Component(vt.Exponential(), fixed)}), vt.Footprint.caps()
    like = vt.Likelihood(disc, vt.simulate(disc, [1000, 0.3], cap), cap)
    vt.fit(like, sampler="laplace", evidence_draws=0).save(tmp_path / "colourless.nc")
    assert (tmp_path / "counts_bp_rp.csv").exists()
    assert main([*CONE, f"--out={tmp_path}", f"--posterior={tmp_path}/colourless.nc"]) == 0
    assert not (tmp_path / "counts_bp_rp.csv").exists()


@pytest.mark.parametrize("command", [["fit", "stars.csv"], ["check", "stars.csv"], CONE])
def test_a_folder_has_one_run_at_a_time(tmp_path, capsys, command):
    with sole_use(tmp_path / "out"):
        assert main([*command, f"--out={tmp_path}/out"]) == 2
    assert "another run is writing" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_posterior_opens_while_another_program_has_it_locked(tmp_path):
    with shutil.copy(MILKY_WAY, tmp_path / "posterior.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert vt.Posterior.load(file.name).names == vt.Posterior.milky_way().names


def test_stars_say_that_they_are_parquet_under_another_name(tmp_path, caplog):
    vt.Stars(l=[1], b=[85], g=[15], distance=[1]).save(tmp_path / "s.fits")
    assert "is Parquet" in caplog.text
    assert len(vt.Stars.load(tmp_path / "s.fits")) == 1


def test_a_knots_label_keeps_its_number_whole():
    assert labels.symbol("young.bend_-1.5") == r"\mathrm{bend\_{-}1.5}_{\mathrm{young}}"


def test_a_fit_that_was_begun_without_the_newest_masks_goes_on(tmp_path, monkeypatch, caplog):
    rows = pd.DataFrame(vt.simulate(MODEL, scaled(OTHER, 0.003), NORTH, POLE).columns())
    config = {
        "footprint": {"caps": "north"},
        "selection": {"fraction": 0.003},
        "inference": {"fast": {"starts": 1, "max_steps": 40}, "evidence_draws": 0},
    }

    former = known_objects._known()[:-4]

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vertrace.results.folder.write_fit", stop)
    with monkeypatch.context() as earlier, pytest.raises(KeyboardInterrupt):
        earlier.setattr(known_objects, "_known", lambda: former)
        vt.fit_catalogue(rows, tmp_path, config)
    for seed, resumes in ((1, True), (2, False)):
        caplog.clear()
        with caplog.at_level("INFO", "vertrace"), pytest.raises(KeyboardInterrupt):
            vt.fit_catalogue(rows, tmp_path, config | {"seed": seed})
        assert ("Resuming" in caplog.text) == ("as it was begun" in caplog.text) == resumes
