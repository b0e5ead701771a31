"""The likelihood beyond the paper's kind of model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, NORTH, POLE, mock, subsample
from vertrace.forward import resolution
from vertrace.likelihood import per_star
from vertrace.model.luminosity import largest_parallax
from vertrace.model.space import Space
from vertrace.studies.galaxy import WIDE, galaxy, truth

GALAXY = galaxy()
THETA = truth(GALAXY)
REFERENCE = pd.read_csv(Path(__file__).with_name("reference_log_density_3d.csv"))
STARS = vt.Stars(**REFERENCE.drop(columns=["no_dust", "dust"]))
FIXED = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)


def smooth_dust(l, b, distance):
    sine = np.abs(np.sin(np.radians(b)))
    return 0.1 * (1 + 0.5 * np.cos(np.radians(l))) / sine * -np.expm1(-distance * sine / 0.125)


def no_dust(l, b, distance):
    return 0


@pytest.mark.parametrize(
    ("column", "dust", "count"), [("no_dust", None, 9.4139e7), ("dust", smooth_dust, 8.8395e7)]
)
def test_the_reference_values(column, dust, count):
    like = vt.Likelihood(GALAXY, STARS, WIDE, POLE, dust=dust)
    np.testing.assert_allclose(like.per_star(THETA), REFERENCE[column], rtol=0, atol=1e-4)
    assert like.expected_count(THETA) == pytest.approx(count, rel=2e-4)


@pytest.mark.parametrize("which", [0, 1], ids=["distances", "parallaxes"])
def test_both_methods_agree_on_the_papers_model(which):
    stars = mock(0.004)[which]
    vertical, spatial = (vt.Likelihood(MODEL, stars, BOTH, POLE, dust=d) for d in (None, no_dust))
    assert vertical.plane_parallel and not spatial.plane_parallel
    np.testing.assert_allclose(spatial.per_star(INPUT), vertical.per_star(INPUT), rtol=0, atol=1e-5)
    assert spatial.expected_count(INPUT) == pytest.approx(73_145.828, rel=2e-4)


@pytest.mark.parametrize("integrator", ["fast", "quadrature"])
def test_the_gradient_is_that_of_the_values(integrator):
    like = vt.Likelihood(
        GALAXY, STARS, WIDE, subsample(5e-7), dust="embedded", integrator=integrator
    )
    steps = 1e-5 * np.diag(THETA)
    expected = (like(THETA + steps) - like(THETA - steps)) / 2e-5
    np.testing.assert_allclose(like.gradient(THETA) * THETA, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("dust", [None, smooth_dust])
@pytest.mark.parametrize("parallax_errors", [True, False])
def test_a_cut_at_12_is_counted_on_both_sides_when_the_model_goes_on(dust, parallax_errors):
    deep = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25, faint_limit=15)
    model = vt.Model({"disc": vt.Component(vt.Exponential(h=0.3), deep)})
    stars = vt.simulate(model, [3e5], NORTH, POLE, dust=dust, parallax_errors=parallax_errors)
    error = stars.parallax_error if parallax_errors else 0
    kept = stars[stars.measured_parallax - error < largest_parallax(stars.g)]
    like = vt.Likelihood(model, kept, NORTH, POLE, dust=dust, faint_cut_sigmas=1)
    assert like.expected_count([3e5]) == pytest.approx(len(kept), abs=3.5 * len(kept) ** 0.5)
    assert len(stars) - len(kept) > 20 * len(kept) ** 0.5
    whole = vt.Likelihood(model, stars, NORTH, POLE, dust=dust).expected_count([3e5])
    assert whole == pytest.approx(len(stars), abs=3.5 * len(stars) ** 0.5)


@pytest.mark.parametrize("profile", [vt.Exponential(h=0.3), vt.Disc(h=0.3, scale_length=2.5)])
def test_w_counts_the_footprints_stars_wherever_the_sun_is(profile):
    model = vt.Model(
        {"disc": vt.Component(profile, FIXED, w=vt.Dirichlet())}, sun=vt.Sun(height=0.03)
    )
    everything = vt.Selection.from_bins([-10, 32], [1])
    for footprint in (vt.Footprint.caps("north", 50), vt.Footprint.caps("south", 70)):
        like = vt.Likelihood(model, STARS[:2], footprint, everything)
        assert like.expected_count([1000]) == pytest.approx(1000, rel=5e-4)


def test_a_vertical_profile_with_a_density_is_a_disc_without_a_gradient():
    values = [
        vt.Likelihood(
            vt.Model({"disc": vt.Component(profile, FIXED, density=vt.LogUniform(1e-3, 1))}),
            STARS[STARS.parallax > 1],
            WIDE,
            POLE,
        ).per_star([0.05])
        for profile in (vt.Exponential(h=0.3), vt.Disc(h=0.3, scale_length=1e9))
    ]
    np.testing.assert_allclose(*values, rtol=0, atol=1e-6)


def test_a_vertical_model_needs_no_selection():
    disc = vt.Component(vt.Exponential(h=0.3), FIXED)
    model = vt.Model({"disc": disc}, parallax=vt.Parallax(offset=vt.Normal(0, 0.1)))
    stars = vt.simulate(model, [300, 0.05], NORTH, dust="embedded")
    like = vt.Likelihood(model, stars, NORTH, dust="embedded")
    assert len(stars) == pytest.approx(300, abs=60)
    assert like([300, 0.05]) == pytest.approx(like.per_star([300, 0.05]).sum() - 300)


@pytest.mark.parametrize("dust", [None, no_dust])
def test_a_cut_at_12_is_counted_without_a_selection_too(dust):
    deep = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25, faint_limit=15)
    model = vt.Model({"disc": vt.Component(vt.Exponential(h=0.3), deep)})
    stars = vt.simulate(model, [3000], NORTH, parallax_errors=False)
    kept = stars[stars.measured_parallax < largest_parallax(stars.g)]
    cut, uncut = (
        vt.Likelihood(model, kept, NORTH, dust=dust, faint_cut_sigmas=k) for k in (1, None)
    )
    assert cut.expected_count([3000]) == pytest.approx(3000, rel=2e-3)
    assert uncut.expected_count([3000]) > 5000


def test_thick_dust_near_the_plane_is_counted(monkeypatch):
    survey = vt.Footprint.caps("both", 1), subsample(4e-4)
    stars = vt.simulate(GALAXY, THETA, *survey, dust="embedded")
    plane = np.abs(stars.b) < 2

    def excess():
        """In σ, within 2° of the plane, in the likelihood's own bins."""
        forward = vt.Likelihood(GALAXY, stars, *survey, dust="embedded").method.bins
        shells, cells = forward.shells, forward.shells.grid.cells
        every = np.ones((len(shells.magnitudes.selection), len(shells.grid.parallax)))
        counts = shells.in_cells(shells.factors(Space(GALAXY, survey[0], THETA)), every)
        near = np.unique(cells.holding(stars.l[plane], stars.b[plane]))
        seen = np.isin(cells.holding(stars.l, stars.b), near).sum()
        return (counts[..., near].sum() - seen) / np.sqrt(seen)

    assert abs(excess()) < 3
    levels = resolution._EXTINCTIONS
    monkeypatch.setattr(resolution, "_EXTINCTIONS", levels[levels <= 6])
    assert excess() > 4


def test_star_by_star_it_is_the_sum_less_the_count_and_checks_itself(monkeypatch):
    stars = vt.simulate(GALAXY, THETA, WIDE, subsample(1e-5), dust="embedded")
    like = vt.Likelihood(GALAXY, stars, WIDE, POLE, dust="embedded", integrator="quadrature")
    assert like(THETA) == pytest.approx(
        like.per_star(THETA).sum() - like.expected_count(THETA), abs=1e-4
    )
    method = vt.Likelihood(GALAXY, stars, WIDE, subsample(1e-5), integrator="quadrature").method
    assert 0 < abs(error := method.error_at(THETA)) < 0.1
    assert method.caveats(error) == []
    monkeypatch.setattr(per_star, "FINE_ORDER", 1)
    assert [caveat.kind for caveat in method.caveats(method.error_at(THETA))] == [
        "likelihood_error"
    ]


def test_the_order_of_the_stars_and_the_number_of_workers_change_nothing():
    stars = vt.simulate(GALAXY, THETA, WIDE, subsample(2e-5))
    rows = THETA * np.random.default_rng(1).normal(1, 0.01, (20, len(THETA)))
    one, two = (
        vt.Likelihood(GALAXY, own, WIDE, subsample(2e-5), threads=threads)
        for own, threads in ((stars, 1), (stars[::-1], 2))
    )
    np.testing.assert_allclose(one(rows), two(rows), rtol=1e-13)
    assert one(np.where(np.array(GALAXY.names) == "thin.h", -0.2, THETA)) == -np.inf


EXACT = replace(STARS, parallax=None, parallax_error=None, distance=np.ones(len(STARS)))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: vt.Likelihood(GALAXY, STARS, WIDE), "needs a selection"),
        (lambda: vt.simulate(GALAXY, THETA, WIDE), "needs a selection"),
        (lambda: vt.Likelihood(GALAXY, EXACT, WIDE, POLE), "exact distances leave no place"),
        (lambda: vt.Likelihood(GALAXY, STARS, WIDE, POLE, integrator="gauss_hermite"), "use fast"),
        (lambda: vt.Component(vt.Disc(), w=5, density=0.1), "either w or density"),
        (lambda: vt.Sun(radius=vt.Uniform(8, 9)), "fixed number of kpc"),
        (lambda: vt.FourPiece(faint_limit=vt.Uniform(12, 16)), "fixed M_G from 12 to 20"),
        (lambda: vt.Model(MODEL.components, sun=0.02), "sun must be a vt.Sun"),
        (lambda: vt.Model(MODEL.components, parallax=vt.Parallax(error_scale=0)), "above 0"),
        (lambda: vt.Model({"disc": vt.Component(vt.Disc(h=-1))}), "cannot be normalised"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(mistake, message):
    with pytest.raises(vt.InputError, match=message) as caught:
        mistake()
    assert "\n" not in str(caught.value)
