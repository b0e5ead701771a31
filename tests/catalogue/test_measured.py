"""What is measured from the rows before the fit: the selection, and the stars past M_G = 12."""

import numpy as np
import pandas as pd
import pytest

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, as_archive_rows, pulls, scaled
from vertrace.catalogue.cuts import steps_frame
from vertrace.catalogue.faint_stars import measure_faint_stars
from vertrace.pipeline import check_catalogue

NO_MASKS = {"footprint": {"caps": "north"}, "catalogue": {"mask_known_objects": False}}
QUICK = {"inference": {"sampler": "laplace", "evidence_draws": 0}, "plots": {"dpi": 30}}
CONE = {"footprint": {"cones": [{"ra": 45, "dec": 0, "radius": 0.5}]}}
TO_15 = vt.Model(
    {
        name: vt.Component(own.profile, vt.FourPiece(faint_limit=15, **own.luminosity.parameters))
        for name, own in MODEL.components.items()
    }
)


@pytest.mark.slow
def test_a_sky_that_loses_parallaxes_unevenly_needs_its_own_selection(tmp_path):
    sources = vt.simulate(MODEL, scaled(OTHER, 0.2), NORTH, vt.Selection.from_bins([5, 20.5], [1]))
    lost = np.where((sources.l < 140) | (sources.b > 86), 0.4 + 0.05 * (sources.g - 18), 0.03)
    luck = np.random.default_rng(1).random(len(sources)) / np.maximum(lost, 0.02)
    rows = as_archive_rows(sources).assign(ruwe=np.where(luck < 1, 2.0, 1.0))
    rows.loc[luck < 0.7, ["parallax", "parallax_error", "ruwe"]] = np.nan

    def fitted(source):
        selection = {"source": source, "fraction": 0.2, "g_max": 20.5}
        return vt.fit_catalogue(rows, tmp_path / "fit", NO_MASKS | QUICK | {"selection": selection})

    def sky_p_value(posterior):  # The bins in latitude would see that these edges split pixels.
        return posterior.goodness_of_fit().set_index("check")["p_value"]["sky"]

    own = fitted("catalogue")
    assert pulls(own, OTHER).max() < 3.5
    assert sky_p_value(own) > 1e-3
    # What was measured is stored without the fraction, and serves as a source.
    stored = (tmp_path / "fit/selection.h5").rename(tmp_path / "selection.h5")
    np.testing.assert_array_equal(fitted(str(stored)).chain, own.chain)
    control = fitted("embedded")
    assert pulls(control, OTHER).max() > 3.5
    assert sky_p_value(control) < 1e-3


def test_a_real_cone_gives_its_shares_its_quasars_and_no_false_alarm(archive_files):
    path = archive_files / "dr3_cone.parquet"
    only_ruwe = {"flux_excess_max": None, "spurious_sigmas": None}
    selection = {"source": "catalogue", "g_max": 22}
    found = check_catalogue([path], None, CONE | {"catalogue": only_ruwe, "selection": selection})
    rows = pd.read_parquet(path).dropna(subset="phot_g_mean_mag")
    g = rows["phot_g_mean_mag"]
    share = pd.Series(found.selection(rows["l"], rows["b"], g), rows.index)
    by_range = share.groupby(pd.cut(g, [5, 13, 17, 19, 20, 20.5, 21, 22]), observed=True).mean()
    assert list(by_range) == pytest.approx([0.77, 0.89, 0.95, 0.97, 0.95, 0.49, 0], abs=0.01)
    assert steps_frame(found.steps).set_index("step")["removed"]["quasar"] == 55
    assert {caveat.kind for caveat in found.caveats} == {"complete_too_faint", "low_latitude"}


def test_rows_that_all_have_a_parallax_cannot_give_a_selection(archive_files):
    rows = pd.read_parquet(archive_files / "dr3_cone.parquet").dropna(subset="parallax")
    with pytest.raises(vt.InputError, match=r"already lost.*no cut on parallax"):
        check_catalogue([rows], None, CONE | {"selection": {"source": "catalogue"}})


def test_stars_past_the_cut_are_measured_and_not_invented():
    def measured(model):
        stars = vt.simulate(model, scaled(OTHER, 0.5), NORTH, POLE)
        return measure_faint_stars(stars.g, stars.b, stars.parallax, stars.parallax_error)

    found = measured(TO_15)
    assert (found.step, found.slope) == pytest.approx((0.05, 0.1), abs=0.15)
    assert measured(MODEL) is None


@pytest.mark.slow
@pytest.mark.parametrize("truth", [TO_15, MODEL], ids=["to 15", "to 12"])
def test_a_whole_cap_is_unbiased_with_or_without_stars_past_the_cut(truth, tmp_path):
    stars = vt.simulate(truth, OTHER, NORTH, POLE)
    rows = as_archive_rows(stars).assign(ruwe=1.0)
    posterior = vt.fit_catalogue(rows, tmp_path, {"footprint": {"caps": "north"}})
    inputs = scaled(OTHER, posterior.setup.footprint.volume / NORTH.volume)  # outside the masks
    assert posterior.names == MODEL.names
    assert pulls(posterior, inputs).max() < 3.5
    stored = vt.Posterior.load(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(stored.goodness_of_fit(), posterior.goodness_of_fit())
    assert stored.goodness_of_fit()["p_value"].min() > 1e-3
    if truth is TO_15:  # The control: the same stars, with no allowance for those that leak in.
        like = stored.setup.likelihood()
        blind = vt.Likelihood(MODEL, like.stars, like.footprint, POLE, faint_cut_sigmas=1)
        assert pulls(vt.fit(blind, sampler="laplace"), inputs).max() > 3.5
