import numpy as np
import pytest
from scipy import stats

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, POLE, mock, scaled
from vertrace.inference.climb import climb_from
from vertrace.inference.smooth import Smooth
from vertrace.results.goodness import compare_with_data
from vertrace.results.predictive import counts_by_g


def p_values(stars, theta):
    like = vt.Likelihood(MODEL, stars, BOTH, POLE)
    return compare_with_data(like, theta).scores().set_index("check")["p_value"]


@pytest.mark.parametrize("which", [0, 1])
def test_the_true_model_passes_and_a_wrong_one_fails(which):
    assert p_values(mock()[which], INPUT).min() > 1e-3
    wrong = np.where(np.array(MODEL.names) == "thin.h", 0.22, INPUT)
    assert p_values(mock()[which], wrong)["G and parallax"] < 1e-6


def test_a_gradient_on_the_sky_is_found():
    stars = mock()[1]
    keep = np.random.default_rng(1).random(len(stars)) < np.where(stars.l < 90, 0.85, 1)
    assert p_values(stars[keep], INPUT)["sky"] < 1e-6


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
        mode = climb_from(Smooth(like), like.plausible(np.random.default_rng(0), 1))
        goodness = compare_with_data(like, MODEL.to_natural(mode.x))
        row = goodness.scores().set_index("check").loc["G and parallax"]
        bins = np.isfinite(goodness.checks["G and parallax"].residual).sum()
        p_values.append(row["p_value"])
        naive.append(stats.chi2.sf(row["chi_squared"], max(bins - len(MODEL.names), 1)))
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert stats.kstest(naive, "uniform").pvalue < 1e-4  # a whole degree for each parameter
