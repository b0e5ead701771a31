"""A setting that is given acts, or is refused, or is named as unused."""

import pytest
import yaml

import vertrace as vt
from vertrace.config.fields import Section
from vertrace.io.yaml_files import read_yaml, reread
from vertrace.planning import loading, plan, unused
from vertrace.survey.dust import as_dust
from vertrace.survey.footprint import Footprint

BOX = {"boxes": [{"l": [100, 110], "b": [15, 45]}]}
CONE = {"l": 0, "b": 85, "radius": 1}
MOVING = {name: {"motion": {}} for name in ("thin", "thick", "halo")}
#: Another value for each key that is no plain number or switch.
OTHERS = {
    **{"footprint.caps": "north", "footprint.cones": [CONE], "footprint.masks": [CONE]},
    **{"footprint.boxes": BOX["boxes"], "footprint.healpix": {"nside": 64, "pixels": [461]}},
    **{"footprint.moc": "a.fits", "selection.source": "complete", "dust.source": "embedded"},
    **{"selection.bp_rp_min": 1, "selection.bp_rp_max": 1, "asf.source": "published"},
    **{"likelihood.integrator": "quadrature", "likelihood.resolution": 2},
    **{"inference.sampler": "paper", "inference.fast.min_ess": 50, "inference.fast.max_r_hat": 2},
    **{"inference.paper.max_r_hat": 2, "mock.inputs_from": "isochrones", "mock.inputs": {"a": 1}},
    **{"isochrones.source": "a.dat", "isochrones.populations": {"thin": {"age": 5}}},
    **{"gums.source": "archive", "catalogue.label": "a", "catalogue.columns": {"g": "a"}},
    **{"catalogue.faint_cut_sigmas": 2, "catalogue.quasar_probability_max": 0.9},
    **{"catalogue.decimal": "comma", "catalogue.zero_point": None},
    **{"catalogue.mask_known_objects": False, "catalogue.mass_per_star": {"thin": 1}},
    **{"catalogues": {"a": {"files": "a.csv"}}, "gaia.release": "gaiaedr3", "gaia.caps": ["north"]},
    **{"gaia.wide_fraction": 0.01, "downloads.cache": "a", "downloads.credentials_file": "a"},
    **{"downloads.tap_url": "http://localhost", "downloads.dataverse_url": "http://localhost"},
    **{"halo_bias.flexible": {"sun": {"height": 0.02}}, "systematics.dust": {"height": 1}},
    **{"counts": {"a": {"file": "a.csv", "nside": 4}}, "milky_way.folder": "a"},
    **{"systematics.scale_lengths": {"thin": 2}, "compare": {"a": {"sun": {"height": 0.02}}}},
}


def leaves(section, prefix=""):
    for name, value in section:
        if isinstance(value, Section) and name != "healpix":
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def nested(key, value):
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


def changed(preset, key, value):
    """A config with another value of this key, and its settings."""
    if key in OTHERS:
        candidates = [OTHERS[key]]
    elif isinstance(value, bool):
        candidates = [not value]
    else:
        candidates = [value + 1, value * 0.9]
    for candidate in candidates:
        given = nested(key, candidate)
        try:
            return given, loading.load({"preset": preset} | given)
        except vt.InputError as error:
            refusal = error
    raise refusal


def seen_by_a_fit(settings):
    fits = plan.catalogue_fits(settings, "fit")
    fits = {name: fit.plain() for name, fit in fits.items()}
    return fits, settings.catalogue, settings.plots, settings.inference.checkpoint_seconds


@pytest.mark.parametrize("preset", [None, "milky_way"])
def test_every_key_reaches_a_fit_or_says_that_it_does_not(preset):
    base = loading.load({"preset": preset})
    before, usual = dict(leaves(base)), seen_by_a_fit(base)
    assert not unused.in_a_fit(base)
    for key, value in before.items():
        if key.startswith(("model.", "preset")):
            continue
        if preset is None and key.startswith("dust.") and key != "dust.source":
            with pytest.raises(vt.InputError, match="there is no dust"):
                changed(preset, key, value)
            continue
        if before[key] == OTHERS.get(key, object()):
            continue
        given, settings = changed(preset, key, value)
        others = {k for k, v in leaves(settings) if v != before[k]} - {key}
        assert others <= ({"footprint.caps"} if key.startswith("footprint.") else set()), key
        assert (
            key == "footprint.moc" or unused.in_a_fit(settings) or seen_by_a_fit(settings) != usual
        ), key
        acts = key.startswith(("footprint.", "selection.", "dust.", "catalogue.mask_"))
        assert acts != bool(unused.in_a_prediction(given, settings, stars=False, out=False)), key


@pytest.mark.parametrize(
    ("key", "value", "beside"),
    [
        ("likelihood.hermite_nodes", 20, {"likelihood": {"integrator": "gauss_hermite"}}),
        ("likelihood.resolution", 2, {"preset": "milky_way"}),
        ("likelihood.motion_stars", 500, {"model": {"components": MOVING}}),
        ("model.sun.v", 236, {"model": {"components": MOVING}}),
        ("inference.laplace.draws", 500, {"inference": {"sampler": "laplace"}}),
    ],
)
def test_a_key_that_needs_another_is_named_without_it(key, value, beside):
    given = nested(key, value)
    (warning,) = unused.in_a_fit(loading.load(given))
    assert ".".join(key.split(".")[:2]) in warning.message
    assert not unused.in_a_fit(loading.load(loading.merge(beside, given)))


def test_numbers_are_read_as_in_yaml_1_2(tmp_path):
    text = """
    footprint: {cones: [{ra: 045, dec: -010, radius: 1}, {ra: 2:30, dec: -0:30:00.0, radius: 1}]}
    inference: {checkpoint_seconds: 1:30, evidence_draws: 1_000}
    """
    (file := tmp_path / "config.yaml").write_text(text)
    settings = loading.load(file)
    assert [(c["ra"], c["dec"]) for c in settings.footprint.cones] == [(45, -10), (37.5, -0.5)]
    assert (settings.inference.checkpoint_seconds, settings.inference.evidence_draws) == (90, 1000)
    as_snakemake_has_it = yaml.safe_load(text) | {"seed": 8}
    assert reread(as_snakemake_has_it, [file]) == read_yaml(file) | {"seed": 8}


def test_b_min_cuts_other_shapes_but_leaves_with_the_caps():
    def footprint(*layers):
        settings = loading.defaults()
        for layer in layers:
            settings = loading.override(settings, {"footprint": layer}, "test")
        return Footprint.from_config(settings.footprint)

    upper = Footprint.boxes([{"l": [100, 110], "b": [30, 45]}])
    across_the_plane = {"boxes": [{"l": [100, 110], "b": [-20, 45]}]}
    for shapes in (BOX, across_the_plane):
        cut = footprint(shapes | {"b_min": 30})
        assert cut.area == pytest.approx(upper.area)
        assert Footprint.from_stored(cut.stored()) == cut
    fit = vt.Posterior.milky_way()
    bright = vt.Selection.from_bins([5, 14], [1])
    expected = fit.predict(upper, bright)["total"][0]
    assert fit.predict(cut, bright)["total"][0] == pytest.approx(expected, rel=0.003)
    assert len(fit.simulate(cut, bright)) == pytest.approx(expected, rel=0.15)
    assert footprint({"b_min": 30}, BOX) == footprint(BOX)
    with pytest.raises(vt.InputError, match="footprint is empty"):
        footprint({"cones": []})


def test_a_key_of_the_dust_changes_the_fits_own():
    fit, field = vt.Posterior.milky_way(), vt.Footprint.cones([{"ra": 67, "dec": 25, "radius": 1}])
    usual, same, thicker = (
        fit.predict(field, dust=dust)["total"][0]
        for dust in (None, {"height": 0.125}, {"height": 1})
    )
    assert usual == same < thicker
    with pytest.raises(vt.InputError, match="there is no dust"):
        as_dust({"height": 0.2})


def test_a_likelihoods_idle_keyword_is_named(caplog):
    stars = vt.Stars(l=[10, 20], b=[85, 88], g=[15, 18], distance=[0.5, 2])
    for integrator, idle in (("gauss_hermite", False), ("fast", True)):
        vt.Likelihood(
            vt.Model.paper(), stars, Footprint.caps(), integrator=integrator, hermite_nodes=20
        )
        assert ("hermite_nodes has no effect" in caplog.text) == idle
