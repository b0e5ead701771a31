"""reference_log_density.csv holds brute-force values, good to 1e-8, for the north cap."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, NORTH, OTHER, POLE, mock, mock_likelihood, scaled
from vertrace.likelihood.vertical import interpolated

REFERENCE = pd.read_csv(Path(__file__).with_name("reference_log_density.csv"))
THETAS = np.array([INPUT, OTHER])


def reference_likelihood(*columns, **options):
    stars = vt.Stars(
        l=0 * REFERENCE["b"], **{name: REFERENCE[name] for name in ("b", "g", *columns)}
    )
    return vt.Likelihood(MODEL, stars, footprint=NORTH, selection=POLE, **options)


def test_exact_distances_match_the_reference():
    expected = REFERENCE[["exact_input", "exact_other"]].T
    np.testing.assert_allclose(
        reference_likelihood("distance").per_star(THETAS), expected, atol=1e-7
    )


@pytest.mark.parametrize(
    ("integrator", "tolerance"), [("fast", 1e-6), ("quadrature", 1e-7), ("gauss_hermite", 0.02)]
)
def test_parallaxes_match_the_reference(integrator, tolerance):
    like = reference_likelihood("parallax", "parallax_error", integrator=integrator)
    expected = REFERENCE[["observed_input", "observed_other"]].T
    np.testing.assert_allclose(like.per_star(THETAS), expected, rtol=0, atol=tolerance)
    np.testing.assert_allclose(like.expected_count(THETAS), [73_145.828, 594_596.79], rtol=2e-8)
    assert like(INPUT) == pytest.approx(like.per_star(INPUT).sum() - like.expected_count(INPUT))


def test_gauss_hermite_converges_with_more_nodes():
    like = reference_likelihood(
        "parallax", "parallax_error", integrator="gauss_hermite", hermite_nodes=80
    )
    np.testing.assert_allclose(like.per_star(INPUT), REFERENCE["observed_input"], rtol=0, atol=2e-3)


@given(st.floats(5, 21.5), st.floats(-2.3, 0.3), st.floats(-6, 5), st.floats(0, 1))
def test_any_star_matches_adaptive_quadrature(g, log_error, noise, depth):
    error, limit = 10**log_error, 10 ** ((22 - g) / 5)
    parallax = limit * depth**4 + noise * error
    galaxy = MODEL.at(INPUT)

    def integrand(true):
        density = galaxy.log_density(-np.log([true]), np.array([g - 10 + 5 * np.log10(true)]))
        return np.exp(density[0, 0] - 0.5 * ((true - parallax) / error) ** 2) / true

    kinks = 10 ** ((np.array([-20, -10, -3, 3.1, 7, 9]) + 10 - g) / 5)
    breaks = np.unique(np.clip([0, limit, *kinks, *(parallax + error * np.r_[-12:13:4])], 0, limit))
    total = sum(
        integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-7)[0] for ends in pairwise(breaks)
    )
    expected = np.log(total * stats.norm.pdf(0, scale=error) / NORTH.volume)
    star = vt.Stars(l=[0], b=[90], g=[g], parallax=[parallax], parallax_error=[error])
    assert vt.Likelihood(MODEL, star, NORTH).per_star(INPUT)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.xdist_group("mock")
@pytest.mark.parametrize("which", [0, 1], ids=["exact", "parallaxes"])
def test_the_sum_over_the_papers_mock_matches_direct_quadrature(which):
    like = mock_likelihood(which)
    assert abs(len(like.stars) - 73_132) < 1000
    assert abs(like.method.error_at(INPUT)) < 0.005
    # Far from the mode too, and at parameters that the weighted subset has not seen.
    thetas = np.vstack(
        [OTHER, MODEL.prior.to_natural(like.method.plausible(np.random.default_rng(7), 20))]
    )
    every_star = like.per_star(thetas).sum(axis=1) - like.expected_count(thetas)
    np.testing.assert_allclose(like(thetas), every_star, rtol=0, atol=0.05)


def test_the_priors_corners_are_right_too():
    fast = reference_likelihood("parallax", "parallax_error")
    direct = reference_likelihood("parallax", "parallax_error", integrator="quadrature")
    thetas = MODEL.prior.to_natural(MODEL.prior.draw(np.random.default_rng(1), 200))
    np.testing.assert_allclose(fast.per_star(thetas), direct.per_star(thetas), rtol=0, atol=0.01)
    np.testing.assert_allclose(
        fast.expected_count(thetas), direct.expected_count(thetas), rtol=1e-4
    )


def test_steep_flexible_functions_are_right_and_seldom_need_quadrature(monkeypatch):
    model = vt.Model({"halo": vt.Component(vt.PowerLaw(), vt.Flexible())})
    fast, direct = (
        vt.Likelihood(model, mock(0.002)[1], BOTH, POLE, integrator=name)
        for name in ("fast", "quadrature")
    )
    thetas = model.prior.to_natural(model.prior.draw(np.random.default_rng(1), 60))
    steep = np.abs(model.at(thetas).slope).max(axis=(1, 2)) / interpolated.steepest_slope(model)
    assert np.mean(steep > 2) > 0.2
    np.testing.assert_allclose(fast.per_star(thetas), direct.per_star(thetas), rtol=0, atol=1e-3)
    monkeypatch.delattr(interpolated, "DirectQuadrature")
    assert np.isfinite(fast.per_star(thetas[steep < 3])).all()


def test_the_gradient_in_the_weights_has_its_closed_form():
    like = vt.Likelihood(MODEL, mock(0.03)[1], BOTH, POLE)
    weights = [0, 3, 6]
    total = like.gradient(OTHER)[weights] @ OTHER[weights]
    assert total == pytest.approx(len(like.stars) - like.expected_count(OTHER), rel=1e-7)


@pytest.mark.parametrize("exact", [False, True])
def test_the_samplers_own_subset_is_right_near_the_mode_and_gives_way_far_from_it(exact):
    like, rng = vt.Likelihood(MODEL, mock(0.1)[not exact], BOTH, POLE), np.random.default_rng(1)
    centre, widths = MODEL.prior.to_fitted(scaled(INPUT, 0.1)), np.full(len(INPUT), 0.05)
    near, far = (
        MODEL.prior.to_natural(centre + sigmas * widths * rng.normal(size=(20, len(centre))))
        for sigmas in (1.5, 15)
    )
    with like.method.sampling(centre, widths) as evaluate:
        assert 0 < np.abs(evaluate(near) - like(near)).max() < 0.01
        np.testing.assert_allclose(evaluate(far), like(far), rtol=0, atol=1e-6)
