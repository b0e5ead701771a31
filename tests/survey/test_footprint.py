import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vertrace as vt
from vertrace._util import sky


def cone_area(radius):
    return 2 * np.pi * (1 - np.cos(np.radians(radius))) * np.degrees(1) ** 2


@pytest.mark.parametrize(("which", "count"), [("north", 1), ("south", 1), ("both", 2)])
def test_the_volume_of_caps(which, count):
    expected = count * np.pi / np.tan(np.radians(80)) ** 2
    assert vt.Footprint.caps(which, b_min=80).volume == pytest.approx(expected, rel=1e-9)


@given(st.floats(0, 360), st.floats(60, 90), st.floats(0.05, 5), st.sampled_from([-1, 1]))
def test_the_area_of_a_ring_anywhere(l, b, radius, sign):
    centre = {"l": l, "b": sign * b}
    ring = vt.Footprint.cones([centre | {"radius": radius}]).masked(
        [centre | {"radius": radius / 3}]
    )
    assert ring.area == pytest.approx(cone_area(radius) - cone_area(radius / 3), rel=1e-4)


AWKWARD = vt.Footprint.cones(
    [
        {"l": 359, "b": 70, "radius": 6},
        {"l": 8, "b": 73, "radius": 5},
        {"l": 9, "b": -88, "radius": 4},
    ]
).masked([{"l": 0, "b": 64, "radius": 3}, {"l": 2, "b": 66, "radius": 2}])


def test_overlapping_circles_count_once():
    l, b = sky.pixel_centres(512)  # any even grid will do
    assert AWKWARD.area == pytest.approx(41252.96 * AWKWARD.contains(l, b).mean(), rel=3e-3)


def test_draws_follow_the_volume():
    _, b = AWKWARD.draw(np.random.default_rng(1), 100_000)
    rule, bins = AWKWARD.rule, [-90, 0, 67, 76, 90]  # edges at which rings end

    def p_value(weights):
        expected = np.histogram(rule.b, bins, weights=weights / weights.sum())[0] * len(b)
        return stats.chisquare(np.histogram(b, bins)[0], expected).pvalue

    assert p_value(rule.volume) > 1e-3
    assert p_value(rule.solid_angle) < 1e-9


def test_coordinates_agree_with_astropy():
    point = SkyCoord(205.5, 28.4, unit="deg")
    l, b = sky.to_galactic(205.5, 28.4)
    assert (l, b) == pytest.approx((point.galactic.l.deg, point.galactic.b.deg))
    assert sky.ecliptic_latitude(l, b) == pytest.approx(point.barycentricmeanecliptic.lat.deg)


def test_impossible_footprints_are_refused():
    with pytest.raises(vt.InputError, match="Galactic plane"):
        vt.Footprint.cones([{"l": 0, "b": 5, "radius": 10}])
    with pytest.raises(vt.InputError, match="cover the whole"):
        _ = vt.Footprint.caps("north").masked([{"l": 0, "b": 90, "radius": 11}]).area
    with pytest.raises(vt.InputError, match="within ±360° and ±90°"):
        vt.Footprint.cones([{"l": 0, "b": 92, "radius": 1}])


def test_many_masks_take_their_area_and_are_worked_out_once():
    l, b = np.meshgrid(np.arange(0, 360, 18), 41 + 4.1 * np.arange(10))
    masks = [{"l": x, "b": y + x / 99, "radius": 0.3} for x, y in zip(l.flat, b.flat, strict=True)]
    first, second = (vt.Footprint.caps("north", 30).masked(masks) for _ in range(2))
    assert cone_area(60) - first.area == pytest.approx(200 * cone_area(0.3), rel=1e-3)
    assert first.rule is second.rule


def test_a_footprint_takes_quantities_and_coordinates():
    centre = SkyCoord(205.5, 28.4, unit="deg")
    cone = vt.Footprint.cones([{"coords": centre, "radius": 30 * u.arcmin}])
    assert cone.area == pytest.approx(cone_area(0.5), rel=1e-4)
    assert cone.contains(centre)
    assert vt.Footprint.caps("north", 1 * u.rad).lowest_latitude == pytest.approx(57.29578)
