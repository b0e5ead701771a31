import numpy as np
import pytest
from scipy import stats

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, POLE, mock, mock_likelihood, mode_of, scaled, subsample
from vertrace.paper.counts import counts_by_g
from vertrace.results.goodness import POOR_FIT, compare_with_data
from vertrace.studies.galaxy import WIDE, galaxy, truth


def p_values(like, theta):
    return compare_with_data(like.product, theta).scores().set_index("check")["p_value"]


@pytest.mark.xdist_group("mock")
@pytest.mark.parametrize("which", [0, 1])
def test_the_true_model_passes_and_a_wrong_one_fails(which):
    assert p_values(mock_likelihood(which), INPUT).min() > 1e-3
    wrong = np.where(np.array(MODEL.names) == "thin.h", 0.22, INPUT)
    assert p_values(mock_likelihood(which), wrong)["G and parallax"] < 1e-6


@pytest.mark.parametrize(
    "height", [vt.Uniform(0.1, 0.6), 0.5, vt.Normal(0.5, 0.005)], ids=["free", "fixed", "pinned"]
)
def test_the_step_towards_the_data_hides_neither_a_wrong_value_nor_a_wrong_prior(height):
    fixed = vt.FourPiece(f_G=0.005)
    true, fitted = (
        vt.Model({"disc": vt.Component(vt.Exponential(h=h), fixed)}) for h in (0.3, height)
    )
    like = vt.Likelihood(fitted, vt.simulate(true, [3000, -0.11, -0.25], BOTH, POLE), BOTH, POLE)
    worst = compare_with_data(like.product, mode_of(like)[0]).scores()["p_value"].min()
    assert worst > 1e-3 if isinstance(height, vt.Uniform) else worst < 1e-6


def test_a_fitted_model_in_three_dimensions_passes_and_one_without_its_thick_disc_does_not():
    survey = WIDE, subsample(1e-3)
    stars = vt.simulate(galaxy(), truth(galaxy()), *survey, dust="embedded")

    def worst(model):
        like = vt.Likelihood(model, stars, *survey, dust="embedded")
        return (
            compare_with_data(like.product, mode_of(like, truth(model))[0])
            .scores()["p_value"]
            .min()
        )

    whole = galaxy()
    parts = {name: whole.components[name] for name in ("thin", "halo")}
    wrong = vt.Model(parts, sun=whole.sun, parallax=whole.parallax, quasars=whole.quasars)
    assert worst(wrong) < POOR_FIT < worst(whole)


@pytest.mark.xdist_group("mock")
def test_a_gradient_on_the_sky_is_found():
    stars = mock()[1]
    keep = np.random.default_rng(1).random(len(stars)) < np.where(stars.l < 90, 0.85, 1)
    assert p_values(vt.Likelihood(MODEL, stars[keep], BOTH, POLE), INPUT)["sky"] < 1e-6


def test_counts_by_magnitude_add_up():
    like = vt.Likelihood(MODEL, mock(0.03)[0], BOTH, POLE)
    counts = counts_by_g(like, INPUT, np.arange(4, 23.0), selected=True)
    assert counts.sum() == pytest.approx(73_145.828, rel=3e-4)
    thin = counts_by_g(like, INPUT, np.arange(0, 33.0), selected=False)[0, 0]
    assert thin.sum() == pytest.approx(12_000, rel=3e-4)


@pytest.mark.slow
def test_p_is_uniform_at_the_fitted_mode_of_270_stars():
    p_values, naive = [], []
    for seed in range(200):
        stars = vt.simulate(MODEL, scaled(INPUT, 0.0037), BOTH, POLE, seed=seed)
        like = vt.Likelihood(MODEL, stars, BOTH, POLE, threads=1)
        goodness = compare_with_data(like.product, mode_of(like)[0])
        row = goodness.scores().set_index("check").loc["G and parallax"]
        bins = np.isfinite(goodness.checks["G and parallax"].residual).sum()
        p_values.append(row["p_value"])
        naive.append(stats.chi2.sf(row["chi_squared"], max(bins - len(MODEL.names), 1)))
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert stats.kstest(naive, "uniform").pvalue < 1e-4  # a whole degree for each parameter
