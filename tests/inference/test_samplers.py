import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats

import vertrace as vt
from support.data import BOTH, MODEL, NORTH, POLE, mock
from vertrace.fitting import prior_checks, schemes
from vertrace.inference.evidence import log_evidence
from vertrace.inference.laplace import largest_k, smoothed_weights
from vertrace.inference.student import Mixture
from vertrace.results.fit_summary import diagnostics_text


@pytest.fixture(scope="module")
def solvable():
    """Eight stars of one disc, so few that the posterior is skewed and meets its prior's edge."""
    fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    model = vt.Model({"disc": vt.Component(vt.Exponential(h=vt.Uniform(0.5, 3)), fixed)})
    stars = vt.simulate(model, [100, 0.55], NORTH, parallax_errors=False)[:8]
    like = vt.Likelihood(model, stars, NORTH)
    # w is Gamma(N), and h has the density h^(−3N) exp(−Σz / h).
    h = np.linspace(0.5, 3, 20_001)
    log_shape = -24 * np.log(h) - np.sum(stars.distance * stars.sin_b) / h
    cumulative = integrate.cumulative_trapezoid(np.exp(log_shape - log_shape[0]), h, initial=0)
    constant = like.per_star([1, h[0]]).sum()
    evidence = constant + np.log(cumulative[-1] / 2.5) + special.gammaln(8) - np.log(60)
    return like, lambda x: np.interp(x, h, cumulative / cumulative[-1]), evidence


@pytest.mark.slow
def test_the_papers_chain_runs_on_to_min_ess_unless_it_has_another_length(solvable):
    settings = {"sampler": "paper", "walkers": 8, "burn_in": 4800, "starts": 1, "evidence_draws": 0}
    exact = vt.fit(solvable[0], 1, steps=4999, min_ess=200, **settings).diagnostics
    longer = vt.fit(solvable[0], 1, min_ess=200, **settings).diagnostics
    assert (exact["steps"], exact["converged"]) == (4999, False)
    assert 5000 < longer["steps"] < 10_000
    assert min(longer["ess"]) >= 200


@pytest.mark.parametrize(
    "settings",
    [{"min_ess": 3000}, {"sampler": "paper", "steps": 2500, "burn_in": 400, "starts": 2}],
    ids=["fast", "paper"],
)
def test_a_skewed_posterior_and_its_evidence_match_the_known_answer(solvable, settings):
    like, height_cdf, evidence = solvable
    posterior = vt.fit(like, 1, **settings)
    report, levels = posterior.diagnostics, np.array([0.025, 0.16, 0.5, 0.84, 0.975])
    allowed = 4 * np.sqrt(levels * (1 - levels) / min(report["ess"]))
    w, h = np.quantile(posterior.samples, levels, axis=0).T
    assert np.all(np.abs(stats.gamma.cdf(w, 8) - levels) < allowed)
    assert np.all(np.abs(height_cdf(h) - levels) < allowed)
    assert np.any(np.abs(stats.gamma.cdf(w, 9) - levels) > allowed)  # a missing Jacobian
    assert report["converged"]
    assert min(report["ess"]) >= settings.get("min_ess", 400)
    assert abs(report["log_evidence"] - evidence) < min(0.1, 4 * report["log_evidence_error"])
    assert any("disc.h presses on its prior's edge at 0.5" in w for w in report["warnings"])


def test_the_impossible_part_of_a_prior_does_not_count_against_a_model():
    def halo(lowest_n):
        fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
        return vt.Model({"halo": vt.Component(vt.PowerLaw(n=vt.Uniform(lowest_n, 5)), fixed)})

    stars = vt.simulate(halo(3), [500, 4], NORTH, parallax_errors=False)
    whole, half, narrower = (
        vt.fit(vt.Likelihood(halo(lowest_n), stars, NORTH), starts=1).diagnostics["log_evidence"]
        for lowest_n in (3, 1, 3.5)
    )
    assert half == pytest.approx(whole, abs=0.1)
    assert narrower == pytest.approx(whole + np.log(2 / 1.5), abs=0.1)  # a possible part does count
    assert prior_checks.log_possible_share(MODEL, np.random.default_rng(1)) == (0, 0)


def test_the_evidence_of_a_curved_density_in_eleven_dimensions():
    def log_density(x):
        bent = x - 0.5 * np.eye(11)[1] * x[:, :1] ** 2
        return 123.4 + stats.norm.logpdf(bent).sum(axis=1)

    rng = np.random.default_rng(1)
    draws = rng.standard_normal((200, 40, 11))
    draws[..., 1] += 0.5 * draws[..., 0] ** 2
    values = log_density(draws.reshape(-1, 11)).reshape(200, 40)
    estimate, error = log_evidence(log_density, draws, values, Mixture.fitted_to, rng, 5000)
    assert abs(estimate - 123.4) < min(0.1, 4 * error)
    assert (
        abs(log_evidence(log_density, 0.5 * draws, values, Mixture.fitted_to, rng, 5000)[0] - 123.4)
        > 0.1
    )


@pytest.fixture(scope="module")
def short():
    like = vt.Likelihood(MODEL, mock(0.01)[1], BOTH, POLE)
    return like, {"sampler": "paper", "starts": 1, "steps": 30, "burn_in": 6, "thin_by": 3}


def test_the_seed_decides_the_chain_and_a_short_one_says_so(short):
    like, settings = short
    first, again, other = (vt.fit(like, seed, **settings) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.chain, again.chain)
    assert not np.array_equal(first.chain, other.chain)
    assert first.chain.shape == (8, 44, 11)
    assert not first.diagnostics["converged"]
    text = " ".join(first.diagnostics["warnings"])
    assert all(part in text for part in ("NOT CONVERGED", "effective sample", "still spreading"))


def test_arviz_opens_a_stored_posterior(short, tmp_path):
    posterior = vt.fit(short[0], 3, **short[1])
    posterior.save(tmp_path / "posterior.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    np.testing.assert_array_equal(opened.posterior["halo.n"], posterior.chain[..., 7].T)
    assert '"seed": 3' in opened.posterior.attrs["provenance"]
    loaded = vt.Posterior.load(tmp_path / "posterior.nc")
    assert loaded.summary().equals(posterior.summary())
    assert loaded.provenance["versions"]["vertrace"] == vt.__version__
    assert {"emcee", "mici", "numba", "arviz-stats"} < loaded.provenance["versions"].keys()


def test_a_posterior_far_from_its_edges_raises_no_note():
    x = np.random.default_rng(1).normal(-1, 0.1, (100, 10, 11))
    assert prior_checks.pressed_edges(MODEL, x) == []
    x[..., 9] = 3 - np.abs(x[..., 9] + 1)
    assert "alpha_1 presses" in prior_checks.pressed_edges(MODEL, x)[0].message
    x[..., 1] = np.random.default_rng(1).logistic(size=(100, 10))
    assert "thin.h presses on both edges" in prior_checks.pressed_edges(MODEL, x)[0].message


@pytest.mark.parametrize(
    ("star", "message"),
    [
        ({"b": [75], "g": [15], "distance": [1]}, "outside the footprint"),
        ({"b": [85], "g": [25], "distance": [1]}, "selection is zero"),
        ({"b": [85], "g": [20], "distance": [0.1]}, "M_G > 12"),
        ({"b": [85], "g": [15], "distance": [3]}, "z_max of 2 kpc"),
        ({"b": [85], "g": [15], "parallax": [0.1], "parallax_error": [0.02]}, "z_max of 2 kpc"),
    ],
)
def test_a_star_that_cannot_be_in_the_sample_is_explained(star, message):
    model = vt.Model({"disc": vt.Component(vt.Exponential(z_max=2))})
    with pytest.raises(vt.InputError, match=f"1 of the 1 stars .*{message}"):
        vt.fit(vt.Likelihood(model, vt.Stars(l=[0], **star), NORTH, POLE))


@pytest.mark.slow
def test_nuts_matches_the_known_answer(solvable, monkeypatch):
    monkeypatch.setattr(schemes, "MANY_PARAMETERS", 1)
    test_a_skewed_posterior_and_its_evidence_match_the_known_answer(solvable, {"min_ess": 1500})


@pytest.mark.slow
def test_laplace_says_when_it_can_be_trusted_and_then_agrees_with_the_chains(monkeypatch):
    fixed = {"alpha_1": -0.11, "f_G": 0.005}
    model = vt.Model({"disc": vt.Component(vt.Sech2(), vt.FourPiece(**fixed))})
    like = vt.Likelihood(model, vt.simulate(model, [8000, 0.3, -0.25], NORTH, POLE), NORTH, POLE)
    fits = [vt.fit(like, starts=1), vt.fit(like, sampler="laplace", draws=2000)]
    monkeypatch.setattr(schemes, "MANY_PARAMETERS", 1)
    fits.append(vt.fit(like, starts=1))
    assert [fit.chain.shape[1] for fit in fits] == [64, 4, 4]
    for other in fits[1:]:
        assert other.diagnostics["converged"]
        levels = [np.percentile(fit.samples, [16, 50, 84], axis=0) for fit in (fits[0], other)]
        assert np.abs((levels[0] - levels[1]) / other.samples.std(axis=0)).max() < 0.25
        evidence = [fit.diagnostics["log_evidence"] for fit in (fits[0], other)]
        assert evidence[0] == pytest.approx(evidence[1], abs=0.1)


def test_a_first_look_reports_nothing_that_it_did_not_measure():
    loose = vt.fit(vt.Likelihood(MODEL, mock(0.004)[1], BOTH, POLE), sampler="laplace", starts=1)
    report = loose.diagnostics
    assert not report["converged"]
    assert "first look: the posterior is not close to the Gaussian" in report["warnings"][0]
    unknown = ["acceptance", "r_hat", "autocorrelation_time", "log_evidence", "log_evidence_error"]
    assert np.isnan(np.hstack([report[key] for key in unknown])).all()
    loose.provenance["selection"] = "embedded"
    text = diagnostics_text(loose)
    assert text.count("not applicable") == 2 * len(MODEL.names)
    assert "First look" in text and "withheld" in text and "a first look" in repr(loose)
    assert "NOT CONVERGED" not in text and "nan" not in text


@pytest.mark.parametrize(("width", "sound"), [(0.9, True), (4, False)])
def test_importance_weights_find_a_shifted_mean_and_know_when_they_cannot(width, sound):
    x = np.random.default_rng(1).standard_normal(4000)
    weights, k = smoothed_weights(stats.norm.logpdf(x, 0.5, width) - stats.norm.logpdf(x))
    assert (k < 0.7) == sound
    assert not sound or weights @ x == pytest.approx(0.5, abs=0.05)


def test_the_limit_on_k_follows_the_number_of_draws():
    assert [largest_k(size) for size in (100, 1000, 10_000)] == pytest.approx([1 / 2, 2 / 3, 0.7])


@pytest.mark.parametrize(("dividing", "warns"), [(None, True), (0.5, False)])
def test_two_like_components_are_two_modes(dividing, warns):
    fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    heights = vt.Uniform(0.1, dividing or 2), vt.Uniform(dividing or 0.1, 2)
    model = vt.Model(
        {n: vt.Component(vt.Exponential(h=h), fixed) for n, h in zip("ab", heights, strict=True)}
    )
    stars = vt.simulate(model, [2000, 0.2, 2000, 1], NORTH, parallax_errors=False)
    posterior = vt.fit(vt.Likelihood(model, stars, NORTH), starts=2, min_ess=200, max_r_hat=1.2)
    assert any("several modes" in w for w in posterior.diagnostics["warnings"]) == warns
    assert posterior.diagnostics["converged"] != warns
