"""A catalogue's outputs and a posterior's methods, in three dimensions."""

import numpy as np
import pytest
import yaml

import vertrace as vt
from support.data import as_archive_rows, subsample
from vertrace.cli import main
from vertrace.mock.sample import observe_visible
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.model.to_config import model_to_config
from vertrace.planning import loading
from vertrace.results.distances import star_distances
from vertrace.studies.galaxy import WIDE, galaxy, truth
from vertrace.survey.dust import as_dust

pytestmark = pytest.mark.xdist_group("spatial_results")

OWN = """
import numpy as np
import vertrace as vt

class Flared(vt.Density):
    parameters = {"h": vt.Uniform(0.1, 1)}

    def log_density(self, x, y, z, h):
        return -np.abs(z) / (h * np.hypot(x, y) / 8.27) - np.hypot(x, y) / 3
"""
CONFIG = """
footprint: {caps: north, b_min: 45}
selection: {fraction: 0.0005, g_min: 12, g_max: 20}
dust: {source: embedded}
catalogue: {faint_cut_sigmas: null, mask_known_objects: false}
model:
  sun: {height: 0.02}
  quasars: {}
  components:
    thin:
      density: {prior: log_uniform, low: 1e-3, high: 1}
      profile: {type: "own.py:Flared"}
      luminosity: {f_G: 0.005, faint_limit: 14}
    thick: null
    halo: null
inference: {sampler: laplace, laplace: {starts: 1, draws: 200}}
plots: {dpi: 40}
"""
THETA = [0.05, 0.3, -0.11, -0.25, 25]


def test_the_command_makes_every_output_and_its_posterior_opens_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "fit.yaml").write_text(CONFIG)
    model = Model.from_config(loading.load("fit.yaml").model)
    survey = vt.Footprint.caps("north", 45), subsample(5e-4, g_min=12, g_max=20)
    stars = vt.simulate(model, THETA, *survey, dust="embedded")
    as_archive_rows(stars).assign(ruwe=1.0).to_csv("stars.csv", index=False)
    assert main(["fit", "stars.csv", "--config", "fit.yaml", "--out", "out", "--stars"]) == 0
    one_disc, poles_curve = (tmp_path / "out/warnings.txt").read_text().splitlines()
    assert "times the stars per deg²" in one_disc
    assert "is the pole's" in poles_curve
    assert "In finer bins" in (tmp_path / "out/diagnostics.txt").read_text()
    assert {"density_map", "sky_residuals", "corner"} < {p.stem for p in tmp_path.glob("out/*.pdf")}

    monkeypatch.chdir("out")
    posterior = vt.Posterior.load("posterior.nc")
    local = posterior.densities().set_index("quantity").loc["number_density"]
    assert local["median"] == pytest.approx(0.05, abs=2 * (local["p84"] - local["p16"]))
    assert posterior.goodness_of_fit()["p_value"].min() > 1e-3
    shares = posterior.stars(stars[:50])[["p_thin", "p_quasars"]]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert posterior.plot_sky().axes and posterior.plot_density_map().axes


def test_distances_and_populations_are_calibrated():
    model, selection, rng = galaxy(), subsample(1e-4), np.random.default_rng(1)
    space = Space(model, WIDE, truth(model))
    stars = observe_visible(space, WIDE, selection, as_dust("embedded"), rng)
    distance = stars.true_distance

    def coverage(theta):
        found = star_distances(Space(model, WIDE, theta), stars, as_dust("embedded"))
        inside = (found["distance_p16"] < distance) & (distance < found["distance_p84"])
        return inside[np.isfinite(distance)].mean(), found

    share, found = coverage(truth(model))
    assert share == pytest.approx(0.68, abs=3.5 * np.sqrt(0.22 / len(stars)))
    for name in model.populations:
        chance = found[f"p_{name}"]
        scatter = np.sqrt(np.sum(chance * (1 - chance)))
        assert np.sum(stars.component == name) == pytest.approx(chance.sum(), abs=3.5 * scatter)
    offset = np.where(np.array(model.names) == "parallax.offset", 0.09, truth(model))
    assert coverage(offset)[0] < 0.65


def test_dust_that_was_a_function_is_asked_for(tmp_path):
    model = vt.Model({"disc": vt.Component(vt.Disc(h=0.3), vt.FourPiece(f_G=0.005))})
    survey = vt.Footprint.caps("north"), subsample(0.003, g_min=15, g_max=18)
    stars = vt.simulate(model, [0.05, 3, -0.11, -0.25], *survey)
    like = vt.Likelihood(model, stars, *survey, dust=lambda l, b, distance: 0.01)
    vt.fit(like, sampler="laplace", starts=1, draws=200).save(tmp_path / "posterior.nc")
    with pytest.raises(vt.InputError, match=r"its dust was a function.*like=likelihood"):
        vt.Posterior.load(tmp_path / "posterior.nc").stars(stars)
    assert len(vt.Posterior.load(tmp_path / "posterior.nc", like).stars()) == len(stars)


def test_the_preset_is_overridden_by_a_users_keys_and_can_be_left():
    changes = "{preset: milky_way, dust: {source: null}, model: {components: {young: null}}}"
    settings = loading.load(yaml.safe_load(changes))
    assert list(Model.from_config(settings.model).components) == ["thin", "thick", "halo"]
    assert (settings.dust.source, settings.catalogue.faint_cut_sigmas) == ("none", None)
    whole = loading.load({"preset": "milky_way"})
    assert Model.from_config(whole.model).names == vt.Model.milky_way().names
    assert whole.dust.source == "embedded"
    assert loading.override(whole, {"preset": None}, "") == loading.defaults()
    with pytest.raises(vt.InputError, match="use milky_way"):
        loading.load({"preset": "andromeda"})


@pytest.mark.parametrize("model", [galaxy(faint_limit=15, r_break=25), vt.Model.milky_way()])
def test_a_model_survives_the_way_to_a_config_and_back(model):
    again = Model.from_config(model_to_config(model))
    assert (again.priors, again.fixed) == (model.priors, model.fixed)
    np.testing.assert_array_equal(again.edges, model.edges)
