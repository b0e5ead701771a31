from dataclasses import replace

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vertrace as vt
from support.commands import ROOT
from support.data import pulls
from support.motions import SIMPLE, SURVEY, mock, truth
from vertrace.model.to_config import model_to_config
from vertrace.results.goodness import compare_with_data
from vertrace.results.prediction import Survey

pytestmark = pytest.mark.xdist_group("motions")
STILL = vt.Posterior.load(ROOT / "tests/stored/v3/posterior.nc")
EDGES = [-np.inf, -20, -8, -3, -0.5, 0.5, 3, 10, np.inf]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    config = {
        "model": model_to_config(SIMPLE).plain(),
        "footprint": {"caps": "both", "b_min": 30},
        "selection": {"source": "complete", "g_min": 8, "g_max": 20.5, "fraction": 5e-5},
        "catalogue": {"faint_cut_sigmas": None, "mask_known_objects": False},
        "likelihood": {"motion_stars": 2000},
        "inference": {"sampler": "laplace", "laplace": {"starts": 1, "draws": 200}},
        "plots": {"dpi": 30},
    }
    vt.fit_catalogue(
        pd.DataFrame(mock().columns()), out := tmp_path_factory.mktemp("fit"), config, 1
    )
    return out


@pytest.fixture(scope="module")
def fit(folder):
    return vt.Posterior.load(folder / "posterior.nc")


def test_a_fit_gives_back_the_velocities(fit):
    assert pulls(fit, truth(fit.setup.model)).max() < 3.5
    anchors = {"thick.sigma_r": 67, "halo.sigma_r": 160, "halo.sigma_z": 90}
    assert pulls(fit, truth(fit.setup.model, **anchors)).max() > 3.5
    assert not {"moving_clump", "unsettled"} & {caveat.kind for caveat in fit.caveats}


def test_its_folder(folder, fit):
    summary = (folder / "summary.txt").read_text()
    assert "stars have none, and are fitted by their other measurements" in summary
    assert "Mean rotation and dispersions in km/s" in summary and "sun.u" in summary
    assert all((folder / f"{name}.png").exists() for name in ("motions", "velocities"))
    np.testing.assert_array_equal(vt.Stars.load(folder / "stars.parquet").pmra, mock().pmra)
    assert fit.setup.likelihood().options["motion_stars"] == 2000
    with pytest.raises(vt.InputError, match="this fit has no motions"):
        STILL.plot_velocities()


def test_the_check_of_the_motions(folder, fit):
    scores = pd.read_csv(folder / "goodness_of_fit.csv", index_col="check")["p_value"]
    assert scores[["motion", "parallax and motion", "rank of motion"]].min() > 0.001
    hotter = fit.mode * [1.4 if ".sigma_" in name else 1 for name in fit.names]
    scores = compare_with_data(fit.setup.likelihood().product, hotter).scores().set_index("check")
    assert scores.loc["rank of motion", "p_value"] < 1e-6


def test_a_motion_tells_a_stars_component_and_distance(fit):
    same = {"l": 0, "b": 85, "g": 18, "parallax": 0.4, "parallax_error": 0.15}
    same |= {"pmra_error": 0.15, "pmdec_error": 0.15}
    motions = {"pmra": [2, -35, np.nan, 0], "pmdec": [2, -35, np.nan, 0]}
    stars = vt.Stars(**{name: [value] * 4 for name, value in same.items()}, **motions)
    slow, fast, unknown, still = fit.stars(stars).to_dict("records")
    assert slow["p_halo"] < unknown["p_halo"] < 0.9 < fast["p_halo"]
    assert fast["distance_median"] < unknown["distance_median"]
    assert still["p_quasars"] > 20 * unknown["p_quasars"]
    bare = fit.stars(replace(stars[:1], **dict.fromkeys([*motions, "pmra_error", "pmdec_error"])))
    assert bare["p_halo"][0] == pytest.approx(unknown["p_halo"])


@pytest.mark.parametrize(
    ("field", "fraction"),
    [(vt.Footprint.cones([{"l": 45, "b": 50, "radius": 2}]), 1), (SURVEY[0], 5e-4)],
    ids=["a cone", "the wide sky"],
)
def test_predicted_motions_are_those_simulated(fit, field, fraction):
    survey = Survey.of(fit.setup, field, vt.Selection.from_bins([8, 20.5], [fraction]), None)
    bins = {"g": [8, 18, 20.5], "parallax": [-np.inf, 0.7, np.inf], "pmra": EDGES, "pmdec": EDGES}
    expected = survey.predict(fit.mode[None], **bins).counts.squeeze()
    plain = survey.predict(fit.mode[None], g=bins["g"], parallax=bins["parallax"]).counts.squeeze()
    np.testing.assert_allclose(expected.sum(axis=(3, 4)), plain, rtol=2e-3, atol=0.01)
    stars = survey.simulate(fit.mode[None], 1, "")
    counts = np.histogramdd([getattr(stars, name) for name in bins], list(bins.values()))[0]

    def p_value(expected):
        used = expected > 10
        return stats.chi2.sf(np.sum((counts - expected)[used] ** 2 / expected[used]), used.sum())

    total = expected.sum(axis=0)
    assert p_value(total) > 0.001 and p_value(total.swapaxes(2, 3)) < 1e-9


def test_predict_takes_one_motion_and_real_stars(fit):
    field, every = (
        vt.Footprint.cones([{"l": 45, "b": 50, "radius": 1}]),
        vt.Selection.from_bins([8, 20], [1]),
    )
    table = fit.predict(field, every, pmdec=EDGES * u.mas / u.yr, stars=fit.simulate(field, every))
    assert table["pmdec_min"].tolist() == EDGES[:-1] and "pmra_min" not in table
    assert table["excess"].abs().max() < 3.5
    with pytest.raises(vt.InputError, match="this fit has no motions"):
        STILL.predict(field, pmra=EDGES)
