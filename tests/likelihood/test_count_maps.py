from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy_healpix import HEALPix
from scipy import stats

import vertrace as vt
from support.data import mode_of
from support.maps import SHAPES, SKY, counted, drawn_map, shaped, truth
from vertrace._util import sky
from vertrace.likelihood.maps import MapModel
from vertrace.model.space import Space
from vertrace.model.to_config import model_to_config
from vertrace.pipeline import check_catalogue
from vertrace.results.fit_summary import check_text
from vertrace.survey.dust import as_dust

MODEL = shaped(vt.Lumpiness())
THETA, WIDER = truth(MODEL), vt.Footprint.caps("both", 15)
FEW = vt.Selection.from_bins([8, 20], [1e-5])
pytestmark = pytest.mark.xdist_group("maps")


@pytest.fixture(scope="module")
def rows():
    return drawn_map(MODEL, THETA, 0.01, np.random.default_rng(1))


@pytest.fixture(scope="module")
def stars():
    return vt.simulate(MODEL, THETA, SKY, FEW)


def coloured():
    parts = {n: replace(c, colour=vt.ColourSequence(n)) for n, c in MODEL.components.items()}
    return vt.Model(parts, sun=MODEL.sun, quasars=MODEL.quasars, lumpiness=MODEL.lumpiness)


@pytest.mark.parametrize("colour_step", [None, 0.5])
def test_a_maps_counts_are_those_of_simulated_stars(colour_step):
    model = coloured() if colour_step else MODEL
    theta, listed = truth(model), vt.Selection.from_bins([12, 20], [0.002])
    stars = vt.simulate(model, theta, WIDER, listed, dust="embedded")
    if colour_step:
        stars.bp_rp[::10] = np.nan
    own = vt.CountMap.read(counted(stars, 32, 2, colour_step), nside=32, fraction=0.002)
    observed = own.summed(own.cell_nside)[1]

    def p_value(theta):
        forward = MapModel(model, own, as_dust("embedded"), own.cell_nside)
        used = (expected := forward.expected(Space(model, SKY, theta))) > 10
        return stats.chi2.sf(np.sum((observed - expected)[used] ** 2 / expected[used]), used.sum())

    assert p_value(theta) > 0.001 and p_value(truth(model, warp=0, **{"halo.pitch": 0})) < 1e-6
    left_out = [float(part.split()[0].replace(",", "")) for part in own.note.split("; ")]
    assert observed.sum() + sum(left_out) == len(stars)


@pytest.mark.parametrize("colour_step", [None, 0.5])
def test_the_gradient(colour_step):
    model, rng = coloured() if colour_step else MODEL, np.random.default_rng(1)
    theta = truth(model, **{"lumpiness.scatter": 0.05, "lumpiness.by_latitude": 0.5})
    stars = vt.simulate(model, theta, WIDER, vt.Selection.from_bins([12, 20], [1e-4]))
    own = vt.CountMap.read(counted(stars, 8, 4, colour_step), nside=8, fraction=1e-4)
    (factor,) = vt.Likelihood(
        model, stars[:9], WIDER, FEW, dust="embedded", counts=[own]
    ).product.further
    size = 1e-6 * np.maximum(np.abs(theta), 0.01 * ~model.prior.logarithmic)
    steps = size * (rng.normal(size=(3, len(theta))) if colour_step else np.eye(len(theta)))
    value, gradient = factor.value_and_gradient(theta)
    above, below = factor.evaluate(np.vstack([theta + steps, theta - steps])).reshape(2, -1)
    np.testing.assert_allclose(2 * steps @ gradient, above - below, rtol=2e-3, atol=1e-8)
    assert factor.rounded().value_and_gradient(theta)[0] == pytest.approx(value, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("fraction", "scatter"), [(0.006, 1e-6), (0.6, 1e-6), (0.6, 0.04)])
def test_maps_give_back_every_shape_and_their_scatter(fraction, scatter):
    """They hold about half a million sources, or 50 million."""
    rows = drawn_map(MODEL, THETA, fraction, np.random.default_rng(1), "embedded", scatter)
    own, some = (
        vt.CountMap.read(rows, nside=16, fraction=fraction),
        vt.Selection.from_bins([8, 20], [2e-4]),
    )
    stars = vt.simulate(MODEL, THETA, SKY, some, dust="embedded")
    theta, errors = mode_of(vt.Likelihood(MODEL, stars, SKY, some, dust="embedded", counts=[own]))
    found, errors = (pd.Series(values, MODEL.names) for values in (theta, errors))
    pulls = ((found - THETA) / errors).abs()
    assert pulls[:-3].max() < 3.5
    assert (found / errors)[["warp", "thick.bend", "halo.pitch"]].min() > 3.5
    assert abs(found["lumpiness.scatter"] - scatter) < 3.5 * errors["lumpiness.scatter"] + 0.004


def test_ring_and_galactic_pixels(rows):
    usual = vt.CountMap.read(rows, nside=16)
    ring = rows.assign(pixel=HEALPix(16).nested_to_ring(rows["pixel"]))
    np.testing.assert_array_equal(
        vt.CountMap.read(ring, nside=16, order="RING").counts, usual.counts
    )
    pixels = np.arange(3072)
    sine = np.abs(sky.pixel_directions(pixels, 16, "galactic")[:, 2])
    galactic = pd.DataFrame(
        {"pixel": pixels, "g_min": 10, "g_max": 12, "n": (99 / (sine + 0.1)).round()}
    )
    assert vt.CountMap.read(galactic, nside=16, frame="galactic").lowest_latitude > 18
    for table, keys, cure in (
        (ring, {"nside": 16}, "set order: ring, with which"),
        (rows, {"nside": 16, "frame": "galactic"}, "set frame: icrs, with which"),
        (galactic, {"nside": 16, "order": "ring"}, "set order: nested and frame: galactic"),
        (rows, {"nside": 32}, "set nside: 16, with which"),
        (rows, {"nside": 8}, "set nside to that of the map, perhaps 16"),
        (rows, {"nside": 12}, "must be a power of 2"),
        (rows[rows["pixel"] < 1500], {"nside": 16}, "pixels of its footprint have no source"),
    ):
        with pytest.raises(vt.InputError, match=cure):
            vt.CountMap.read(table, **keys)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        (lambda rows: rows.drop(columns="count"), "no column count or n or counts"),
        (lambda rows: rows.assign(count=rows["count"] / 3), "the count is no whole number"),
        (lambda rows: rows.assign(pixel=rows["pixel"] - 9000), "the pixel is no whole number"),
        (lambda rows: rows.assign(g_max=rows["g_min"]), "g_min is not below g_max"),
        (lambda rows: rows.assign(g_max=rows["g_min"] + 3), "bins of G overlap"),
        (
            lambda rows: rows.assign(g_min=rows["g_min"] + 20, g_max=rows["g_max"] + 20),
            "none of its bins",
        ),
        (lambda rows: rows.assign(bp_rp_min=1), "only one of bp_rp_min"),
        (lambda rows: pd.concat([rows, rows[:1]]), "those of an earlier row"),
    ],
)
def test_a_wrong_table_is_refused(rows, change, error, tmp_path):
    change(rows).to_csv(tmp_path / "map.csv", index=False)
    with pytest.raises(vt.InputError, match=f"map.csv: .*{error}"):
        vt.CountMap.read(tmp_path / "map.csv", nside=16)


def test_known_objects_and_masks_are_left_out(rows):
    def kept(own, ra, dec):
        return sky.pixel_of(*sky.to_galactic(ra, dec), 3072) in own.pixels

    usual = vt.CountMap.read(rows, nside=16)
    masked = vt.CountMap.read(
        rows, nside=16, footprint=SKY.masked([{"ra": 170, "dec": 45, "radius": 0.1}])
    )
    assert kept(usual, 170, 45) and not kept(masked, 170, 45) and not kept(usual, 80.9, -69.8)


def test_a_model_needs_a_lumpiness_for_maps_alone(rows, stars, caplog):
    with pytest.raises(vt.InputError, match="give the model lumpiness"):
        vt.Likelihood(shaped(), stars, SKY, FEW, counts=[vt.CountMap.read(rows, nside=16)])
    vt.Likelihood(MODEL, stars, SKY, FEW)
    assert "lumpiness has no effect" in caplog.text


def config_of(file, fraction):
    return {
        "model": model_to_config(shaped()).plain(),
        "footprint": {"caps": "both", "b_min": 20},
        "selection": {"source": "complete", "g_min": 8, "g_max": 20, "fraction": 1e-5},
        "catalogue": {"faint_cut_sigmas": None},
        "counts": {"all": {"file": file, "nside": 16, "fraction": fraction}},
        "inference": {"sampler": "laplace", "laplace": {"starts": 1, "draws": 200}},
        "plots": {"dpi": 30},
    }


def test_a_wrong_fraction_is_warned_of(rows, stars, tmp_path):
    rows.to_parquet(file := tmp_path / "map.parquet")
    text = check_text(check_catalogue([pd.DataFrame(stars.columns())], None, config_of(file, 1)))
    assert "The map all:" in text and "times the sources of the real sky at 18 < G" in " ".join(
        text.split()
    )


@pytest.mark.slow
def test_a_fit_stores_its_maps_and_predicts_with_their_scatter(stars, tmp_path):
    drawn_map(MODEL, THETA, 0.1, np.random.default_rng(1), scatter=0.1).to_parquet(
        file := tmp_path / "map.parquet"
    )
    made = vt.fit_catalogue(pd.DataFrame(stars.columns()), tmp_path / "fit", config_of(file, 0.1))
    file.unlink()
    fit = vt.Posterior.load(tmp_path / "fit/posterior.nc")
    assert fit.setup.likelihood()(fit.mode) == pytest.approx(made.setup.likelihood()(fit.mode))
    assert (tmp_path / "fit/map_residuals.png").exists() and fit.plot_counts().axes
    table = fit.predict(vt.Footprint.cones([{"l": 90, "b": 45, "radius": 1}]), g=[14, 16])
    assert table["scatter"][0] / table["total"][0] == pytest.approx(0.1, rel=0.15)
    assert set(SHAPES) < set(fit.names)


def test_a_row_that_begins_with_a_spreadsheets_error_is_not_lost_as_a_comment(tmp_path):
    (tmp_path / "map.csv").write_text("pixel,g_min,g_max,n\n616,17,18,50\n#DIV/0!,17,18,50\n")
    with pytest.raises(vt.InputError, match="'#DIV/0!', which is not a number"):
        vt.CountMap.read(tmp_path / "map.csv", nside=16)
