"""What docs/python.md offered at b5af89b. Add to these tests, and never change one."""

import importlib

import numpy as np
import pandas as pd
import pytest

import vertrace as vt

HOMES = {
    "errors": "InputError",
    "inference.fit": "fit",
    "inference.posterior": "Posterior",
    "likelihood.likelihood": "Likelihood",
    "mock.sample": "simulate",
    "model.luminosity": "Flexible FourPiece",
    "model.model": "Component Model",
    "model.priors": "Dirichlet LogUniform Normal Shared Uniform",
    "model.profiles": "BrokenPowerLaw Exponential PowerLaw Profile Sech2",
    "pipeline": "fit_catalogue",
    "stars": "Stars",
    "survey.footprint": "Footprint",
    "survey.selection": "Selection",
}
NORTH = vt.Footprint.caps("north", b_min=80)
SELECTION = vt.Selection.from_bins(g_edges=[5, 15, 19], probability=[1, 0.5])
FIXED = vt.FourPiece(f_G=0.005, alpha_G=-0.6, alpha_1=-0.11, alpha_2=-0.25, turn_off=3.1)
DISC = vt.Model({"disc": vt.Component(vt.Exponential(h=vt.Uniform(0.1, 0.6)), FIXED)})
THETA = [1500, 0.3]
STARS = vt.simulate(model=DISC, theta=THETA, footprint=NORTH, selection=SELECTION, seed=1)
FAST = {"starts": 1, "walkers": 16, "min_ess": 50, "max_r_hat": 1.5, "max_steps": 300}
PAPER = {"prior_draws": 50, "starts": 1, "walkers": 8, "ball_variance": 1e-6, "steps": 60}
PAPER |= {"burn_in": 20, "thin_by": 2, "min_ess": 10, "max_r_hat": 2}


@pytest.mark.parametrize("module", HOMES)
def test_each_name_is_still_in_its_module(module):
    home = importlib.import_module(f"vertrace.{module}")
    for name in HOMES[module].split():
        assert getattr(home, name) is getattr(vt, name)
        assert name in vt.__all__
    assert issubclass(vt.InputError, ValueError)


def test_stars(tmp_path):
    place = {"l": [1, 2], "b": [85, 86], "g": [15, 16]}
    stars = vt.Stars(**place, parallax=[1, -1], parallax_error=[0.1, 0.5])
    assert (len(stars), stars[stars.g > 15.5].parallax.tolist()) == (2, [-1])
    stars.save(path=tmp_path / "stars.parquet")
    loaded = vt.Stars.load(path=str(tmp_path / "stars.parquet"))
    for name in (*place, "parallax", "parallax_error"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(stars, name))
    assert vt.Stars(**place, distance=[1, 2])[:1].distance.tolist() == [1]


def test_footprints():
    assert vt.Footprint.caps(which="both").area == pytest.approx(2 * 313.36, rel=1e-4)
    assert vt.Footprint.caps("south", 70).contains(l=0, b=-71)
    circles = [{"ra": 192.86, "dec": 27.13, "radius": 2}, {"l": 9, "b": -70, "radius": 1}]
    cones = vt.Footprint.cones(circles=circles).masked(circles=[{"l": 0, "b": 90, "radius": 1}])
    assert cones.contains([0, 0, 9], [89.5, 88.5, -70]).tolist() == [False, True, True]
    assert cones.area == pytest.approx(4 * np.pi, rel=1e-3)


def test_selections(tmp_path):
    assert SELECTION(l=[0, 0, 0], b=[90, 90, 90], g=[10, 16, 20]).tolist() == [1, 0.5, 0]
    vt.Selection.from_bins([5, 20], np.arange(12)[:, None] / 12).save(path=tmp_path / "map.h5")
    assert vt.Selection.load(path=tmp_path / "map.h5")(0, 90, 10) == 6 / 12


def test_models():
    class Own(vt.Profile):
        parameters = {"sigma": vt.Uniform(low=0.1, high=2.0)}
        typical = {"sigma": 0.5}

        def log_density(self, z, sigma):
            return -0.5 * (z / sigma) ** 2

    height = vt.Shared("height", vt.LogUniform(low=0.1, high=1))
    flexible = vt.Flexible(
        knots=[2, 5, 9], smoothness=1, share="dwarfs", share_from=5, slope=0.1, bend_5=0
    )
    broken = vt.BrokenPowerLaw(n=2, n_outer=4, r_break=20, width=0.2, R0=8)
    model = vt.Model(
        {
            "a": vt.Component(vt.Exponential(h=height), FIXED, vt.Dirichlet(a=3)),
            "b": vt.Component(profile=vt.Sech2(h=height), luminosity=flexible, w=100),
            "c": vt.Component(vt.PowerLaw(n=vt.Normal(mean=3, sigma=1), R0=8, z_max=160), FIXED),
            "d": vt.Component(broken, FIXED, w=vt.Uniform(1, 9)),
            "e": vt.Component(Own(), FIXED, w=5),
        }
    )
    assert " ".join(model.names) == "a.w c.w c.n d.w e.sigma height dwarfs.bend_9"
    paper = vt.Model.paper()
    assert list(paper.components) == ["thin", "thick", "halo"]
    assert vt.Model(paper.components | {"halo": vt.Component(vt.PowerLaw())}).names == paper.names


def test_simulate_gives_the_same_stars_for_a_seed():
    assert (len(STARS), STARS.g[0]) == (466, pytest.approx(15.586662))
    assert vt.simulate(DISC, THETA, NORTH, parallax_errors=False).parallax is None


@pytest.mark.parametrize("integrator", ["fast", "quadrature", "gauss_hermite"])
def test_likelihoods(integrator):
    options = {"hermite_nodes": 21, "compress": False, "threads": 1, "faint_cut_sigmas": 1}
    like = vt.Likelihood(
        model=DISC, stars=STARS, footprint=NORTH, selection=SELECTION, integrator=integrator,
        **options,
    )  # fmt: skip
    assert like(THETA) == pytest.approx(like.per_star(THETA).sum() - like.expected_count(THETA))
    assert like(theta=THETA) == pytest.approx(2078.81, abs=0.5)
    assert like([THETA, [-1, 0.3]])[1] == -np.inf
    assert like.gradient(THETA).shape == (2,)
    assert vt.Likelihood(DISC, STARS, NORTH).expected_count(THETA) == 1500


@pytest.mark.parametrize(("sampler", "settings"), [("fast", FAST), ("paper", PAPER)])
def test_fits(sampler, settings, tmp_path):
    like = vt.Likelihood(DISC, STARS, NORTH, SELECTION)
    options = {"evidence_draws": 200, "checkpoints": tmp_path, "checkpoint_seconds": 5}
    vt.fit(like=like, seed=2, sampler=sampler, **options, **settings).save(path=tmp_path / "p.nc")
    posterior = vt.Posterior.load(path=tmp_path / "p.nc")
    assert list(posterior.summary()) == ["parameter", "median", "p16", "p84", "ess", "r_hat"]
    assert posterior.names == ["disc.w", "disc.h"]
    assert posterior.chain.shape[1:] == (settings["walkers"], 2)
    assert np.median(posterior.samples, axis=0) == pytest.approx(THETA, rel=0.15)
    promised = "converged warnings ess r_hat autocorrelation_time mode likelihood_error"
    assert {*promised.split(), "log_evidence", "log_evidence_error"} <= posterior.diagnostics.keys()
    assert all(isinstance(warning, str) for warning in posterior.diagnostics["warnings"])
    assert (posterior.provenance["seed"], posterior.provenance["sampler"]["name"]) == (2, sampler)
    assert posterior.provenance["versions"]["vertrace"] == vt.__version__


def test_fit_catalogue(tmp_path):
    STARS.save(tmp_path / "stars.parquet")
    thin = {"luminosity": {"f_G": 0.005, "alpha_1": -0.11, "alpha_2": -0.25}}
    config = {
        "model": {"components": {"thin": thin, "thick": None, "halo": None}},
        "footprint": {"caps": "north"},
        "selection": {"source": "complete", "g_max": 15},
        "inference": {"fast": FAST},
        "plots": {"dpi": 30},
    }
    out = tmp_path / "out"
    posterior = vt.fit_catalogue(
        files=[tmp_path / "stars.parquet"], out=out, config=config, threads=1
    )
    pd.testing.assert_frame_equal(posterior.summary(), pd.read_csv(out / "summary.csv"))
    settings = posterior.provenance["config"]
    assert (settings["selection"]["g_max"], settings["inference"]["walkers"]) == (15, 16)
    assert settings["model"]["components"]["thin"]["profile"]["h"]["high"] == 0.6
