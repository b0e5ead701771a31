import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, NORTH, POLE, quick_fit, scaled
from vertrace.mock.sample import observe
from vertrace.mock.visible import draw_visible
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.planning import loading
from vertrace.results.distances import star_distances
from vertrace.survey.spread import Spread

FIXED = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)


def fitted(profile, selection=POLE):
    model = vt.Model({"disc": vt.Component(profile, FIXED)})
    like = vt.Likelihood(model, vt.simulate(model, [900, 0.3], NORTH, selection), NORTH, selection)
    return like, quick_fit(like)


@pytest.mark.parametrize("selection", [POLE, None])
def test_a_loaded_posterior_gives_all_that_a_fresh_one_does(selection, tmp_path):
    like, fresh = fitted(vt.Sech2(), selection)
    fresh.save(tmp_path / "posterior.nc")
    loaded = vt.Posterior.load(tmp_path / "posterior.nc")
    for method in (loaded.goodness_of_fit, loaded.stars, loaded.plot_data):
        with pytest.raises(vt.InputError, match=r"pass them, as in stars=vt\.Stars\.load"):
            method()
    assert loaded.goodness_of_fit(like.stars).equals(fresh.goodness_of_fit())
    with pytest.raises(vt.InputError, match="not the stars that were fitted"):
        loaded.goodness_of_fit(like.stars[1:])

    like.stars.save(tmp_path / "stars.parquet")
    for name in ("densities", "density_profile", "goodness_of_fit", "stars"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fresh, name)())
    for name in ("plot_corner", "plot_data", "plot_density"):
        assert isinstance(getattr(loaded, name)(), Figure)
    assert loaded.goodness_of_fit()["p_value"].min() > 1e-3
    heavy = loaded.densities({"disc": 2}).set_index("quantity")["median"]
    assert heavy["mass_density"] == pytest.approx(2 * heavy["number_density"])


def test_a_model_that_cannot_be_rebuilt_is_asked_for(tmp_path):
    class Local(vt.Sech2):
        pass

    like, fresh = fitted(Local())
    fresh.save(tmp_path / "posterior.nc")
    assert vt.Posterior.load(tmp_path / "posterior.nc").summary().equals(fresh.summary())
    with pytest.raises(vt.InputError, match=r"load\(path, like="):
        vt.Posterior.load(tmp_path / "posterior.nc").densities()
    assert vt.Posterior.load(tmp_path / "posterior.nc", like).densities().equals(fresh.densities())


def test_a_profiles_file_is_found_from_elsewhere_and_an_edit_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = tmp_path / "own.py"
    own.write_text("import vertrace as vt\nclass Own(vt.Sech2):\n    pass\n")
    thin = {"profile": {"type": "own.py:Own"}}
    configured = Model.from_config(loading.load({"model": {"components": {"thin": thin}}}).model)
    _, fresh = fitted(configured.components["thin"].profile)
    fresh.save("out/posterior.nc")
    monkeypatch.chdir("out")
    assert vt.Posterior.load("posterior.nc").densities().equals(fresh.densities())
    own.write_text(own.read_text().replace("Sech2", "Exponential"))
    with pytest.raises(vt.InputError, match="has changed since the fit"):
        vt.Posterior.load("posterior.nc").densities()


def test_distances_and_components_are_calibrated():
    theta, rng = scaled(INPUT, 0.3), np.random.default_rng(1)
    true, component = draw_visible(Space(MODEL, BOTH, theta), BOTH, POLE, None, rng)
    exact = vt.Stars(l=true.l, b=true.b, g=true.g, distance=true.distance)
    observed = observe(exact, Spread.embedded(), rng)

    def worst_misses(parameters):
        """In σ: of the intervals in five ranges of G, and of the probabilities in five bins."""
        found = star_distances(Space(MODEL, BOTH, parameters), observed, None)
        held = (found["distance_p16"] < exact.distance) & (exact.distance < found["distance_p84"])
        by_g = (held - 0.68).groupby(pd.qcut(found["g"], 5), observed=True)
        misses = []
        for index, name in enumerate(MODEL.components):
            p = found[f"p_{name}"]
            sums = pd.DataFrame({"excess": (component == index) - p, "variance": p * (1 - p)})
            sums = sums.groupby((5 * p).astype(int).clip(0, 4)).sum()
            misses.append((sums["excess"].abs() / np.sqrt(sums["variance"])).max())
        return (by_g.sum().abs() / np.sqrt(0.68 * 0.32 * by_g.size())).max(), max(misses)

    assert max(worst_misses(theta)) < 3.5
    assert min(worst_misses(theta * [1, 1.5, 1, 1, 2, 1, 1, 1.3, 1, 1, 1])) > 5
    known = star_distances(Space(MODEL, BOTH, theta), exact[:50], None)
    np.testing.assert_allclose(known["distance_p84"], exact.distance[:50])
