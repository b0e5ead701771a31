import pandas as pd
import pytest

import vertrace as vt
from support.commands import vertrace, write_config
from support.data import OTHER, POLE, pulls, quick_fit, scaled
from support.gaia import simulated_cap, simulated_sky
from vertrace.cli.example import example_galaxy
from vertrace.config.sections import SelectionSettings
from vertrace.model.model import Model
from vertrace.paper.plan import gaia_settings
from vertrace.planning import loading


@pytest.mark.slow
def test_a_simulated_cap_of_900000_rows_gives_back_its_inputs(server, tmp_path):
    settings = gaia_settings(loading.defaults(), "north")
    model, theta = Model.from_config(settings.model), scaled(OTHER, 1.0)
    rows = simulated_cap(model, theta)
    assert len(rows) >= 900_000
    server.tables["gaiadr3.gaia_source"] = rows
    gaia = {"caps": ["north"]}
    write_config(tmp_path / "config.yaml", {"gaia": gaia, "downloads": server.settings.plain()})
    vertrace("run", "gaia", cwd=tmp_path)

    folder = tmp_path / "results/fits/gaia_north"
    removed = pd.read_csv(folder / "cuts.csv").set_index("step")["removed"]
    assert (
        removed[["no parallax", "under a mask", "RUWE", "flux excess", "quasar"]] > 10_000
    ).all()
    assert (folder / "warnings.txt").read_text() == ""
    posterior = vt.Posterior.load(folder / "posterior.nc")
    # The weights count the stars outside the masks.
    masked = posterior.setup.footprint
    truth = scaled(theta, masked.volume / vt.Footprint.caps("north").volume)
    assert pulls(posterior, truth).max() < 3.5
    assert pd.read_csv(folder / "goodness_of_fit.csv")["p_value"].min() > 1e-3
    caption = (tmp_path / "results/tables/gaia_parameters.md").read_text()
    assert "cut quasars by DR3's classifier" in caption
    table = pd.read_csv(tmp_path / "results/tables/gaia_parameters.csv").set_index("parameter")
    ours = pd.read_csv(folder / "derived.csv").set_index("quantity")["median"]
    assert 1.08 < table["median"]["mass_density"] / ours["mass_density"] < 1.14  # its masses
    assert table["paper_ii_cap"]["thin.h"] == 0.269
    assert "0.26 ± 0.003 ± 0.026" in caption

    # The control: with the zero point left in, the inputs are missed.
    stars = vt.Stars.load(folder / "stars.parquet")
    uncorrected = vt.Stars(**stars.columns() | {"parallax": stars.parallax - 0.025})[::4]
    quarter = POLE.configured(SelectionSettings(fraction=0.25))
    like = vt.Likelihood(model, uncorrected, masked, quarter, faint_cut_sigmas=1)
    assert pulls(quick_fit(like), truth).max() > 3.5


@pytest.mark.slow
def test_a_simulated_wide_sky_passes_every_fault_and_gives_back_its_inputs(server, tmp_path):
    model, theta = example_galaxy(wide=True)
    server.tables["gaiadr3.gaia_source"] = simulated_sky(model, theta, 0.002)
    server.faults = ["500", None, "broken", None, "short"]
    server.poll_faults = ["page", None, "bare page", None, "dropped", None, "stall"]
    config = {
        "gaia": {"caps": [], "wide_fraction": 0.002},
        "downloads": server.settings.replace(attempts=5, timeout=5).plain(),
        "inference": {"sampler": "laplace", "laplace": {"starts": 1}},
    }
    write_config(tmp_path / "config.yaml", config)
    vertrace("run", "gaia", cwd=tmp_path)
    assert server.faults == server.poll_faults == []

    folder = tmp_path / "results/fits/gaia_wide"
    removed = pd.read_csv(folder / "cuts.csv").set_index("step")["removed"]
    assert (removed[["no parallax", "under a mask", "RUWE"]] > 5000).all()
    assert removed["outside the footprint"] == 0
    assert (folder / "warnings.txt").read_text() == ""
    posterior = vt.Posterior.load(folder / "posterior.nc")
    assert pulls(posterior, theta).max() < 3.5
    assert pd.read_csv(folder / "goodness_of_fit.csv")["p_value"].min() > 1e-3
    assert (
        "Wide is a fit of the preset"
        in (tmp_path / "results/tables/gaia_parameters.md").read_text()
    )

    # The control: the same stars, as if none had lost its parallax.
    like = posterior.setup.likelihood()
    complete = vt.Selection.from_bins([5, 20.5], [0.002])
    blind = vt.Likelihood(model, like.stars, like.footprint, complete, dust="embedded")
    control = vt.fit(blind, sampler="laplace", starts=1)
    assert control.goodness_of_fit()["p_value"].min() < 1e-3
