import numpy as np
import pytest

import vertrace as vt
from support.data import MODEL, NORTH, OTHER, POLE, scaled
from support.gaia import with_archive_columns
from vertrace.pipeline import check_catalogue

STARS = vt.simulate(MODEL, scaled(OTHER, 0.002), NORTH, POLE)
DR3 = with_archive_columns(STARS, np.random.default_rng(1)).drop(columns="ref_epoch")


def shift_and_warning(rows, **keys):
    keys |= {"faint_cut_sigmas": None, "mask_known_objects": False}
    found = check_catalogue([rows], None, {"footprint": {"caps": "north"}, "catalogue": keys})
    warning = " ".join(c.message for c in found.caveats if c.kind == "other_release")
    return rows["parallax"].to_numpy() - found.stars.parallax, warning


@pytest.mark.parametrize(
    "rows",
    [
        DR3.assign(ref_epoch=2017.5),
        DR3.assign(designation="Gaia DR4 1"),
        DR3.rename(columns={"astrometric_params_solved": "astrometric_params"}),
        DR3.assign(ref_epoch=2015.5),
    ],
)
def test_dr3s_corrections_are_not_applied_to_another_release(rows):
    shift, warning = shift_and_warning(rows.assign(phot_bp_rp_excess_factor=9.0))
    assert not shift.any()
    assert "No parallax zero point was subtracted" in warning
    assert ("subset" in warning) == ("DR4" in warning)


@pytest.mark.parametrize(
    "column", [{"ref_epoch": 2016.0}, {"ref_epoch": 2000.0}, {"designation": 7}]
)
def test_dr3_gets_its_own(column):
    shift, warning = shift_and_warning(DR3.assign(**column))
    assert (shift.all(), warning) == (True, "")


@pytest.mark.parametrize("setting", ["lindegren", "column"])
def test_dr4_gets_its_own_column(setting):
    shift, warning = shift_and_warning(
        DR3.assign(tentative_parallax_bias=0.004), zero_point=setting
    )
    np.testing.assert_allclose(shift, 0.004)
    assert "DR4's gaia_source is only a high-quality subset" in warning
    assert "No parallax zero point" not in warning
