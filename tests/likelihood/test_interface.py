import astropy.units as u
import numpy as np
import pytest

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, OTHER, POLE, mock


def test_shapes_and_order():
    stars = mock(0.03)[1]
    like = vt.Likelihood(MODEL, stars, footprint=BOTH, selection=POLE)
    assert np.shape(like(INPUT)) == np.shape(like.expected_count(list(INPUT))) == ()
    np.testing.assert_allclose(like([INPUT, OTHER]), [like(INPUT), like(OTHER)], rtol=1e-12)
    backwards = vt.Likelihood(MODEL, stars[::-1], BOTH, POLE)
    np.testing.assert_allclose(backwards.per_star(INPUT)[::-1], like.per_star(INPUT), rtol=1e-12)
    with pytest.raises(vt.InputError, match="11 parameters"):
        like(INPUT[:-1])


def test_a_complete_sample_expects_the_sum_of_the_weights():
    assert vt.Likelihood(MODEL, mock(0.03)[0], BOTH, None).expected_count(INPUT) == 1e6


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize(("index", "value"), [(0, -5), (1, -0.3), (2, 1.5), (7, 2.5), (9, 0.1)])
def test_impossible_parameters_have_no_likelihood(which, index, value):
    theta = INPUT.copy()
    theta[index] = value
    values = vt.Likelihood(MODEL, mock(0.03)[which], BOTH, POLE)([theta, INPUT])
    assert values[0] == -np.inf
    assert np.isfinite(values[1])


def test_threads_do_not_change_a_single_bit():
    thetas = INPUT * np.random.default_rng(1).normal(1, 0.01, (70, 11))
    one, two = (vt.Likelihood(MODEL, mock(0.15)[1], BOTH, POLE, threads=n)(thetas) for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_faint_cut_removes_as_many_stars_as_are_expected():
    stars = mock()[1]
    lost = stars.parallax - stars.parallax_error > 10 ** ((22 - stars.g) / 5)
    plain, cut = (
        vt.Likelihood(MODEL, stars[~lost], BOTH, POLE, faint_cut_sigmas=k) for k in (None, 1)
    )
    expected = plain.expected_count(INPUT) - cut.expected_count(INPUT)
    assert abs(lost.sum() - expected) < 3 * np.sqrt(expected)
    assert lost.sum() > 10 * np.sqrt(expected)  # so expecting none would fail


def test_stars_take_units_and_refuse_nonsense():
    place = {"l": [0, 1], "b": [85, 86], "g": [15, 16]}
    np.testing.assert_allclose(vt.Stars(**place, distance=[500, 20] * u.pc).distance, [0.5, 0.02])
    for rest, message in (
        ({"parallax": [1, 2]}, "either parallax and parallax_error"),
        ({"parallax": [1, 2], "parallax_error": [0.1, 0]}, "not positive, the first at index 1"),
        ({"distance": np.ma.array([1, 2], mask=[1, 0])}, "first at index 0"),
        ({"distance": [1]}, "shape"),
    ):
        with pytest.raises(vt.InputError, match=message):
            vt.Stars(**place, **rest)
