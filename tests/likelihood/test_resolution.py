"""A density with a feature far smaller than the cells."""

import numpy as np
import pytest

import vertrace as vt
from support.data import BOTH, MODEL, POLE, mock


class Cloud(vt.Density):
    """About 6° wide, at 5 kpc."""

    def log_density(self, x, y, z):
        return -((x + 6.2) ** 2 + (y - 1.5) ** 2 + (z - 4.3) ** 2) / (2 * 0.25**2)


FIXED = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
CLOUDY = vt.Model(
    {
        "halo": vt.Component(vt.Spheroid(n=3, q=0.7), FIXED, density=vt.LogUniform(1e-6, 1e-2)),
        "cloud": vt.Component(Cloud(), FIXED, w=vt.LogUniform(1e3, 1e9)),
    }
)
SURVEY = (
    vt.Footprint.boxes([{"l": [0, 90], "b": [30, 90]}]),
    vt.Selection.from_bins([17, 20], [0.01]),
)


@pytest.mark.slow
def test_a_fit_points_to_the_resolution_that_counts_a_small_cloud():
    theta = np.array([1e-4, 1e7])
    stars = vt.simulate(CLOUDY, theta, *SURVEY)

    def fitted(resolution):
        like = vt.Likelihood(CLOUDY, stars, *SURVEY, resolution=resolution)
        found = vt.fit(like, sampler="laplace", starts=1, draws=200, evidence_draws=0)
        advice = [w for w in found.diagnostics["warnings"] if "likelihood.resolution" in w]
        return np.abs(found.mode - theta) / found.samples.std(axis=0), advice

    miss, advice = fitted(1)
    assert miss.max() > 5 and advice
    miss, advice = fitted(6)
    assert miss.max() < 3.5 and not advice


def test_it_makes_cells_and_shells_finer_and_is_refused_where_there_are_none():
    stars = vt.Stars(l=[10], b=[50], g=[18], distance=[3])
    coarse, fine = (vt.Likelihood(CLOUDY, stars, *SURVEY, resolution=r) for r in (1, 2.5))
    grids = coarse.method.bins.shells.grid, fine.method.bins.shells.grid
    assert len(grids[1].cells) > 4 * len(grids[0].cells)
    assert np.diff(grids[1].modulus) == pytest.approx(np.diff(grids[0].modulus)[0] / 2.5)
    assert coarse.fingerprint() != fine.fingerprint()
    with pytest.raises(vt.InputError, match=r"resolution is 0\.5, but must be at least 1"):
        vt.Likelihood(CLOUDY, stars, *SURVEY, resolution=0.5)
    with pytest.raises(vt.InputError, match="plane-parallel model does without"):
        vt.Likelihood(MODEL, mock(0.004)[0], BOTH, POLE, resolution=2)
