from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vertrace as vt
from support.data import MODEL, as_archive_rows, mode_of
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.mode_checks import binning_shift, moved_by_bins
from vertrace.fitting.starts import modes_from
from vertrace.forward import resolution
from vertrace.forward.observables import colour
from vertrace.inference.mode import Mode
from vertrace.likelihood.product import Product
from vertrace.model.colours import DWARFS, NAMES, BranchTable
from vertrace.model.space import Space
from vertrace.model.to_config import model_to_config
from vertrace.pipeline import check_catalogue
from vertrace.planning import loading, plan
from vertrace.results.distances import star_distances
from vertrace.results.goodness import compare_with_data
from vertrace.studies import galaxy
from vertrace.survey.dust import as_dust

PLAIN = galaxy.galaxy()
FREE = {"dwarfs_5", "dwarfs_8", "ln_dwarf_width_7", "giants_2", "giant_odds_3.5"}
COMMON = {"error", "pair_odds", "quasars"}


def coloured(name):
    """With few free parameters, but one of every kind."""
    typical = vt.ColourSequence(name).typical
    fixed = {key: typical[key] for key in NAMES if key not in FREE | COMMON}
    if name == "thick":  # as the preset's discs have
        fixed |= {
            "shift_4": vt.Normal(0, 0.1),
            "shift_11": vt.Shared("colour_shift", vt.Normal(0, 1)),
        }
    return replace(PLAIN.components[name], colour=vt.ColourSequence(name, **fixed))


GALAXY = vt.Model(
    {name: coloured(name) for name in PLAIN.components},
    sun=PLAIN.sun,
    parallax=PLAIN.parallax,
    quasars=PLAIN.quasars,
)
# The thick disc's main sequence is not its anchor's, so that a fit has to find it.
VALUES = GALAXY.typical | galaxy.TRUTH | {"thick.dwarfs_8": GALAXY.typical["thick.dwarfs_8"] + 0.15}
VALUES |= {"thick.shift_4": 0.03, "colour_shift": 0.05}
THETA = np.array([VALUES[name] for name in GALAXY.names])
WHOLE, CUT = (
    vt.Selection.from_bins([8, 20.5], [3e-4], **limits)
    for limits in ({}, {"bp_rp_min": 0.5, "bp_rp_max": 2})
)


def simulated(selection=WHOLE):
    return vt.simulate(GALAXY, THETA, galaxy.WIDE, selection, dust="embedded")


def likelihood(stars, selection=WHOLE, model=GALAXY, **keys):
    return vt.Likelihood(model, stars, galaxy.WIDE, selection, **{"dust": "embedded"} | keys)


@pytest.fixture(scope="module")
def stars():
    """The faintest more often lack a colour, as Gaia's do."""
    drawn = simulated()
    lost = np.random.default_rng(1).random(len(drawn)) < np.where(drawn.g > 19.5, 0.1, 0.01)
    return replace(drawn, bp_rp=np.where(lost, np.nan, drawn.bp_rp))


def test_a_stars_density_sums_over_colour_to_that_without_one(stars):
    for index in (np.argmin(stars.g), np.argmax(stars.g), 0):
        # The density has a step where BP ceases to be sound.
        colours = np.arange(-5.99, 8, 0.02) + min(colour.reddest_sound(stars.g[index]), 2)
        copies = replace(stars[np.full(len(colours) + 1, index)], bp_rp=np.append(colours, np.nan))
        *by_colour, without = np.exp(likelihood(copies).per_star(THETA))
        plain = np.exp(likelihood(copies[:1], model=PLAIN).per_star(galaxy.truth(PLAIN)))
        assert [0.02 * sum(by_colour), without] == pytest.approx([plain[0]] * 2, rel=1e-4)


@pytest.mark.parametrize("compress", [True, False], ids=["in bins", "star by star"])
def test_the_gradient_is_that_of_the_likelihood(stars, compress):
    like = likelihood(stars if compress else stars[:60], compress=compress)
    gradient = like.gradient(THETA)
    for name in [n for n in GALAXY.names if n.startswith(("thick.", "colour_"))]:
        step = 1e-5 * THETA * (np.array(GALAXY.names) == name)
        change = (like(THETA + step) - like(THETA - step)) / 2
        assert gradient @ step == pytest.approx(change, rel=2e-3, abs=1e-7), name


def test_the_counts_are_those_of_the_simulation_and_not_of_another_reddening(stars):
    def worst_p(**keys):
        checks = compare_with_data(likelihood(stars, **keys).product, THETA).checks
        residuals = [
            checks[name].residual for name in ("colour", "G and colour", "G, parallax and colour")
        ]
        return min(stats.chi2.sf(np.nansum(r**2), np.isfinite(r).sum()) for r in residuals)

    assert worst_p() > 1e-3
    assert worst_p(dust={"source": "embedded", "reddening": 0}) < 1e-6


@pytest.mark.slow
def test_a_sample_cut_in_colour_gives_back_its_inputs_if_the_cut_is_stated():
    cut = simulated(CUT)
    assert cut.bp_rp.min() > 0.5 and cut.bp_rp.max() < 2
    theta, errors = mode_of(likelihood(cut, CUT), THETA)
    assert np.all(np.abs(theta - THETA) < 4 * errors)
    shifted = GALAXY.names.index("thick.dwarfs_8")
    assert theta[shifted] - GALAXY.typical["thick.dwarfs_8"] > 3 * errors[shifted]
    wrong, errors = mode_of(likelihood(cut, WHOLE), THETA)
    assert np.any(np.abs(wrong - THETA)[GALAXY.structural] > 4 * errors[GALAXY.structural])


@pytest.mark.slow
def test_a_fit_is_drawn_stored_and_uses_colours_for_distances(stars, tmp_path):
    config = {
        "model": model_to_config(GALAXY).plain(),
        "footprint": {"b_min": 30},
        "selection": {
            "source": "complete",
            "g_min": 8,
            "g_max": 20.5,
            "fraction": 3e-4,
            "bp_rp_max": 2.4,
        },
        "dust": {"source": "embedded"},
        "catalogue": {"faint_cut_sigmas": None, "mask_known_objects": False},
        "inference": {
            "sampler": "laplace",
            "laplace": {"starts": 1, "draws": 200},
            "evidence_draws": 0,
        },
    }
    vt.fit_catalogue(as_archive_rows(stars).assign(bp_rp=stars.bp_rp), tmp_path, config)
    assert (tmp_path / "colour_magnitude.png").exists()
    removed = pd.read_csv(tmp_path / "cuts.csv").set_index("step")["removed"]
    assert removed["no colour"] == np.isnan(stars.bp_rp).sum()
    posterior = vt.Posterior.load(tmp_path / "posterior.nc")
    assert posterior.setup.selection.bp_rp_range == (-np.inf, 2.4)
    assert len(posterior.plot_colour_magnitude().axes) > 5
    twins = vt.Stars(
        l=[90] * 2,
        b=[60] * 2,
        g=[20] * 2,
        parallax=[0.3] * 2,
        parallax_error=[0.5] * 2,
        bp_rp=[0.6, 2.2],
    )
    blue, red = posterior.stars(twins).itertuples()
    assert blue.distance_median > 4 * red.distance_median
    assert blue.p_halo + blue.p_quasars > 0.8 > 0.2 > red.p_halo


def test_the_check_of_the_bins_gives_the_finer_bins_own_mode(stars, monkeypatch):
    """So few bins of colour hide most of the information, and one Newton step overshoots."""
    monkeypatch.setattr(resolution, "_COLOUR_EDGES", np.array([0.4, 1.1, 2.6]))
    coarse = LogPosterior(likelihood(stars, dust=None).product)
    fine = LogPosterior(Product(coarse.method.finer()))
    (mode,) = modes_from(coarse, GALAXY.prior.to_fitted(THETA)[None])
    theta, theta_by_y, _ = coarse.linearised(mode.y)
    (finer,) = modes_from(fine, GALAXY.prior.to_fitted(theta)[None])
    newton = mode.y + mode.scale @ (fine.value_and_gradient(mode.y)[1] @ mode.scale)
    true, one_step = (
        (coarse.linearised(y)[0] - theta) / np.linalg.norm(mode.scale.T @ theta_by_y, axis=0)
        for y in (finer.y, newton)
    )
    assert np.abs(binning_shift(coarse, mode)[0] - true).max() < 0.5 < np.abs(one_step - true).max()


def test_the_preset_survives_its_config_and_takes_changes():
    model = vt.Model.milky_way(colour=True)
    assert vt.Model.from_config(model_to_config(model)).priors == model.priors
    changes = {
        "shared": {"colour_error": 0.08},
        "components": {"halo": {"colour": {"dwarfs_5": 0.7}}},
    }
    changed = vt.Model.from_config(
        loading.load({"preset": "milky_way_colour", "model": changes}).model
    )
    assert set(model.names) - set(changed.names) == {"colour_error", "halo.dwarfs_5"}


def test_the_faintest_red_stars_may_be_too_blue_but_brighter_ones_may_not(stars):
    def change(among):
        moved = among & (stars.bp_rp > 2.2)
        assert moved.any()
        bluer = replace(stars, bp_rp=np.where(moved, 1.9, stars.bp_rp))
        return np.abs(likelihood(bluer).gradient(THETA) - likelihood(stars).gradient(THETA)).max()

    assert change(stars.g > 20) < 1e-3 < 1 < change(stars.g < 19)


@pytest.mark.parametrize(("g", "alike"), [(20.3, True), (18.5, False)])
def test_twins_with_unsound_colours_have_one_distance(g, alike):
    same = {"l": 90, "b": 60, "g": g, "parallax": 1, "parallax_error": 0.6}
    twins = vt.Stars(**{name: [value] * 2 for name, value in same.items()}, bp_rp=[2.3, 3])
    space = Space(GALAXY, galaxy.WIDE, THETA)
    first, second = star_distances(space, twins, as_dust("embedded"))["distance_median"]
    assert (first == pytest.approx(second)) if alike else first > 1.3 * second


def test_a_red_limit_holds_whether_or_not_the_stars_have_gaias_fault(monkeypatch):
    faint = vt.Selection.from_bins([19.5, 20.5], [1e-3], bp_rp_max=2)

    def excess(like):
        """Of the stars that are counted over the model's, in σ."""
        expected = like.method.count(THETA[None], like.method.resolution)[0]
        return (like.method.counted.sum() - expected) / np.sqrt(expected)

    with_fault = likelihood(simulated(faint), faint)
    assert len(with_fault.stars) == pytest.approx(with_fault.expected_count(THETA), rel=0.015)
    left_out = f"{np.sum(~with_fault.method.counted):,} faint red stars are left out"
    assert [left_out in caveat.message for caveat in with_fault.method.caveats(0)] == [True]
    monkeypatch.setattr(colour, "_UNSOUND_SLOPE", 1)
    without = likelihood(simulated(faint), faint)
    assert len(without.stars) < 0.9 * len(with_fault.stars)
    assert abs(excess(with_fault)) < 3 and abs(excess(without)) < 3


@pytest.mark.parametrize(
    "name", ["thick.dwarfs_8", "colour_error", "parallax.offset", "sun.height"]
)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_parameter_that_is_no_number_is_impossible(stars, name, value):
    theta = np.where(np.array(GALAXY.names) == name, value, THETA)
    like = likelihood(stars[:200], dust=None)
    assert like(theta) == likelihood(stars[:20], dust=None, compress=False)(theta) == -np.inf
    assert like.gradient(theta).shape == theta.shape


def test_single_precision_changes_little_but_the_time(stars):
    exact = LogPosterior(likelihood(stars).product)
    y = exact.coordinates.from_fitted(GALAXY.prior.to_fitted(THETA)[None])[0]
    (value, gradient), (rough, slope) = (p.value_and_gradient(y) for p in (exact, exact.rounded()))
    assert 0 < abs(rough - value) < 0.01
    assert np.abs((slope - gradient) @ Mode(y, value, exact.curvature(y)).scale).max() < 0.01


def test_the_check_of_the_bins_speaks_of_colours_too():
    binning = np.array([np.zeros(len(THETA)), np.full(len(THETA), 0.5)])
    assert moved_by_bins(GALAXY, binning) == []
    binning[0, GALAXY.names.index("thick.dwarfs_8")] = 4
    (caveat,) = moved_by_bins(GALAXY, binning)
    assert (
        caveat.parameter == "thick.dwarfs_8" and "colours that this fit predicts" in caveat.message
    )


def test_discs_can_share_a_main_sequence_and_be_shifted_from_it():
    parts = {
        "thin": vt.ColourSequence("thin", share="discs", shift_7=0.25),
        "thick": vt.ColourSequence("thick", share="discs", share_from=5),
    }
    model = vt.Model({name: replace(PLAIN.components[name], colour=parts[name]) for name in parts})
    assert {"discs.dwarfs_7", "discs.dwarfs_4", "thick.dwarfs_4"} <= set(model.names)
    assert "thick.dwarfs_7" not in model.names
    theta = [(model.typical | galaxy.TRUTH)[name] for name in model.names]
    colours = model.at(theta).traits["colour"][0]
    thin, thick = BranchTable(np.array([7.0, 11.0])).at(colours).mean[DWARFS].T
    assert thin - thick == pytest.approx([0.25, 0])


def test_what_lacks_a_colour_is_explained(stars):
    rows = as_archive_rows(stars)
    config = {"preset": "milky_way_colour", "footprint": {"b_min": 30}}
    with pytest.raises(vt.InputError, match="it has no bp_rp, and this model fits colour"):
        check_catalogue([rows], None, config)
    with pytest.raises(vt.InputError, match="the stars have none"):
        likelihood(replace(stars, bp_rp=None))
    with pytest.raises(vt.InputError, match="need a model with colours"):
        likelihood(stars, CUT, PLAIN)
    with pytest.raises(vt.InputError, match="need a model with colours"):
        plan.check_settings(loading.load({"selection": {"bp_rp_max": 2}}), "config")
    with pytest.raises(vt.InputError, match="thick has no colour"):
        vt.Model(MODEL.components | {"thin": GALAXY.components["thin"]})


def test_the_warning_of_a_cut_in_colour_points_to_its_keys_and_ends_when_they_are_set(stars):
    rows = as_archive_rows(stars).assign(bp_rp=stars.bp_rp).query("bp_rp < 2")

    def cuts(**selection):
        config = {"preset": "milky_way_colour", "footprint": {"b_min": 30}, "selection": selection}
        return [
            c.message
            for c in check_catalogue([rows], None, config).caveats
            if c.kind == "hidden_cut"
        ]

    assert "bp_rp_max" in cuts()[0]
    assert cuts(bp_rp_max=2) == []
