"""Whole fits in three dimensions."""

import numpy as np
import pandas as pd
import pytest

import vertrace as vt
from support.commands import vertrace
from support.data import mode_of, pulls, subsample
from vertrace._util import sky
from vertrace.fitting import schemes
from vertrace.fitting.mode_checks import _exchanges
from vertrace.forward import resolution
from vertrace.planning import loading
from vertrace.results.fit_summary import diagnostics_text
from vertrace.studies.calibration_3d import mock_likelihood
from vertrace.studies.galaxy import WIDE, galaxy, truth

QUICK = {"sampler": "laplace", "starts": 1, "draws": 400}


@pytest.mark.slow
def test_400_000_stars_give_back_all_inputs_and_the_controls_do_not():
    like = mock_likelihood(400_000, seed=1)
    # By NUTS: k̂ is near its limit here, so a first look often withholds the evidence.
    sampled = {"starts": 1, "min_ess": 100, "evidence_draws": 500}
    posterior = vt.fit(like, **sampled)
    assert len(like.stars) == pytest.approx(400_000, rel=0.01)
    assert pulls(posterior, truth(like.model)).max() < 3.5
    assert posterior.goodness_of_fit()["p_value"].min() > 1e-3
    assert not {"binning", "several_modes"} & {caveat.kind for caveat in posterior.caveats}
    for model, dust in ((like.model, None), (galaxy(q=1), "embedded")):
        control = vt.fit(
            vt.Likelihood(model, like.stars, WIDE, like.selection, dust=dust), **sampled
        )
        assert pulls(control, truth(model)).max() > 3.5
        assert control.diagnostics["log_evidence"] < posterior.diagnostics["log_evidence"] - 20


@pytest.mark.slow
def test_a_selection_that_varies_over_the_sky_and_with_g():
    _, dec = sky.pixel_centres(8)
    edges = np.arange(10, 21.1, 0.2)
    limit = 19.5 + np.sin(np.radians(dec))[:, None]
    varying = vt.Selection.from_bins(edges, 0.003 / (1 + np.exp((edges[1:] - limit) / 0.3)))
    model = galaxy()
    stars = vt.simulate(model, truth(model), WIDE, varying)
    even = vt.Selection.from_bins(edges, varying.probability.mean(axis=0))
    right, wrong = (vt.fit(vt.Likelihood(model, stars, WIDE, s), **QUICK) for s in (varying, even))
    assert pulls(right, truth(model)).max() < 3.5 < pulls(wrong, truth(model)).max()


@pytest.mark.slow
def test_the_preset_gives_back_a_simpler_galaxy():
    model, selection = galaxy(faint_limit=16), subsample(6e-4, g_min=10, g_max=20.5)
    stars = vt.simulate(model, truth(model), WIDE, selection, dust="embedded")
    like = vt.Likelihood(vt.Model.milky_way(), stars, WIDE, selection, dust="embedded")
    posterior, inputs = vt.fit(like, **QUICK), dict(zip(model.names, truth(model), strict=True))
    shared = ["thick.h", "thick.scale_length", "halo.n", "halo.q", "sun.height", "parallax.offset"]
    found = pulls(posterior, [inputs.get(name, np.nan) for name in posterior.names])
    assert found[[posterior.names.index(name) for name in shared]].max() < 3.5
    local = posterior.densities().set_index("quantity")["median"]["number_density"]
    assert local == pytest.approx(0.068, rel=0.15)
    assert pulls(posterior, 0 * posterior.mode + 1)[posterior.names.index("halo.q")] > 3.5
    assert any(caveat.kind == "left_at_prior" for caveat in posterior.caveats)


@pytest.mark.slow
def test_bins_lose_little_against_exact_quadrature():
    """Losing a share of the information scatters the mode by √(width² − exact width²)."""
    binned = mock_likelihood(20_000, seed=1)
    survey = binned.stars, WIDE, binned.selection
    exact = vt.Likelihood(binned.model, *survey, dust="embedded", integrator="quadrature")
    here, wide = mode_of(binned, truth(binned.model))
    there, narrow = mode_of(exact, here)
    shift = (there - here) / narrow
    assert np.all(wide / narrow < 1.2)
    assert np.all(np.abs(shift) < np.maximum(0.3, 3.5 * np.sqrt(np.abs((wide / narrow) ** 2 - 1))))


def test_the_check_of_the_bins_speaks_when_they_hide_something():
    disc = vt.Disc(h=0.3, scale_length=3)
    smooth = vt.Flexible([3, 7], slope=0.1, bend_7=vt.Normal(0, 1))
    model, north = vt.Model({"disc": vt.Component(disc, smooth)}), vt.Footprint.caps("north", 70)
    selection = subsample(0.05, g_min=13, g_max=17)
    stars = vt.simulate(model, [0.05, 0.2], north, selection)

    def kinds(stars):
        posterior = vt.fit(vt.Likelihood(model, stars, north, selection), **QUICK)
        return [caveat.kind for caveat in posterior.caveats]

    assert "binning" not in kinds(stars)
    assert "binning" in kinds(stars[stars.g % 0.25 < 0.08])  # only each bin's brightest


def test_the_check_of_the_bins_catches_shells_that_are_too_deep(monkeypatch):
    luminosity = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    model = vt.Model({"disc": vt.Component(vt.Disc(), luminosity)})
    inputs = {"disc.density": 0.05, "disc.h": 0.3, "disc.scale_length": 2.5}
    theta, survey = np.array([inputs[name] for name in model.names]), (WIDE, subsample(1e-3))
    stars = vt.simulate(model, theta, *survey)

    usual = vt.fit(vt.Likelihood(model, stars, *survey), **QUICK)
    monkeypatch.setattr(resolution, "_SHELL_DEPTH", 1.0)
    coarse = vt.fit(vt.Likelihood(model, stars, *survey), **QUICK)
    assert "binning" not in [caveat.kind for caveat in usual.caveats]
    assert "binning" in [caveat.kind for caveat in coarse.caveats]
    shift = (usual.mode - coarse.mode) / coarse.samples.std(axis=0)
    assert np.abs(shift).max() > 1
    np.testing.assert_allclose(coarse.diagnostics["binning_shift"], shift, atol=0.5)


@pytest.mark.slow
def test_the_wide_fields_agree_with_an_independent_trial(archive_files, tmp_path):
    files = [archive_files / f"wide_fields.{suffix}" for suffix in ("csv", "yaml")]
    vertrace("fit", files[0], "--config", files[1], "--out", tmp_path, cwd=tmp_path)
    median = pd.read_csv(tmp_path / "summary.csv", index_col="parameter")["median"]
    for name, (value, error) in {
        "thin.h": (0.19, 0.02),
        "thick.h": (0.54, 0.04),
        "thick.scale_length": (4.5, 0.6),
        "halo.n": (2.94, 0.13),
        "halo.q": (0.57, 0.05),
        "parallax.error_scale": (1.165, 0.02),
    }.items():
        assert median[name] == pytest.approx(value, abs=2 * error), name
    posterior = vt.Posterior.load(tmp_path / "posterior.nc")
    like = posterior.setup.likelihood()
    survey = like.stars, like.footprint, like.selection

    # The trial's offset, 0.044, differs from ours (docs/trust.md). So ours is checked by a fit
    # without bins, and by finding the trial's in a mock of these fields.
    offset = posterior.names.index("parallax.offset")
    exact = vt.Likelihood(like.model, *survey, dust=like.dust, integrator="quadrature")
    found, error = (own[offset] for own in mode_of(exact, posterior.mode))
    assert median["parallax.offset"] == pytest.approx(found, abs=error)
    inputs = np.where(np.arange(len(posterior.mode)) == offset, 0.044, posterior.mode)
    stars = vt.simulate(like.model, inputs, *survey[1:], dust=like.dust)
    mock = vt.Likelihood(like.model, stars, *survey[1:], dust=like.dust)
    found, error = (own[offset] for own in mode_of(mock, inputs))
    assert abs(found - 0.044) < 3 * error

    vertical = vt.fit(vt.Likelihood(vt.Model.paper(), *survey, faint_cut_sigmas=1))
    assert posterior.diagnostics["log_evidence"] > vertical.diagnostics["log_evidence"] + 300


@pytest.mark.parametrize(("outer_length", "warns"), [(2, True), (30, False)])
@pytest.mark.slow
def test_two_discs_that_differ_in_their_parts_can_be_two_modes(outer_length, warns):
    """As the colour preset's `thin` and `outer` do, of which only one has a shift in colour."""
    typical = vt.ColourSequence("thin").typical
    luminosity = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)

    def disc(length, **shift):
        profile = vt.Disc(h=vt.LogNormal(0.4, 1), scale_length=vt.LogNormal(length, 0.1))
        return vt.Component(
            profile, luminosity, colour=vt.ColourSequence("thin", **typical | shift)
        )

    model = vt.Model({"thin": disc(2, shift_7=vt.Normal(0, 0.01)), "outer": disc(outer_length)})
    survey = vt.Footprint.caps("north", 50), subsample(1e-3, g_min=13, g_max=18)
    stars = vt.simulate(model, [0.05, 0.2, 2, 0, 0.003, 0.9, outer_length], *survey)
    posterior = vt.fit(vt.Likelihood(model, stars, *survey), **QUICK)
    assert ("several_modes" in [caveat.kind for caveat in posterior.caveats]) == warns


def test_the_colour_preset_looks_for_a_second_mode():
    model = vt.Model.milky_way(colour=True)
    traded = [set(np.array(model.names)[order != np.sort(order)]) for order in _exchanges(model)]
    shapes = "density", "h", "core", "scale_length"
    assert {f"{disc}.{name}" for disc in ("thin", "outer") for name in shapes} in traded
    assert loading.load({"preset": "milky_way_colour"}).inference.fast.starts > 1


@pytest.mark.slow
@pytest.mark.parametrize(("given", "wanted"), [(None, "400 for 2 of 4"), (300, "300 for 4 of 4")])
def test_the_knots_need_a_smaller_effective_sample_unless_one_is_given(given, wanted, monkeypatch):
    monkeypatch.setattr(schemes, "MANY_PARAMETERS", 1)
    model = vt.Model({"disc": vt.Component(vt.Disc(scale_length=3), vt.Flexible([3, 7]))})
    survey = vt.Footprint.caps("north"), subsample(0.05, g_min=16, g_max=18)
    like = vt.Likelihood(model, vt.simulate(model, [0.05, 0.3, 0.1, 0.2], *survey), *survey)
    posterior = vt.fit(like, starts=1, max_steps=40, min_ess=given, evidence_draws=0)
    text = " ".join(posterior.diagnostics["warnings"])
    assert f"below {wanted}" in text
    assert ("below 100 for 2 of 4" in text) == (given is None)  # There are only 80 draws.
    posterior.provenance["selection"] = "embedded"
    ess = np.array(posterior.diagnostics["ess"])
    assert f"least {ess[:2].min():.0f} ({ess[2:].min():.0f} for the details)" in diagnostics_text(
        posterior
    )
