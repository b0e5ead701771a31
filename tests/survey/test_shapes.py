import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy_healpix import HEALPix
from hypothesis import assume, given
from hypothesis import strategies as st
from mocpy import MOC
from scipy import stats

import vertrace as vt
from support.data import MODEL, OTHER, POLE, mode_of, scaled, subsample
from vertrace._util import sky
from vertrace.planning import loading
from vertrace.studies import galaxy
from vertrace.survey.cells import cells_of

PER_SR = np.degrees(1) ** 2
BOX = {"ra": [350, 20], "dec": [-40, -10]}
MASK = {"ra": 5, "dec": -25, "radius": 3}
MASK_AREA = 2 * np.pi * (1 - np.cos(np.radians(3))) * PER_SR


def box_area(width, south, north):
    return np.radians(width) * np.ptp(np.sin(np.radians([south, north]))) * PER_SR


def scattered(level, count, b_min=35):
    _, b = sky.to_galactic(*sky.pixel_centres(2**level))
    return np.random.default_rng(1).choice(np.flatnonzero(np.abs(b) > b_min), count, replace=False)


def moc_file(path, pixels, level, **options):
    moc = MOC.from_healpix_cells(pixels.astype(np.uint64), np.uint8(level), level)
    moc.save(path, **options)
    return path


def configured(**footprint):
    return vt.Footprint.from_config(loading.load({"footprint": footprint}).footprint)


@given(st.floats(150, 220), st.floats(0.01, 40), st.floats(-10, 45), st.floats(0.01, 30))
def test_the_area_of_a_box_in_icrs(west, width, south, height):
    box = vt.Footprint.boxes([{"ra": [west, west + width], "dec": [south, south + height]}])
    assume(box.lowest_latitude > 5)
    assert box.area == pytest.approx(box_area(width, south, south + height), rel=1e-6)


@pytest.mark.parametrize(
    ("box", "area"),
    [
        (BOX, box_area(30, -40, -10)),
        ({"l": [0, 90], "b": [30, 60]}, box_area(90, 30, 60)),
        ({"l": [90, 0], "b": [-90, -60]}, box_area(270, 60, 90)),
        ({"l": [-180, 180], "b": [30, 40]}, box_area(360, 30, 40)),
        ({"ra": [0, 24] * u.hourangle, "dec": [80 * u.deg, 90]}, box_area(360, 80, 90)),
    ],
)
def test_a_box_runs_east_from_its_first_longitude(box, area):
    assert vt.Footprint.boxes([box]).area == pytest.approx(area, rel=1e-7)


def test_boxes_hold_what_the_query_would_return():
    ra, dec = np.random.default_rng(1).uniform([-30, -50], [40, 0], (5000, 2)).T
    inside = (ra > -10) & (ra < 20) & (dec > -40) & (dec < -10)
    assert np.array_equal(configured(boxes=[BOX]).contains(SkyCoord(ra, dec, unit="deg")), inside)


@pytest.mark.parametrize("order", ["nested", "ring"])
@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_pixels_hold_their_own_points_and_have_their_exact_area(order, frame):
    healpix, rng = HEALPix(16, order), np.random.default_rng(1)
    points = SkyCoord(*rng.uniform([0, 50], [360, 90], (3000, 2)).T, unit="deg", frame="galactic")
    own = points.transform_to(frame).spherical
    pixel = healpix.lonlat_to_healpix(own.lon, own.lat)
    chosen = np.unique(pixel)[::3]
    footprint = vt.Footprint.healpix(16, chosen, order, frame)
    assert np.array_equal(footprint.contains(points), np.isin(pixel, chosen))
    assert footprint.area == pytest.approx(
        len(chosen) * healpix.pixel_area.value * PER_SR, rel=1e-12
    )
    keys = {"nside": 16, "pixels": chosen, "order": order, "frame": frame}
    assert configured(healpix=keys) == footprint


@pytest.mark.parametrize("old_layout", [False, True])
def test_a_moc_of_many_levels_is_read_as_mocpy_wrote_it(tmp_path, old_layout):
    moc = MOC.from_cone(5 * u.deg, -25 * u.deg, radius=8 * u.deg, max_depth=11)
    moc.save(tmp_path / "survey.fits", v1_compatible=old_layout)
    footprint = configured(moc=tmp_path / "survey.fits")
    ra, dec = np.random.default_rng(1).uniform([-5, -35], [15, -15], (5000, 2)).T * u.deg
    assert np.array_equal(footprint.contains(SkyCoord(ra, dec)), moc.contains_lonlat(ra, dec))
    assert footprint.area == pytest.approx(moc.sky_fraction * 4 * np.pi * PER_SR, rel=1e-10)
    assert footprint.area - footprint.masked([MASK]).area == pytest.approx(MASK_AREA, rel=1e-4)


def test_shapes_that_overlap_count_once():
    cone, pixels = (
        MASK | {"radius": 5},
        {"nside": 64, "pixels": [sky.pixel_of(*sky.to_galactic(5, -15), 49152)]},
    )
    mixed = configured(boxes=[BOX], cones=[cone], healpix=pixels, masks=[MASK])
    assert mixed.area == pytest.approx(box_area(30, -40, -10) - MASK_AREA, rel=1e-6)
    assert repr(mixed) == "<Footprint: 1 cone and 1 box and 1 set of pixels, less 1 mask>"
    assert vt.Footprint.from_stored(mixed.stored()) == mixed


SHAPES = {
    "box": vt.Footprint.boxes([{"ra": [130, 240], "dec": [0, 50]}]).masked(
        [MASK | {"ra": 180, "dec": 20}]
    ),
    "pixels": vt.Footprint.healpix(64, scattered(6, 10_000)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_draws_follow_the_volume_in_every_cell(shape):
    footprint = SHAPES[shape]
    cells, rule = (
        cells_of(footprint, False),
        footprint.rule_within(cells_of(footprint, False).grid.latitudes, 72),
    )
    drawn = np.bincount(
        cells.holding(*footprint.draw(np.random.default_rng(1), 200_000)), minlength=len(cells)
    )

    def p_value(weights):
        due = np.bincount(cells.holding(rule.l, rule.b), weights) * drawn.sum() / weights.sum()
        return stats.chi2.sf(np.sum(((drawn - due) ** 2 / due)[due > 10]), np.sum(due > 10))

    assert p_value(rule.volume) > 1e-3
    assert p_value(rule.solid_angle) < 1e-9


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spatial", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_mock_gives_back_its_inputs(shape, spatial):
    footprint, selection = SHAPES[shape], subsample(0.002, g_max=20.5) if spatial else POLE
    model = galaxy.galaxy() if spatial else MODEL
    truth = galaxy.truth(model) if spatial else scaled(OTHER, 0.1)
    stars = vt.simulate(model, truth, footprint, selection)
    theta, errors = mode_of(vt.Likelihood(model, stars, footprint, selection), truth)
    assert np.all(np.abs(theta - truth) < 4 * errors)
    # The control: a footprint of which the stars fill only a part.
    wrong, errors = mode_of(vt.Likelihood(model, stars[stars.l > 200], footprint, selection), truth)
    assert np.any(np.abs(wrong - truth) > 4 * errors)


@pytest.mark.parametrize(
    ("footprint", "message"),
    [
        ({"boxes": [{"ra": [200, 186], "dec": [21, 33]}]}, "runs east"),
        ({"boxes": [{"ra": [186, 200], "dec": [33, 21]}]}, "two rising ones"),
        ({"boxes": [{"ra": [186, 200], "b": [21, 33]}]}, "a box needs"),
        ({"boxes": [{"ra": 186, "dec": ["a", 1]}]}, "a box needs"),
        ({"boxes": BOX}, "must be a list"),
        ({"healpix": {"nside": 6, "pixels": [1]}}, "power of 2"),
        ({"healpix": {"nside": 2, "pixels": [48]}}, "no pixel 48"),
        ({"healpix": {"nside": 2, "pixels": []}}, "is empty"),
        ({"healpix": {"nside": 2, "pixel": [1]}}, "pixels"),
        ({"healpix": {"nside": 1, "pixels": [0]}}, "Galactic plane"),
        ({"healpix": {"nside": 64, "pixels": [1]}, "moc": "a.fits"}, "both healpix and moc"),
        ({"moc": "absent.fits"}, "absent.fits: no such file"),
    ],
)
def test_a_bad_shape_is_explained(footprint, message):
    with pytest.raises(vt.InputError, match=message):
        configured(**footprint)


@pytest.mark.parametrize(
    ("header", "message"), [({"ORDERING": "RING"}, "is no MOC"), ({"MOCDIM": "TIME"}, "sky alone")]
)
def test_a_file_that_is_no_moc_of_the_sky_is_refused(tmp_path, header, message):
    path = moc_file(tmp_path / "survey.fits", scattered(6, 10), 6)
    with fits.open(path, "update") as parts:
        parts[1].header.update(header)
    with pytest.raises(vt.InputError, match=f"survey.fits: .*{message}"):
        vt.Footprint.moc(path)
