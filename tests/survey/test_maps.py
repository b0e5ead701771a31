import importlib.metadata

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import special, stats

import vertrace as vt
from support import published as maps
from support.data import POLE
from vertrace._util import sky
from vertrace.config.sections import SelectionSettings
from vertrace.survey import published, scanning_law
from vertrace.survey.sources import load_selection
from vertrace.survey.spread import Spread

# Centres of pixels of the coarsest map, given in Galactic coordinates by astropy alone.
RA, DEC = (angle[::37] for angle in maps.centres(32))
AWAY = np.abs(DEC - 27) > 2
GALACTIC = SkyCoord(RA, DEC, unit="deg").galactic
L, B = GALACTIC.l.deg, GALACTIC.b.deg


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return maps.write_maps(tmp_path_factory.mktemp("maps"))


def test_published_selection_has_the_right_frame_order_and_product(files):
    selection = published.published_selection(files)
    # A source needs five detections, and each transit gives one with a Beta(5, 4) chance.
    in_gaia = stats.betabinom.sf(4, maps.transits(RA, DEC), 5, 4)
    expected = in_gaia * special.expit(maps.subset_logit(RA, DEC, 17.5))
    g = np.full(len(L), 17.5)
    np.testing.assert_allclose(selection(L, B, g)[AWAY], expected[AWAY], rtol=1e-6)
    assert np.abs(selection(RA, DEC, g) - expected).max() > 0.3
    assert not selection(L, B, g - 13).any()


def test_published_spread_has_the_right_frame_order_and_element(files):
    g = np.linspace(6, 20.5, len(L))
    expected = np.sqrt(10 ** (0.4 * (g - 18)) / (maps.precision(RA, DEC) * 62 / 7))
    spread = published.published_spread(files)
    np.testing.assert_allclose(spread(L, B, g), expected, rtol=1e-6)
    assert np.abs(spread(RA, DEC, g) / expected - 1).max() > 0.3


def test_a_damaged_map_is_named(files, tmp_path):
    (tmp_path / "asf.h5").write_bytes(files["asf"].read_bytes()[:5000])
    with pytest.raises(vt.InputError, match=r"asf\.h5: cannot read"):
        published.published_spread({"asf": tmp_path / "asf.h5"})


def test_pixels_agree_with_healpy():
    expected = hp.ang2pix(64, RA + 0.1, DEC + 0.1, nest=True, lonlat=True)
    assert (sky.pixel_of(*sky.to_galactic(RA + 0.1, DEC + 0.1), 49152) == expected).all()


def test_embedded_spread_varies_across_a_cap_as_the_scanning_law_does():
    l, b = sky.to_galactic(*sky.pixel_centres())
    error = Spread.embedded()(l, b, np.full(len(l), 17.55))
    assert np.median(error) == pytest.approx(0.0924, rel=1e-6)
    spread = np.percentile(error[b > 80] / 0.0924, [5, 50, 95])
    np.testing.assert_allclose(spread, [0.93, 1.05, 1.25], atol=0.006)


def test_the_scanning_law_rebuilds_the_shipped_table():
    if not any(importlib.metadata.distributions(name="gaiascanlaw")):
        pytest.skip("install envs/requirements-data.lock")
    transits = scanning_law.edr3_transits()
    assert np.median(np.bincount(transits.pixel)) == 42
    assert np.abs(scanning_law.parallax_factors(transits)).max() == pytest.approx(0.73, abs=0.005)
    np.testing.assert_allclose(
        scanning_law.scan_geometry(transits), Spread.embedded().geometry, rtol=1e-6
    )


def test_limits_cut_inside_a_bin():
    limited = POLE.configured(SelectionSettings(g_min=0, g_max=20.5, fraction=0.5))
    g = np.array([4.99, 5.01, 20.499, 20.501])
    np.testing.assert_allclose(limited(g, g, g), [0, 0.41, 0.449, 0])


def test_a_selection_from_a_file(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("g_min,g_max,probability\n5,15,1\n15,20,0.5\n")
    g = np.array([10.0, 17, 21])
    np.testing.assert_array_equal(load_selection(str(path))(g, g, g), [1, 0.5, 0])
    for rows, message in (("5,15,1\n16,20,1", "fill the gaps"), ("5,15,80", "between 0 and 1")):
        path.write_text(f"g_min,g_max,probability\n{rows}\n")
        with pytest.raises(vt.InputError, match=f"mine.csv: .*{message}"):
            load_selection(str(path))


def test_a_stored_selection_keeps_its_fraction_and_kind(tmp_path):
    POLE.configured(SelectionSettings(fraction=0.1)).save(tmp_path / "selection.h5")
    loaded = vt.Selection.load(tmp_path / "selection.h5")
    assert (loaded.fraction, loaded.kind) == (0.1, "embedded")
    assert loaded(SkyCoord(10, 20, unit="deg"), 15) == 0.1 * POLE(0, 90, 15)


def test_the_galactic_frame_is_astropys():
    ra, dec = sky.pixel_centres(2)
    expected = SkyCoord(ra, dec, unit="deg").galactic.cartesian.xyz.value.T
    np.testing.assert_allclose(
        sky.unit_vectors(*sky.to_galactic(ra, dec)), expected, atol=1e-14, rtol=0
    )
