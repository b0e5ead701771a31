"""The prior that holds luminosity functions near those of isochrones."""

import numpy as np
import pytest
from scipy import stats

import vertrace as vt
from vertrace.model.populations import log_luminosity_of
from vertrace.planning import loading

KNOTS = [0, 2, 4, 6, 9]


def model_with(**settings):
    function = vt.Flexible(KNOTS, **{"smoothness": 1e3, "slope": vt.Normal(0, 1e3)} | settings)
    return vt.Model({name: vt.Component(vt.Exponential(h=0.3), function, w=1) for name in "ab"})


def departures(model):
    """Of ln φ from the anchor, less that at the last knot, by (draw, component, knot)."""
    edges = model.edges[1:]
    log_phi = model.at(model.prior.draw(np.random.default_rng(1), 4000)).log_luminosity(edges)
    departure = log_phi - log_luminosity_of("thick", tuple(edges))
    return departure[..., :-1] - departure[..., -1:]


@pytest.mark.parametrize("width", [0.5, 1])
def test_knots_scatter_about_the_isochrones_by_the_stated_widths(width):
    found = departures(model_with(anchor="thick", anchor_width=width)) / (width * np.sqrt(2))
    np.testing.assert_allclose(found.mean(axis=0), 0, atol=0.12)
    np.testing.assert_allclose(found.std(axis=0), np.hypot(1.5, 1), rtol=0.05)
    np.testing.assert_allclose((found[:, 0] - found[:, 1]).std(axis=0), np.sqrt(2), rtol=0.05)
    assert np.abs(departures(model_with(anchor="young", anchor_width=width)).mean(0)).max() > 1


def test_it_is_normalised_with_fixed_shared_and_uniform_parameters():
    model = model_with(
        anchor="thin",
        share="both",
        share_from=6,
        bend_2=0.5,
        bend_4=vt.Uniform(-3, 3),
        smoothness=2,
    )
    x = model.prior.draw(np.random.default_rng(1), 20_000)
    wide = stats.multivariate_t(x.mean(axis=0), np.cov(x.T), df=5)
    trials = wide.rvs(100_000, np.random.default_rng(2))
    ratio = np.exp(model.prior.log_density(trials) - wide.logpdf(trials)) * model.prior.inside(
        trials
    )
    assert ratio.mean() == pytest.approx(1, abs=0.02)


def test_the_isochrones_have_a_red_clump_and_a_turn_off_that_fades_with_age():
    knots = (-1.5, 0.1, 0.45, 0.8, 1.5, 2.5, 3.5, 5.0)
    young, old = (log_luminosity_of(name, knots) for name in ("young", "thick"))
    assert old[2] > max(old[1], old[3]) + 1
    assert young[5] - young[7] > old[5] - old[7] + 2


def test_the_preset_keeps_its_names_and_a_user_can_change_its_anchors():
    def configured(luminosity):
        changes = {"components": {"halo": {"luminosity": luminosity}}}
        return vt.Model.from_config(loading.load({"preset": "milky_way", "model": changes}).model)

    preset, free = configured({}), configured({"anchor": None})
    assert preset.names == free.names
    assert (len(preset.names), preset.names[4], preset.names[-5]) == (
        77,
        "young.bend_-1.5",
        "poor.bend_11",
    )
    giants = preset.names.index("halo.bend_-1.5")
    assert preset.prior.widths[giants] < 0.9 * free.prior.widths[giants]
    with pytest.raises(vt.InputError, match="use one of young, thin, thick, halo"):
        configured({"anchor": "bulge"})
