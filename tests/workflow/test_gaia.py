import pandas as pd
import pytest

import vertrace as vt
from support.commands import vertrace, write_config
from support.data import OTHER, POLE, pulls, quick_fit, scaled
from support.gaia import simulated_cap
from vertrace.config import loading
from vertrace.config.sections import SelectionSettings
from vertrace.model.from_config import model_from_config
from vertrace.paper.plan import gaia_settings


@pytest.mark.slow
def test_a_simulated_cap_of_900000_rows_gives_back_its_inputs(server, tmp_path):
    settings = gaia_settings(loading.defaults(), "north")
    model, theta = model_from_config(settings.model), scaled(OTHER, 1.0)
    rows = simulated_cap(model, theta)
    assert len(rows) >= 900_000
    server.tables["gaiaedr3.gaia_source"] = rows
    gaia = {"release": "gaiaedr3", "caps": ["north"]}
    write_config(tmp_path / "config.yaml", {"gaia": gaia, "downloads": server.settings.plain()})
    vertrace("run", "gaia", cwd=tmp_path)

    folder = tmp_path / "results/fits/gaia_north"
    removed = pd.read_csv(folder / "cuts.csv").set_index("step")["removed"]
    assert (removed[["no parallax", "under a mask", "RUWE", "flux excess"]] > 10_000).all()
    assert (folder / "warnings.txt").read_text() == ""
    posterior = vt.Posterior.load(folder / "posterior.nc")
    # The weights count the stars outside the masks.
    masked = posterior.setup.footprint
    truth = scaled(theta, masked.volume / vt.Footprint.caps("north").volume)
    assert pulls(posterior, truth).max() < 3.5
    assert pd.read_csv(folder / "goodness_of_fit.csv")["p_value"].min() > 1e-3
    caption = (tmp_path / "results/tables/gaia_parameters.md").read_text()
    assert "We lack its quasar cut" in caption
    assert "0.26 ± 0.003 ± 0.026" in caption

    # The control: with the zero point left in, the inputs are missed.
    stars = vt.Stars.load(folder / "stars.parquet")
    uncorrected = vt.Stars(**stars.columns() | {"parallax": stars.parallax - 0.025})[::4]
    quarter = POLE.configured(SelectionSettings(fraction=0.25))
    like = vt.Likelihood(model, uncorrected, masked, quarter, faint_cut_sigmas=1)
    assert pulls(quick_fit(like), truth).max() > 3.5
