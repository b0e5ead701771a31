"""What every density in three dimensions must do."""

import numpy as np
import pytest
from scipy import stats

import vertrace as vt
from support.data import pulls, subsample
from vertrace._util import sky
from vertrace._util.quadrature import Panels, subdivide
from vertrace.model.derived import number_density
from vertrace.model.space import Space


class Tilted(vt.Density):
    """A user's own, with no axis of symmetry."""

    parameters = {"h": vt.Uniform(0.1, 2), "tilt": vt.Uniform(-0.5, 0.5)}

    def log_density(self, x, y, z, h, tilt):
        return -np.hypot(z - tilt * y, 0.2) / h - np.hypot(x, y) / 3


FIXED = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
NORTH = vt.Footprint.caps("north", 50)
# Each has its true parameters, and wrong ones for the controls.
CASES = {
    "disc": (vt.Disc(), [0.02, 0.4, 2.5], [0.02, 0.4, 6]),
    "cored disc": (
        vt.Disc(core=vt.Uniform(0, 2), scale_length=3),
        [0.01, 0.4, 0.5],
        [0.01, 0.5, 0.5],
    ),
    "spheroid": (vt.Spheroid(), [1.5e-3, 3, 0.6], [1.5e-3, 3, 1]),
    "broken spheroid": (vt.Spheroid(n=2, q=0.8, r_break=12), [1e-3, 5], [1e-3, 3.2]),
    "a user's": (Tilted(), [0.02, 0.4, 0.2], [0.02, 0.4, -0.2]),
}


@pytest.fixture(params=CASES, scope="module")
def case(request):
    profile, theta, wrong = CASES[request.param]
    return vt.Model({"only": vt.Component(profile, FIXED)}), np.array(theta), np.array(wrong)


@pytest.fixture(scope="module")
def like(case):
    model, theta, _ = case
    selection = subsample(2e-3, g_min=12, g_max=20)
    return vt.Likelihood(
        model, vt.simulate(model, theta, NORTH, selection), NORTH, selection, threads=1
    )


def by_brute_force(model, theta):
    """Stars with G < 20 on a grid in l, b and ln distance, from the definitions alone."""
    axes = [subdivide([0, 360], 30), subdivide([50, 90], 5), subdivide([-7, np.log(300)], 0.1)]
    rules = [Panels(edges, 3) for edges in axes]
    l, b, log_s = np.meshgrid(*(rule.nodes for rule in rules), indexing="ij")
    x, y, z = np.exp(log_s) * np.moveaxis(sky.unit_vectors(l, b), -1, 0)
    profile = model.components["only"].profile
    values = {
        name: (model.fixed | dict(zip(model.names, theta, strict=True)))[f"only.{name}"]
        for name in profile.parameters
    }
    shape = profile.log_density(x - 8.27, y, z, **values) - profile.log_density(
        -8.27, 0, 0, **values
    )
    magnitude = np.linspace(-25, 12, 37_001)
    share = np.cumsum(np.exp(model.at(theta).log_luminosity(magnitude)[0, 0])) / 1000
    bright = np.interp(10 - 5 * log_s / np.log(10), magnitude, share / share[-1])
    density = 1e9 * theta[0] * np.exp(shape + 3 * log_s) * bright * np.cos(np.radians(b))
    counts = np.einsum("ijk,i,j,k->ijk", density, *(rule.weights for rule in rules))
    return axes, counts * np.radians(1) ** 2


def test_it_has_its_density_at_the_sun_and_its_count(case, like):
    model, theta, _ = case
    assert number_density(Space(model, NORTH, theta), np.zeros(1)).item() == pytest.approx(theta[0])
    complete = vt.Likelihood(model, like.stars, NORTH, vt.Selection.from_bins([-8, 20], [1]))
    assert complete.expected_count(theta) == pytest.approx(
        by_brute_force(model, theta)[1].sum(), rel=3e-4
    )


def test_draws_follow_the_density(case):
    model, theta, wrong = case
    stars = vt.simulate(
        model, theta, NORTH, vt.Selection.from_bins([-8, 20], [0.01]), parallax_errors=False
    )

    def lowest_p_value(parameters):
        axes, counts = by_brute_force(model, parameters)
        p_values = []
        for axis, values in enumerate([stars.l, stars.b, np.log(stars.distance)]):
            expected = 0.01 * np.moveaxis(counts, axis, 0).reshape(len(axes[axis]) - 1, -1).sum(
                axis=1
            )
            pull = ((np.histogram(values, axes[axis])[0] - expected) / expected**0.5)[expected > 10]
            p_values.append(stats.chi2.sf(pull @ pull, len(pull)))
        return min(p_values)

    assert lowest_p_value(theta) > 1e-3
    assert lowest_p_value(wrong) < 1e-9


def test_the_gradient_matches_finite_differences_of_direct_quadrature(case, like):
    model, _, theta = case
    direct = vt.Likelihood(model, like.stars[:300], NORTH, like.selection, integrator="quadrature")
    steps = 1e-5 * np.diag(theta)
    expected = (direct(theta + steps) - direct(theta - steps)) / 2e-5
    np.testing.assert_allclose(direct.gradient(theta) * theta, expected, rtol=1e-4, atol=1e-2)


def test_fit_recovers_the_inputs(case, like):
    _, theta, wrong = case
    posterior = vt.fit(like, sampler="laplace", starts=1, draws=200)
    assert pulls(posterior, theta).max() < 3.5 < pulls(posterior, wrong).max()
    assert "binning" not in [caveat.kind for caveat in posterior.caveats]


class Declared(Tilted):
    def derivatives(self, x, y, z, h, tilt):
        return {"h": np.hypot(z - tilt * y, 0.2) / h**2}


class Mistaken(Tilted):
    mirror_symmetric = True

    def derivatives(self, x, y, z, h, tilt):
        return {"h": np.hypot(z, 0.2) / h**2}


class Lopsided(vt.Disc):
    def log_density(self, x, y, z, **disc):
        return super().log_density(x, y, z - 0.1 * y, **disc)


class Round(vt.Density):
    parameters, mirror_symmetric = {"size": vt.Uniform(1, 9)}, True

    def log_density(self, x, y, z, size):
        return -np.sqrt(x * x + y * y + z * z) / size


@pytest.mark.parametrize(
    ("density", "symmetric", "derivatives"),
    [
        (vt.Disc(flare=0.1), True, {"h", "core", "scale_length", "flare", "z"}),
        (vt.Spheroid(r_break=20), True, {"n", "q", "n_outer", "r_break", "width", *"xyz"}),
        (Round(), True, set()),
        (Declared(), False, {"h"}),
        (Mistaken(), False, set()),
        (Lopsided(), False, set()),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_a_density_declares_is_used_if_it_is_true(density, symmetric, derivatives, caplog):
    model = vt.Model({"only": vt.Component(density, FIXED)})
    assert (model.mirror_symmetric, model.declarations[0].derivatives) == (symmetric, derivatives)
    warning = "mirror_symmetric and derivative by h does not agree"
    assert warning in caplog.text if isinstance(density, Mistaken) else not caplog.text


def test_declared_derivatives_give_the_same_gradient():
    models = [vt.Model({"only": vt.Component(kind(), FIXED)}) for kind in (Tilted, Declared)]
    survey, theta = (NORTH, subsample(1e-4, g_max=18)), [0.02, 0.4, 0.2]
    stars = vt.simulate(models[0], theta, *survey)
    differenced, declared = (vt.Likelihood(m, stars, *survey).gradient(theta) for m in models)
    assert declared == pytest.approx(differenced, rel=1e-3) and declared[1] != differenced[1]
