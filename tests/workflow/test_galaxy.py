"""The workflow beyond the paper's kind of model."""

import pandas as pd
import pytest

import vertrace as vt
from support.commands import vertrace, write_config
from support.data import NORTH, as_archive_rows, subsample
from vertrace.studies.galaxy import galaxy, truth

pytestmark = pytest.mark.slow

QUICK = {"inference": {"laplace": {"starts": 1, "draws": 200}}, "plots": {"dpi": 40}}


def test_the_preset_runs_on_one_cap_and_leaves_only_the_catalogues(tmp_path):
    model = galaxy(faint_limit=16)
    stars = vt.simulate(model, truth(model), NORTH, subsample(0.015), dust="embedded")
    as_archive_rows(stars).to_parquet(tmp_path / "cap.parquet")
    entry = {
        "files": "cap.parquet",
        "footprint": {"caps": "north"},
        "selection": {"fraction": 0.015},
    }
    own = {"preset": "milky_way", "inference": {"sampler": "laplace"}, "catalogues": {"cap": entry}}
    write_config(tmp_path / "config.yaml", QUICK, own)
    vertrace("run", "catalogues", cwd=tmp_path)
    folder = tmp_path / "results/fits/cap"
    assert (folder / "density_map.pdf").exists()
    assert "hardly narrow the priors of" in (folder / "summary.txt").read_text()
    assert "thin.scale_length" in " ".join(
        vt.Posterior.load(folder / "posterior.nc").diagnostics["warnings"]
    )
    refused = vertrace("run", "results/tables/mock_parameters.csv", cwd=tmp_path, check=False)
    assert "run the target `catalogues` alone" in refused.stderr


def test_the_calibration_in_three_dimensions_runs(tmp_path):
    sizes = {"calibration_3d": {"n_mocks": 2, "batch_size": 1, "n_stars": 20_000}}
    write_config(tmp_path / "config.yaml", QUICK, sizes)
    vertrace("run", "calibration_3d", cwd=tmp_path)
    assert len(pd.read_csv(tmp_path / "results/tables/calibration_3d.csv")) == 18
    checks = pd.read_csv(tmp_path / "results/tables/calibration_3d_goodness.csv")
    assert set(checks["n_stars"]) == {20_000, 300}
