import numpy as np
import pytest
from astropy.table import Table

import vertrace as vt
from vertrace.survey.footprint import MOST_SHAPES


def area_of(radius):
    return 4 * np.pi * np.degrees(np.sin(np.radians(radius) / 2)) ** 2


def circles(per_row, radius):
    """They do not overlap, and some lie across l = 0."""
    longitudes = np.arange(per_row) * 360 / per_row
    return [
        {"l": l, "b": b + l / 200, "radius": radius} for l in longitudes for b in range(-75, -30, 5)
    ]


@pytest.mark.parametrize("radius", [1e-6, 0.3])
def test_many_cones_have_their_area_and_few_points(radius):
    few, many = (vt.Footprint.cones(circles(n, radius)) for n in (3, 100))
    for footprint in (few, many):
        assert footprint.area == pytest.approx(len(footprint.regions) * area_of(radius), rel=1e-3)
    assert len(many.rule.l) < 3 * len(few.rule.l)


@pytest.mark.parametrize(
    "whole",
    [vt.Footprint.caps("south", 30), vt.Footprint.boxes([{"l": [0, 360], "b": [-80, -30]}])],
)
def test_many_masks_take_their_area(whole):
    masks = circles(100, 0.3)
    lost = whole.area - whole.masked(masks).area
    assert lost == pytest.approx(len(masks) * area_of(0.3), rel=1e-4)


def test_too_many_shapes_are_refused():
    with pytest.raises(vt.InputError, match="the limit is 50,000"):
        vt.Footprint(vt.Footprint.caps().regions * MOST_SHAPES)


def test_masks_may_be_a_tables_rows_or_half_the_sky():
    cap, circle = vt.Footprint.caps("north"), {"ra": 198.2, "dec": 18.2, "radius": 0.3}
    assert cap.masked(Table(rows=[circle])) == cap.masked([circle])
    half = cap.masked([{"l": 370, "b": 0, "radius": 90}])
    assert half.area == pytest.approx(cap.area / 2, rel=1e-4)


@pytest.mark.parametrize(
    "text", ["6/461 463 7/1888-1891", "s6/461,463,472 29/", '{"6": [461, 463, 472]}']
)
def test_a_moc_is_read_as_text(tmp_path, text):
    (tmp_path / "moc").write_text(text)
    assert vt.Footprint.moc(tmp_path / "moc") == vt.Footprint.healpix(64, [461, 463, 472])


@pytest.mark.parametrize(
    ("text", "cause"), [("t61/1 s6/461", "sky alone"), ("0/12", "no HEALPix"), ("6/", "empty")]
)
def test_a_bad_moc_as_text_is_refused_for_its_true_cause(tmp_path, text, cause):
    (tmp_path / "moc").write_text(text)
    with pytest.raises(vt.InputError, match=cause):
        vt.Footprint.moc(tmp_path / "moc")
