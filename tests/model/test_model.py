import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import vertrace as vt
from support.data import INPUT, MODEL, NORTH, pulls, quick_fit
from vertrace.likelihood.fingerprint import probe
from vertrace.model.derived import number_density, surface_density
from vertrace.model.model import Model
from vertrace.model.space import Space
from vertrace.model.to_config import model_to_config
from vertrace.planning import loading, plan
from vertrace.studies.plan import flexible_model


def configured(components, **more):
    return Model.from_config(loading.load({"model": {"components": components, **more}}).model)


def test_the_papers_names_and_bounds():
    assert " ".join(MODEL.names) == (
        "thin.w thin.h thin.f_G thick.w thick.h thick.f_G halo.w halo.n halo.f_G alpha_1 alpha_2"
    )
    np.testing.assert_allclose(
        MODEL.prior.bounds, [[-10, 50], [-10, 10], [-10, 10]] * 3 + [[-5, 3]] * 2
    )


def test_the_default_config_is_the_papers_model():
    default = configured({})
    assert (default.priors, default.fixed) == (MODEL.priors, MODEL.fixed)
    np.testing.assert_array_equal(default.at(INPUT).intercept, MODEL.at(INPUT).intercept)


@given(st.lists(st.floats(-4.9, 2.9), min_size=11, max_size=11))
def test_transforms_invert(x):
    np.testing.assert_allclose(
        MODEL.prior.to_fitted(MODEL.prior.to_natural(np.array(x))), x, atol=1e-9
    )


@pytest.mark.parametrize("prior", [vt.Uniform(1, 3), vt.LogUniform(-9, -0.1), vt.Normal(2, 0.3)])
def test_a_prior_is_normalised_and_matches_its_draws(prior):
    x = np.linspace(*prior.bounds, 20_001)
    cumulative = integrate.cumulative_trapezoid(np.exp(prior.log_density(x)), x, initial=0)
    assert cumulative[-1] == pytest.approx(1, abs=1e-6)
    draws = prior.draw(np.random.default_rng(1), 5000)
    assert stats.kstest(np.interp(draws, x, cumulative), "uniform").pvalue > 1e-3
    assert stats.kstest(np.interp(1.2 * draws, x, cumulative), "uniform").pvalue < 1e-3


def test_the_weights_prior_is_dirichlet_with_its_jacobian():
    w = np.array([3.0, 50.0, 7.0])
    share = w / w.sum()
    expected = stats.dirichlet.logpdf(share, [2, 2, 2]) + np.log(share).sum() - np.log(60)
    assert vt.Dirichlet.log_joint([vt.Dirichlet()] * 3, np.log(w)) == pytest.approx(expected)


def test_parameters_can_be_fixed_freed_shared_and_given_other_priors():
    model = configured(
        {
            "thin": {"profile": {"h": 0.3}, "luminosity": {"f_G": "giants"}},
            "thick": {
                "profile": {"type": "sech2"},
                "luminosity": {
                    "f_G": "giants",
                    "alpha_G": {"prior": "normal", "mean": -0.7, "sigma": 0.1},
                },
            },
            "halo": None,
            "stream": {"profile": {"type": "exponential", "h": 5}, "w": 100},
        },
        shared={"giants": {"prior": "log_uniform", "low": 1e-4, "high": 0.1}},
    )
    assert " ".join(model.names) == (
        "thin.w thick.w thick.h thick.alpha_G stream.f_G giants alpha_1 alpha_2"
    )
    assert model.priors["thick.h"] == vt.Uniform(0.6, 3)  # kept across the change of type
    assert (model.fixed["thin.h"], model.fixed["stream.w"]) == (0.3, 100)


def test_components_can_share_a_flexible_function():
    function = {"luminosity": {"type": "flexible", "knots": [2, 5, 9], "share": "discs"}}
    model = configured({"thin": function, "thick": function})
    assert [n for n in model.names if n.startswith("discs")] == [
        "discs.slope",
        "discs.bend_5",
        "discs.bend_9",
    ]
    slope = model.at(model.prior.to_natural(model.prior.draw(np.random.default_rng(1), 1))).slope[0]
    np.testing.assert_array_equal(slope[0], slope[1])
    for change, message in (({"knots": [2, 5]}, "same knots"), ({"alpha_G": -1}, "-0.6 and -1")):
        with pytest.raises(vt.InputError, match=message):
            configured({"thin": function, "thick": {"luminosity": function["luminosity"] | change}})


def test_components_can_share_only_its_faint_end():
    function = {"type": "flexible", "knots": [2, 4, 5, 9], "share": "dwarfs", "share_from": 5}
    model = configured({name: {"luminosity": function} for name in ("thin", "thick")})
    assert [n for n in model.names if n.startswith("dwarfs")] == ["dwarfs.slope", "dwarfs.bend_9"]
    assert model.fixed["thick.alpha_G"] == -0.77
    slope = model.at(model.prior.to_natural(model.prior.draw(np.random.default_rng(1), 1))).slope[0]
    np.testing.assert_array_equal(slope[0] == slope[1], model.edges[:-1] >= 5)


def test_a_users_profile_keeps_its_own_priors(tmp_path):
    (tmp_path / "own.py").write_text(
        "import vertrace as vt\nclass Own(vt.Sech2):\n    parameters = {'h': vt.Uniform(0.2, 2)}\n"
    )
    model = configured({"thin": {"profile": {"type": f"{tmp_path}/own.py:Own"}}})
    assert model.priors["thin.h"] == vt.Uniform(0.2, 2)


def test_a_rival_can_unshare_a_parameter_but_must_differ():
    sharing = {
        "shared": {"giants": 0.01},
        "components": {"thin": {"luminosity": {"f_G": "giants"}}},
    }

    def rival(**components):
        settings = loading.load({"model": sharing, "compare": {"x": {"components": components}}})
        return Model.from_config(plan.catalogue_fits(settings, "stars")["x"].model)

    assert rival(thin={"luminosity": {"f_G": 0.02}}).fixed["thin.f_G"] == 0.02
    with pytest.raises(vt.InputError, match="no component hallo to remove"):
        rival(hallo=None)
    with pytest.raises(vt.InputError, match="the same as model"):
        rival(halo={})


@pytest.mark.parametrize(
    "thin",
    [None, {"luminosity": {"type": "flexible", "knots": [0, 8], "bend_8": 0}}],
)
def test_the_halo_study_leaves_a_users_own_choices(thin):
    settings = loading.load({"model": {"components": {"thin": thin}}})
    components = flexible_model(settings).components
    assert components["thin"] == settings.model.components["thin"]
    assert components["halo"]["luminosity"]["type"] == "flexible"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"profile": {"type": "sech"}}, "use one of exponential"),
        ({"profile": {"h": -0.3}}, "thin cannot be normalised"),
        ({"profile": {"type": "power_law", "n": 2.5}}, "either a z_max or"),
        ({"profile": {"type": "broken_power_law", "width": -0.2}}, "lengths above 0"),
        ({"profile": {"z_max": "160kpc"}}, "z_max must be a fixed number"),
        ({"profile": {"h": {"limit": -3}}}, "needs limit > 0"),
        ({"w": {"ln_high": 20}}, "give all the same ones"),
        ({"luminosity": {"type": "flexible", "share_from": 5}}, "needs a name under share"),
        ({"luminosity": {"type": "flexible", "knots": 5}}, "knots must be a list"),
        ({"luminosity": {"type": "flexible", "smoothness": 0}}, "smoothness must be"),
        ({"luminosity": {"type": "flexible", "share": False}}, "share must be a name"),
        ({"luminosity": {"alpha_G": 0.6}}, "thin cannot be normalised"),
        ({"profile": {"h": {"prior": ["a"]}}}, "must be a number"),
        ({"profile": {"hh": 1}}, "no parameter 'hh'"),
        ({"profile": {"h": {"low": 2}}}, "thin.profile.h: a uniform prior needs low < high"),
        ({"profile": {"h": {"prior": "normal", "mean": 1}}}, "takes the numbers mean, sigma"),
        ({"profile": {"h": "height"}}, "add that name under model.shared"),
        ({"profile": {"type": "nowhere.py:Mine"}}, "nowhere.py: no such file"),
        ({"luminosity": {"type": "flexible", "knots": [5, 3]}}, "knots must rise"),
    ],
)
def test_a_wrong_model_is_explained(change, message):
    with pytest.raises(vt.InputError, match=message):
        configured({"thin": change})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: vt.Exponential(h=(0.1, 0.6)), "give a number, a prior"),
        (lambda: vt.Component(vt.Exponential), "takes a profile"),
        (lambda: vt.Component(vt.Exponential(), w=None), "w is None"),
        (lambda: vt.Model({"disc": vt.Exponential()}), "named components"),
        (lambda: type("Own", (vt.Sech2,), {"typical": {"H": 1}})(), "no parameter 'H'"),
        (lambda: type("Own", (vt.Sech2,), {"parameters": ["h"]})(), "must be a dict"),
        (lambda: vt.simulate(MODEL, {"thin.h": 0.3}, NORTH), "in this order"),
        (lambda: vt.simulate(MODEL, [INPUT, INPUT], NORTH), "has 2 rows"),
    ],
)
def test_a_mistake_in_python_is_explained(mistake, message):
    with pytest.raises(vt.InputError, match=message):
        mistake()


def test_densities_of_an_exponential_disc():
    space, volume = Space(MODEL, NORTH, INPUT), np.pi / np.tan(np.radians(80)) ** 2
    local = 12000 / (volume * 2 * 300**3)
    density = number_density(space, np.array([0, 0.3]))[0, 0]
    np.testing.assert_allclose(density, [local, local / np.e], rtol=1e-7)
    assert surface_density(space)[0, 0] == pytest.approx(600 * local, rel=1e-6)


def test_a_model_survives_the_way_to_a_config_and_back():
    flexible = {"type": "flexible", "knots": [2, 4, 5, 9], "share": "dwarfs", "share_from": 5}
    model = configured(
        {"thin": {"luminosity": flexible}, "halo": {"w": 9, "profile": {"z_max": 160}}}
    )
    again = Model.from_config(model_to_config(model))
    assert (again.names, again.priors, again.fixed) == (model.names, model.priors, model.fixed)
    np.testing.assert_array_equal(probe(again), probe(model))


def test_ln_low_and_ln_high_bound_the_sum_of_the_weights():
    fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)

    def fitted(ln_low, ln_high):
        prior = vt.Dirichlet(ln_low=ln_low, ln_high=ln_high)
        parts = {f"h{h}": vt.Component(vt.Exponential(h=h), fixed, prior) for h in (1, 9)}
        model = vt.Model(parts)
        stars = vt.simulate(model, [900, 100], NORTH, parallax_errors=False)
        return quick_fit(vt.Likelihood(model, stars, NORTH))

    # One weight lies far below ln_low, and their sum does not.
    free = fitted(6, 8)
    assert pulls(free, [900, 100]).max() < 3.5
    assert free.caveats == []
    # Each is below ln_high, and their sum is not.
    held = fitted(0, np.log(950))
    assert held.samples.sum(axis=1).max() <= 950 < np.median(free.samples.sum(axis=1))
    assert [caveat.parameter for caveat in held.caveats] == ["sum(w)"]


def test_parameters_take_quantities_and_numpy_scalars():
    profile = vt.PowerLaw(n=np.float32(4), R0=vt.Uniform(7000 * u.pc, 9 * u.kpc), z_max=1e5 * u.pc)
    assert profile.parameters == {"n": 4, "R0": vt.Uniform(7, 9)}
    assert profile.z_max == 100
    assert vt.Flexible([1, 5] * u.mag).edges[1:3].tolist() == [1, 5]
    for wrong in (3 * u.mas, 3 * u.kg, vt.Normal(1 * u.mag, 1 * u.mag)):
        with pytest.raises(vt.InputError, match="Exponential's h"):
            vt.Exponential(h=wrong)
