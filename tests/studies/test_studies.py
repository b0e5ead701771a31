import numpy as np
import pandas as pd
import pytest
from scipy import stats

from support.data import INPUT, NORTH, POLE, scaled
from vertrace.planning import loading, plan
from vertrace.studies import calibration, systematics
from vertrace.survey.spread import Spread


def test_coverage_is_counted_rightly():
    def coverage(width):
        median = np.random.default_rng(1).standard_normal(4000)
        fits = pd.DataFrame({"median": median, "p16": median - width, "p84": median + width})
        fits = fits.assign(rank=stats.norm.cdf(-median / width), mock=fits.index, input=0)
        fits = fits.assign(parameter="h", fit="sf_parallax", converged=True)
        return calibration.coverage_table(fits, "sf_parallax").data.iloc[0].tolist()[1:]

    assert coverage(1) == pytest.approx([4000, 0.68, 0.95, 0], abs=0.04)
    assert coverage(0.5)[1] < 0.45


def test_a_mock_is_covered_and_the_control_is_not():
    quick = {"inference": {"fast": {"starts": 1, "walkers": 32, "min_ess": 150, "max_r_hat": 1.2}}}
    settings = plan.fit_settings(loading.load(quick), "calibration", "fast")
    fits = calibration.fit_mocks(settings, scaled(INPUT, 0.4), POLE, Spread.embedded(), [0], [0])
    worst = calibration.with_pulls(fits).groupby("fit")["pull"].agg(lambda pull: pull.abs().max())
    assert worst["sf_parallax"] < 3.5 < worst["control"]


def versions(**sizes):
    survey, rng = (NORTH, POLE, Spread.embedded()), np.random.default_rng(1)
    sizes = loading.defaults().systematics.replace(**sizes)
    return dict(systematics.versions(scaled(INPUT, 0.2), sizes, survey, rng))


def test_an_effect_of_no_size_gives_the_baseline_itself():
    samples = versions(
        sun_height=0,
        dust={"extinction": 0, "height": 0.1},
        g_error=0,
        zero_point=0,
        turn_off=3.1,
        halo_axis_ratio=1,
    )
    for effect in systematics.EFFECTS.keys() - {"radial"}:
        np.testing.assert_equal(samples[effect].columns(), samples["baseline"].columns())


def test_each_effect_does_what_it_says():
    samples = versions()
    baseline = samples["baseline"]
    assert len(baseline) == pytest.approx(0.2 * 73_146, rel=0.03)
    np.testing.assert_allclose(samples["zero_point"].parallax, baseline.parallax - 0.01)
    for effect in ("sun_height", "dust", "turn_off", "oblate_halo"):
        assert len(samples[effect]) < len(baseline)
        assert np.isin(samples[effect].l, baseline.l).mean() > 0.99  # the same random numbers
    assert np.cos(np.radians(samples["radial"].l)).mean() > 0.05  # more stars towards the centre
    assert abs(np.cos(np.radians(baseline.l)).mean()) < 0.02
    shared = np.isin(samples["g_error"].l, baseline.l), np.isin(baseline.l, samples["g_error"].l)
    noise, g = samples["g_error"].g[shared[0]] - baseline.g[shared[1]], baseline.g[shared[1]]
    assert noise[np.abs(g - 20) < 0.2].std() == pytest.approx(0.006, rel=0.08)
