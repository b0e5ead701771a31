from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import stats

import vertrace as vt
from support.motions import MOVING, PLAIN, SIMPLE, SURVEY, mock, truth, with_motions
from vertrace._util import sky
from vertrace.fitting.cluster_check import moving_clumps
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.fitting.mode_checks import far_from_the_focus
from vertrace.forward.observables.motion import Motion
from vertrace.forward.observables.observable import Sources
from vertrace.likelihood import few_nodes
from vertrace.likelihood.conditional import chosen_stars
from vertrace.model import kinematics
from vertrace.model.to_config import model_to_config
from vertrace.planning import loading
from vertrace.studies import galaxy

THETA = truth(MOVING)


def galactic_velocity(l, b, distance, pmra, pmdec, radial_velocity):
    """By astropy, relative to the Sun."""
    ra, dec = sky.to_icrs(l, b)
    star = SkyCoord(
        ra=np.full(np.shape(radial_velocity), ra) * u.deg,
        dec=dec * u.deg,
        distance=distance * u.kpc,
        pm_ra_cosdec=pmra * u.mas / u.yr,
        pm_dec=pmdec * u.mas / u.yr,
        radial_velocity=radial_velocity * u.km / u.s,
    )
    return star.galactic.velocity.d_xyz.to_value(u.km / u.s)


def velocity_density(p, place, velocity):
    """The manual's equations, written out. Arrays have x, y and z along their first axis."""
    x, y, z = place
    radius, latitude = np.hypot(x, y), np.arctan2(z, np.hypot(x, y))
    v_r, v_phi = (
        (x * velocity[0] + y * velocity[1]) / radius,
        (y * velocity[0] - x * velocity[1]) / radius,
    )
    turn, v_z = p["spherical"] * latitude, velocity[2]
    v_r, v_z = np.cos(turn) * v_r + np.sin(turn) * v_z, np.cos(turn) * v_z - np.sin(turn) * v_r
    rho = np.log((radius**2 + z**2 + 1) / (8.27**2 + 1)) / 2
    zeta = 4 * np.tanh((np.hypot(z, 0.3) - 0.3) / 4)
    heating = np.exp(p["sigma_by_radius"] * rho + p["sigma_by_height"] * zeta)
    mean = p["v_phi"] + p["v_phi_by_radius"] * rho + p["v_phi_by_height"] * zeta
    correlation, total = p["tilt"] * np.sin(2 * latitude), 0
    rms = p["sigma_phi"] * heating / np.sqrt(1 + 0.21 * p["skew"] ** 2)
    for share, hot, lag in ((0.7, 0, -0.3), (0.3, 1, 0.7)):
        along, across = (
            np.exp(hot * p[n]) / np.sqrt(0.7 + 0.3 * np.exp(2 * p[n])) for n in ("tails_r", "tails")
        )
        s_r, s_z = p["sigma_r"] * heating * along, p["sigma_z"] * heating * across
        total += share * (
            stats.norm.pdf(v_r, 0, s_r)
            * stats.norm.pdf(v_z, correlation * s_z * v_r / s_r, s_z * np.sqrt(1 - correlation**2))
            * stats.norm.pdf(v_phi, mean - lag * p["skew"] * rms, rms * across)
        )
    return total


@pytest.mark.parametrize("name", ["thick", "halo"])
def test_one_stars_density_is_that_by_brute_force(name):
    values = vt.Kinematics(name).typical | {"strays": 0, "skew": 0.6, "v_phi_by_radius": 15}
    still = replace(PLAIN.components[name], density=1e-4)
    sun, velocity = {"u": 12, "v": 240, "w": 7}, np.array([12, 240, 7])[:, None, None]
    plain = vt.Model({name: still})
    model = vt.Model(
        {name: replace(still, motion=vt.Kinematics(name, **values))}, sun=vt.Sun(**sun)
    )
    theta, l, b, motion = galaxy.truth(plain), 65.0, -42.0, {"pmra": [3.0], "pmdec": [-6.0]}
    place = {"l": [l], "b": [b], "g": [18.0], "parallax": [0.35], "parallax_error": [0.12]}
    star = vt.Stars(**place, **motion, pmra_error=[1e-4], pmdec_error=[1e-4])
    found = vt.Likelihood(model, star, *SURVEY).per_star(theta)[0]

    distance, along = np.geomspace(0.8, 60, 2500), np.linspace(-1200, 1200, 161)
    exact = vt.Stars(l=0 * distance + l, b=0 * distance + b, g=0 * distance + 18, distance=distance)
    weight = np.exp(vt.Likelihood(plain, exact, *SURVEY).per_star(theta))
    weight *= stats.norm.pdf(0.35, 1 / distance, 0.12)
    points = sky.unit_vectors(l, b)[:, None] * distance - [[8.27], [0], [0]]
    across = galactic_velocity(l, b, 1, 3.0, -6.0, np.zeros(1))[..., None] * distance[:, None]
    velocity = velocity + across + sky.unit_vectors(l, b)[:, None, None] * along
    on_sky = np.trapezoid(velocity_density(values, points[..., None], velocity), along)
    expected = np.trapezoid(weight * on_sky * (4.74047 * distance) ** 2, distance)
    assert found == pytest.approx(np.log(expected), abs=5e-4)


def test_the_quoted_values_are_the_moments():
    values = np.array([vt.Kinematics("thick").typical[name] for name in kinematics.NAMES])
    *variances, _, _, lag = kinematics.ellipsoids(values).T
    variances[1] = variances[1] + lag**2
    assert np.sqrt(variances @ kinematics.SHARES) == pytest.approx([67, 38, 35])
    assert lag @ kinematics.SHARES == pytest.approx(0) and lag[1] < 0


@pytest.mark.parametrize("distance", [0.3, 6, np.inf])
def test_draws_bins_and_the_density_agree(distance):
    fitted = MOVING.at(truth(MOVING, motion_strays=0.05)).only(2)
    errors = {"pmra_error": 1.5, "pmdec_error": 0.8, "pmra_pmdec_corr": 0.6}

    def copies(size, **measured):
        sources = Sources(*(np.full(size, value) for value in (30.0, 35.0, 19.0, distance, 0.0)))
        return Motion(
            MOVING, sources, None, {k: np.full(size, v) for k, v in errors.items()} | measured
        )

    drawn = copies(40_000).draw(fitted, np.zeros(40_000, int), np.random.default_rng(1))
    edges = {name: np.quantile(drawn[name], [0.02, 0.2, 0.5, 0.8, 0.98]) for name in Motion.axes}
    counts = np.histogram2d(drawn["pmra"], drawn["pmdec"], list(edges.values()))[0]
    probability = copies(1).probability(fitted, edges)[0, 0]
    assert (
        stats.chi2.sf(np.sum((counts - 4e4 * probability) ** 2 / (4e4 * probability)), 16) > 0.001
    )
    assert np.sum((counts - 4e4 * probability[::-1]) ** 2 / counts) > 200

    fine = [np.interp((np.arange(160) + 0.5) / 40, np.arange(5), at) for at in edges.values()]
    pmra, pmdec = (axis.ravel() for axis in np.meshgrid(*fine, indexing="ij"))
    density = np.exp(copies(len(pmra), pmra=pmra, pmdec=pmdec).log_density(fitted))
    summed = density.reshape(4, 40, 4, 40).mean(axis=(1, 3)) * np.outer(
        *map(np.diff, edges.values())
    )
    np.testing.assert_allclose(summed, probability, atol=5e-4)


def test_a_star_without_a_motion_is_as_in_a_model_without():
    stars = mock()[:200]
    moving, still = (
        vt.Likelihood(model, stars, *SURVEY).per_star(truth(model)) for model in (MOVING, PLAIN)
    )
    lacking = np.isnan(stars.pmra)
    np.testing.assert_allclose(moving[lacking], still[lacking])
    assert lacking.any() and np.all(moving[~lacking] < still[~lacking] + 2)


@pytest.fixture(scope="module")
def coloured():
    parts = {n: replace(c, colour=vt.ColourSequence(n)) for n, c in MOVING.components.items()}
    model = vt.Model(parts, sun=PLAIN.sun, parallax=PLAIN.parallax, quasars=PLAIN.quasars)
    survey = SURVEY[0], vt.Selection.from_bins([8, 20.5], [7e-6])
    stars = vt.simulate(model, truth(model), *survey, dust="embedded")
    stars = replace(stars, pmra_pmdec_corr=np.random.default_rng(1).uniform(-0.3, 0.3, len(stars)))
    return vt.Likelihood(model, stars, *survey, dust="embedded", threads=1), truth(model)


@pytest.mark.slow
def test_few_nodes_do_not_move_a_fit(coloured, monkeypatch):
    like, theta = coloured
    (exact,), prior = like.product.further, like.model.prior
    by_x = prior.natural_and_slope(prior.to_fitted(theta))[1]
    covariance = np.linalg.inv(
        by_x * like.product.information(theta) * by_x[:, None] + prior.precision
    )
    sigma, rng = np.sqrt(np.diag(covariance)), np.random.default_rng(1)
    offsets = rng.multivariate_normal(0 * theta, covariance, 3)
    draws = prior.to_natural(prior.to_fitted(theta) + np.vstack([offsets, -offsets]))

    def mean_gradient(factor):
        by_theta = np.array([factor.value_and_gradient(draw)[1] for draw in draws])
        return np.mean(
            by_theta * [prior.natural_and_slope(x)[1] for x in prior.to_fitted(draws)], axis=0
        )

    right = mean_gradient(exact)

    def largest_shift():
        """Of the posterior's mean in σ, to first order."""
        error = mean_gradient(exact.focused(theta)) - right
        return np.max(np.abs(covariance @ error) / sigma)

    assert largest_shift() < 0.3
    monkeypatch.setattr(few_nodes, "_FINEST", 1)
    assert largest_shift() > 0.3


def test_the_gradient_with_colours_and_dust(coloured):
    like, theta = coloured
    (exact,), rng = like.product.further, np.random.default_rng(1)
    quick, theta = exact.focused(theta), theta * rng.normal(1, 0.01, len(theta))
    size = np.maximum(np.abs(theta), 0.01 * ~like.model.prior.logarithmic)
    steps = 1e-6 * size * rng.normal(size=(3, len(theta)))
    for factor in (exact, quick):
        value, gradient = factor.value_and_gradient(theta)
        change = factor.evaluate(theta + steps) - factor.evaluate(theta - steps)
        np.testing.assert_allclose(2 * steps @ gradient, change, rtol=1e-3)
    rough = quick.rounded().value_and_gradient(theta)
    assert rough[0] == pytest.approx(value, abs=0.01)
    np.testing.assert_allclose(steps @ rough[1], steps @ gradient, rtol=1e-3)


def test_the_gradient_by_each_velocity():
    like = vt.Likelihood(MOVING, mock()[:300], *SURVEY)
    factor, steps = like.product.further[0].focused(THETA), 1e-6 * np.maximum(np.abs(THETA), 0.01)
    change = factor.evaluate(THETA + np.diag(steps)) - factor.evaluate(THETA - np.diag(steps))
    gradient = factor.value_and_gradient(THETA)[1]
    np.testing.assert_allclose(2 * steps * gradient, change, rtol=1e-4, atol=1e-10)


def test_the_subset_is_bounded_and_blind_to_motions_order_and_model():
    stars = mock()

    def chosen(stars, model=MOVING):
        return stars[chosen_stars(vt.Likelihood(model, stars, *SURVEY, motion_stars=500).method)]

    usual = chosen(stars)
    assert len(usual) == 500 and not np.isnan(usual.pmra).any()
    assert np.median(usual.parallax) < 0.8 * np.median(stars.parallax)
    for other in (chosen(stars[::-1]), chosen(replace(stars, pmra=-3 * stars.pmra), SIMPLE)):
        assert set(other.g) == set(usual.g)


def test_a_cluster_is_warned_of():
    stars, rng = mock()[:1500], np.random.default_rng(1)
    members = stars[(stars.g > 18) & ~np.isnan(stars.pmra)][:20]
    place = {"l": rng.normal(120, 0.1, 20), "b": rng.normal(50, 0.1, 20)}
    members = replace(members, **place, pmra=rng.normal(-3, 0.3, 20), pmdec=rng.normal(-5, 0.3, 20))
    both = {name: np.append(own, members.columns()[name]) for name, own in stars.columns().items()}
    assert not moving_clumps(vt.Likelihood(MOVING, stars, *SURVEY).method, THETA)
    (warning,) = moving_clumps(vt.Likelihood(MOVING, vt.Stars(**both), *SURVEY).method, THETA)
    assert "stars near RA 19" in warning.message and "footprint.masks" in warning.message


def test_a_focus_far_from_the_mode_is_warned_of():
    product = vt.Likelihood(MOVING, mock()[:100], *SURVEY).product
    posterior, mode = LogPosterior(product.focused(THETA)), MOVING.prior.to_fitted(THETA)
    draws = mode + 0.01 * np.random.default_rng(1).normal(size=(100, len(mode)))
    assert not far_from_the_focus(posterior, THETA, mode, draws)
    elsewhere = truth(MOVING, **{"halo.sigma_r": 100})
    (warning,) = far_from_the_focus(posterior, elsewhere, mode, draws)
    assert "did not settle: halo.sigma_r" in warning.message


def test_values_that_cannot_be():
    like = vt.Likelihood(MOVING, mock()[:50], *SURVEY)
    wrong = {"thick.sigma_r": -1, "motion_tilt": 1.1, "motion_strays": 2, "sun.u": np.nan}
    assert np.all(
        like([truth(MOVING, **{name: value}) for name, value in wrong.items()]) == -np.inf
    )
    with pytest.raises(vt.InputError, match="disc's motion has a value that cannot be"):
        vt.Model({"disc": vt.Component(vt.Disc(), motion=vt.Kinematics("thin", sigma_z=0))})
    for name, value in (("pmra_error", 0.0), ("pmra_pmdec_corr", 1.0), ("pmdec", np.inf)):
        with pytest.raises(vt.InputError, match=f"1 values of {name} are not"):
            replace(mock()[:1], **{name: [value]})
    with pytest.raises(vt.InputError, match="fits motion, and the stars have none"):
        vt.Likelihood(MOVING, replace(mock(), pmra=None), *SURVEY)
    with pytest.raises(vt.InputError, match="have pmra but no pmdec_error"):
        vt.Likelihood(MOVING, replace(mock(), pmdec_error=None), *SURVEY)


def test_the_suns_velocity(caplog):
    assert MOVING.fixed["sun.v"] == 251.3 and {"sun.u", "sun.w"} <= set(MOVING.names)
    given = vt.Model(MOVING.components, sun=vt.Sun(v=236e3 * u.m / u.s, u=11))
    assert (given.fixed["sun.v"], given.fixed["sun.u"]) == (236, 11)
    assert vt.Model.from_config(model_to_config(given)).names == given.names
    vt.Likelihood(vt.Model(PLAIN.components, sun=vt.Sun(v=236)), mock()[:9], *SURVEY)
    assert "The Sun's velocity has no effect" in caplog.text
    with pytest.raises(vt.InputError, match="must be in km/s"):
        vt.Sun(w=7 * u.pc)


def test_a_config_gives_motions():
    components = {name: {"motion": {}} for name in ("young", "thin", "thick")}
    components["halo"] = {"motion": {"anchor": "halo", "v_phi": 0}}
    changes = {"components": components, "sun": {"v": 236}, "shared": {"motion_strays": 0.01}}
    model = vt.Model.from_config(loading.load({"preset": "milky_way", "model": changes}).model)
    assert model.fixed.items() >= {"halo.v_phi": 0, "sun.v": 236, "motion_strays": 0.01}.items()
    structural = {model.names[i] for i in model.structural}
    assert "thick.sigma_z" in structural and "thick.skew" in set(model.names) - structural
    assert len(with_motions(vt.Model.paper()).names) == 11 + 35
