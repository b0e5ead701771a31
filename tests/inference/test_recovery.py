"""Fits recover their inputs, and a fit that is told the wrong survey does not."""

import numpy as np
import pytest

import vertrace as vt
from support.data import INPUT, MODEL, NORTH, POLE, pulls, quick_fit, scaled
from vertrace._util import sky

THETA = scaled(INPUT, 1.5)


@pytest.mark.slow
def test_a_selection_that_varies_strongly_across_the_sky():
    ra, dec = sky.pixel_centres()
    edges = np.arange(5, 21.01, 0.2)
    depth = np.where(dec > 29, 21, 17) + np.sin(np.radians(20 * ra))
    table = 0.9 / (1 + np.exp((edges[:-1] - depth[:, None]) / 0.3))
    selection = vt.Selection.from_bins(edges, table)
    stars = vt.simulate(MODEL, THETA, NORTH, selection)
    assert pulls(quick_fit(vt.Likelihood(MODEL, stars, NORTH, selection)), THETA).max() < 3.5
    averaged = vt.Selection.from_bins(edges, table.mean(axis=0))
    assert pulls(quick_fit(vt.Likelihood(MODEL, stars, NORTH, averaged)), THETA).max() > 3.5


@pytest.mark.slow
def test_cones_and_masks():
    cones = vt.Footprint.cones(
        [{"l": 40, "b": 65, "radius": 4}, {"ra": 13, "dec": -27, "radius": 3}]
    )
    holes = cones.masked([{"l": 42, "b": 67, "radius": 3}, {"ra": 13, "dec": -27, "radius": 2}])
    # Drawn in the whole cones and then cut, so the truth comes from counting and not from `volume`.
    drawn = vt.simulate(MODEL, THETA, cones, POLE)
    stars = drawn[holes.contains(drawn.l, drawn.b)]
    share = holes.contains(*cones.draw(np.random.default_rng(1), 10**6)).mean()
    posterior = quick_fit(vt.Likelihood(MODEL, stars, holes, POLE))
    assert pulls(posterior, scaled(THETA, share)).max() < 3.5
    assert pulls(posterior, THETA).max() > 3.5
    assert holes.volume / cones.volume == pytest.approx(share, rel=3e-3)
