"""The commands, keys, targets and outputs of b5af89b. Add to these tests, and never change one.

config.yaml here is that release's, with every key, and outputs.txt lists what its targets made.
"""

import shutil
from pathlib import Path

import pandas as pd
import yaml

import vertrace as vt
from support.commands import vertrace

HERE = Path(__file__).parent
OUTPUTS = (HERE / "outputs.txt").read_text().split()
COLUMNS = {
    "summary": "parameter median p16 p84 ess r_hat",
    "cuts": "step removed remaining note",
    "derived": "quantity median p16 p84 unit",
    "density_profile": "z median p16 p84 mass_median mass_p16 mass_p84",
    "goodness_of_fit": "check chi_squared degrees_of_freedom p_value",
    "model_comparison": "model n_parameters log_evidence log_evidence_error log_bayes_factor "
    "probability",
}


def test_every_target_still_makes_its_outputs_from_the_released_keys(tmp_path):
    shutil.copy(HERE / "config.yaml", tmp_path)
    (tmp_path / "stars.csv").touch()
    mine = {"files": "stars.csv", "compare": {"rival": {"components": {"thick": None}}}}
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"catalogues": {"mine": mine}}))
    targets = ["all", "catalogues", "gaia", "calibration", "systematics", "halo_bias"]
    targets += ["rebuild_isochrones", "rebuild_scanning_law"]
    options = ["--configfile", "mine.yaml", "--config", "seed=2"]
    listing = vertrace("run", *targets, "--summary", *options, cwd=tmp_path).stdout
    assert set(OUTPUTS) <= {line.split("\t")[0] for line in listing.splitlines()}
    assert "overview" in vertrace("run", "report", "--dry-run", cwd=tmp_path).stdout


def test_the_fit_command_still_makes_its_outputs_from_the_released_keys(tmp_path):
    fixed = {"f_G": 0.005, "alpha_1": -0.11, "alpha_2": -0.25}
    disc = vt.Model({"thin": vt.Component(vt.Exponential(), vt.FourPiece(**fixed))})
    stars = vt.simulate(disc, [1500, 0.3], vt.Footprint.caps("both"))
    stars[::2].save(tmp_path / "a.parquet")
    stars[1::2].save(tmp_path / "b.parquet")
    config = yaml.safe_load((HERE / "config.yaml").read_text())
    config["model"]["components"] |= {"thick": None, "halo": None}
    config["model"]["components"]["thin"]["luminosity"] |= fixed
    config["compare"] = {"rival": {"components": {"thin": {"profile": {"type": "sech2"}}}}}
    config["inference"]["fast"] |= {"starts": 1, "walkers": 16, "max_steps": 60}
    config["plots"]["dpi"] = 30
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    options = ["--config", "mine.yaml", "--out", "results/fits/mine", "--threads", 1]
    printed = vertrace("fit", "a.parquet", "b.parquet", *options, cwd=tmp_path).stdout

    out = tmp_path / "results/fits/mine"
    assert (out / "summary.txt").read_text() in printed
    assert [name for name in OUTPUTS if "/mine/" in name and not (tmp_path / name).exists()] == []
    for name, columns in COLUMNS.items():
        assert list(pd.read_csv(out / f"{name}.csv")) == columns.split()
    assert vertrace("--version", cwd=tmp_path).stdout == f"vertrace {vt.__version__}\n"
