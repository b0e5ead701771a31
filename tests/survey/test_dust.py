import numpy as np
import pytest
from astropy.io import fits
from astropy_healpix import HEALPix

import vertrace as vt
from support.data import INPUT, MODEL, NORTH, POLE, mock
from vertrace._util import sky
from vertrace.survey.dust import as_dust, sfd_from_its_source

L, B = np.random.default_rng(1).uniform([0, -90], [360, 90], (20_000, 2)).T
FAR = np.full(len(L), 1e4)


def write_map(path, values, **header):
    column = fits.Column("EBV", "E", array=values)
    fits.BinTableHDU.from_columns([column], fits.Header(header)).writeto(path, overwrite=True)
    return path


def test_the_embedded_map_is_sfds():
    ebv = as_dust("embedded")(L, B, FAR) / 2.36
    assert np.median(ebv[np.abs(B) > 80]) == pytest.approx(0.017, abs=0.001)
    assert np.median(ebv[np.abs(np.abs(B) - 30) < 5]) == pytest.approx(0.063, abs=0.003)
    assert as_dust("embedded")(np.array([280.0]), np.array([-32.0]), FAR[:1]) > 1  # the LMC


def test_the_embedded_map_can_be_rebuilt():
    try:
        rebuilt = sfd_from_its_source()
    except vt.InputError as error:
        pytest.skip(str(error))
    np.testing.assert_array_equal(rebuilt, as_dust("embedded").ebv)


@pytest.mark.parametrize("order", ["ring", "nested"])
@pytest.mark.parametrize("system", ["G", "C"])
def test_a_maps_header_gives_its_order_and_frame(tmp_path, order, system):
    lon, lat = (angle.deg for angle in HEALPix(32, order).healpix_to_lonlat(np.arange(12 * 32**2)))
    l, b = (lon, lat) if system == "G" else sky.to_galactic(lon, lat)
    values = 0.2 + 0.1 * sky.unit_vectors(l, b)[:, 1]
    path = write_map(tmp_path / "map.fits", values, ORDERING=order.upper(), COORDSYS=system)
    dust = as_dust({"source": path, "height": 0.2, "a_g_per_ebv": 2})
    in_front = 1 - np.exp(-0.3 * np.abs(np.sin(np.radians(B))) / 0.2)
    expected = 2 * (0.2 + 0.1 * sky.unit_vectors(L, B)[:, 1]) * in_front
    np.testing.assert_allclose(dust(L, B, 0.3 + 0 * L), expected, atol=0.01)


@pytest.mark.parametrize(
    ("values", "header", "message"),
    [
        (np.ones(100), {"ORDERING": "RING"}, "no whole HEALPix map"),
        (np.ones(48), {}, "must have ORDERING"),
        (np.ones(48), {"ORDERING": "RING", "COORDSYS": "E"}, "COORDSYS of G or C"),
        (np.full(48, 1e20), {"ORDERING": "RING"}, "not E"),
        (np.where(np.arange(48) < 4, -1.6375e30, 0.1), {"ORDERING": "RING"}, "no value at l = "),
    ],
)
def test_a_bad_map_is_refused(tmp_path, values, header, message):
    path = write_map(tmp_path / "map.fits", values, **header)
    with pytest.raises(vt.InputError, match=f"map.fits: .*{message}"):
        vt.Likelihood(MODEL, mock(0.004)[1], NORTH, POLE, dust=path)


@pytest.mark.parametrize(
    ("dust", "message"),
    [
        (lambda l, b: 0, "failed with TypeError"),
        (lambda l, b, s: np.nan * s, "is nan"),
        (3, "must be"),
    ],
)
def test_a_bad_function_is_refused(dust, message):
    with pytest.raises(vt.InputError, match=message):
        vt.Likelihood(MODEL, mock(0.004)[1], NORTH, POLE, dust=dust).per_star(INPUT)


def write_sfd_as(path, name, factor, unit=None):
    sfd = as_dust("embedded").ebv
    columns = [
        fits.Column(name, "E", unit, array=factor * sfd),
        fits.Column("BETA", "E", array=sfd),
    ]
    if name in ("AV_RQ", "EBV"):  # Planck's map has a worse column first.
        columns.insert(
            0, fits.Column("AV_DL" if name == "AV_RQ" else "EBV_IVAR", "E", array=5 * sfd)
        )
    fits.BinTableHDU.from_columns(columns, fits.Header({"ORDERING": "RING"})).writeto(path)
    return path


@pytest.mark.parametrize(
    ("name", "factor", "unit", "keys"),
    [
        ("TAU353", 1 / 1.49e4, None, {}),
        ("A_V", 2.742, "mag", {}),
        ("AV_RQ", 2.742, None, {}),
        ("E(B-V)", 1000, "mmag", {}),
        ("EBV", 1, "mag E(B-V)", {}),
        ("AV", 2742, "mmag", {"a_g_per_ebv": 2.36 / 2.742}),
        ("TEMPERATURE", 1, "magnitudes", {}),
        ("AV", 2.742, None, {"a_g_per_ebv": 2.36 / 2.742}),  # as a user may have converted it
    ],
)
def test_a_map_of_another_quantity_gives_the_same_extinction(tmp_path, name, factor, unit, keys):
    dust = as_dust({"source": write_sfd_as(tmp_path / "map.fits", name, factor, unit), **keys})
    np.testing.assert_allclose(dust(L, B, FAR), as_dust("embedded")(L, B, FAR), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "factor", "unit"),
    [("T", 3.1, None), ("T", 1 / 1.49e4, None), ("EBV", 1e3, None), ("I", 50, "MJy/sr")],
)
def test_a_map_that_cannot_be_of_reddening_is_refused(tmp_path, name, factor, unit):
    with pytest.raises(vt.InputError, match=r"map\.fits: .*not E\(B−V\)"):
        as_dust(write_sfd_as(tmp_path / "map.fits", name, factor, unit))


@pytest.mark.parametrize(
    ("name", "factor", "unit"), [("T", 2.2, None), ("EBV", 25, None), ("TEMPERATURE", 1, "K")]
)
def test_a_map_that_may_be_of_reddening_is_used_with_a_warning(
    tmp_path, caplog, name, factor, unit
):
    dust = as_dust(write_sfd_as(tmp_path / "map.fits", name, factor, unit))
    np.testing.assert_allclose(dust(L, B, FAR), factor * as_dust("embedded")(L, B, FAR), rtol=1e-5)
    assert "map.fits" in caplog.text
