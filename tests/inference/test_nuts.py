"""The No-U-Turn sampler, on a posterior of 60 parameters whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from vertrace._util import differences
from vertrace.inference import diagnostics, nuts
from vertrace.inference.mode import fisher_scoring, near_the_mode
from vertrace.inference.sampler import Chain, Goal, Job
from vertrace.inference.transport import Transport

SIZE, SHAPE, BEND = 60, 4, 3.0
rng = np.random.default_rng(1)
MIXING = np.eye(SIZE)
MIXING[1:, 1:] = np.linalg.qr(rng.standard_normal((SIZE - 1, SIZE - 1)))[0] * np.geomspace(
    0.01, 0.3, SIZE - 1
)
UNMIXING = np.linalg.inv(MIXING)
LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


class Known:
    """u₀ is normal, u₁ is normal about a parabola in it, and the others are ln of Gamma(4).

    It is sampled in y = MIXING @ u, and is all that the sampler needs to know of a posterior.
    """

    def __init__(self, shape=SHAPE, wall=np.inf):
        self.shape, self.wall = shape, wall

    def independent(self, y):
        u = y @ UNMIXING.T
        u[..., 1] -= BEND * u[..., 0] ** 2
        return u

    def __call__(self, y):
        u = self.independent(y)
        value = np.sum(self.shape * u[:, 2:] - np.exp(u[:, 2:]), 1) - np.sum(u[:, :2] ** 2, 1) / 2
        return np.where(u[:, 0] < self.wall, value, -np.inf)

    def value_and_gradient(self, y):
        u = self.independent(y)
        slope = np.hstack([2 * BEND * u[0] * u[1] - u[0], -u[1], self.shape - np.exp(u[2:])])
        return self(y[None])[0], slope @ UNMIXING

    def curvature(self, y):
        return UNMIXING.T * np.append([1, 1], np.exp(self.independent(y)[2:])) @ UNMIXING


def goal(min_ess):
    return Goal([f"y{i}" for i in range(SIZE)], np.broadcast_to(min_ess, SIZE), 1.05)


def run(density, min_ess=1000, max_steps=5000):
    mode = fisher_scoring(density, np.zeros(SIZE), np.ones(SIZE))
    first = near_the_mode(density, mode, np.random.default_rng(1), 4)
    state = Chain(first[None], density(first)[None])
    return nuts.NutsSampler(max_steps, mode.scale).run(density, state, Job(goal(min_ess), 1)), state


def worst_miss(draws):
    """Of five percentiles of each u, in their Monte Carlo errors."""
    u = Known().independent(draws.points)
    ranks = np.dstack([stats.norm.cdf(u[..., :2]), stats.loggamma.cdf(u[..., 2:], SHAPE)])
    found = np.mean(ranks.reshape(-1, SIZE) < LEVELS[:, None, None], axis=1)
    errors = np.sqrt(np.outer(LEVELS * (1 - LEVELS), 1 / diagnostics.effective_size(u)))
    return np.abs((found - LEVELS[:, None]) / errors).max()


def test_it_finds_the_known_answer_and_a_missing_jacobian_would_show():
    draws, state = run(Known(), min_ess=600)
    assert draws.caveats == []
    assert min(draws.report["ess"]) >= 600
    assert worst_miss(draws) < 4.5  # the largest of 300
    assert worst_miss(run(Known(SHAPE - 1), min_ess=200)[0]) > 4.5
    assert sum(draws.report["tree_depths"]) == draws.log_density.size
    assert draws.report["gradients"] == state.statistics[..., nuts.GRADIENTS].sum()
    depth, gradients = (state.statistics[..., i] for i in (nuts.TREE_DEPTH, nuts.GRADIENTS))
    assert np.all((gradients >= 2 ** (depth - 1)) & (gradients <= 2**depth), where=depth > 0)
    assert gradients[depth == 0].mean() < 0.7 * gradients[depth > 0].mean()


def test_divergences_are_counted_and_reported():
    draws, _ = run(Known(wall=0.3), max_steps=80)
    assert draws.report["divergences"] > 0.01 * draws.log_density.size
    assert any("of the draws diverged" in caveat.message for caveat in draws.caveats)


def test_between_two_maps_the_step_changes_only_if_a_chain_sticks_or_none_is_ever_rejected():
    statistics = np.tile([0.9, 0, 0.2, 4, 15], (64, 4, 1))
    assert nuts._step_size(statistics, adapting=False) == 0.2 < nuts._step_size(statistics, True)
    assert nuts._step_size(np.tile([0.99, 0, 0.2, 4, 15], (64, 4, 1)), adapting=False) > 0.25
    statistics[-20:, 2, nuts.ACCEPTANCE] = 0.05
    assert nuts._step_size(statistics, adapting=False) < 0.15


def test_the_map_straightens_a_ridge_and_its_tails_and_knows_its_jacobian():
    density, rng = Known(), np.random.default_rng(1)
    u = np.hstack([rng.normal(size=(3000, 2)), np.log(rng.gamma(SHAPE, size=(3000, SIZE - 2)))])
    u[:, 1] += BEND * u[:, 0] ** 2
    y = u @ MIXING.T
    gradients = np.array([density.value_and_gradient(point)[1] for point in y])
    fitted = Transport.fitted(y[:2000], gradients[:2000], MIXING, 2000)
    transport = Transport.unpacked(fitted.packed())

    def misfit(transport):
        """|z + ∇ln p|² at points that the fit never saw."""
        points = zip(transport.inverse(y[2000:]), gradients[2000:], strict=True)
        return np.median([np.sum((z + transport.at(z)[2](slope)) ** 2) for z, slope in points])

    assert misfit(transport) < 0.7 * misfit(Transport(fitted.centre, fitted.scale))
    z, steps = transport.inverse(y[:1])[0], np.full(SIZE, 1e-5)
    point, log_jacobian, backpropagate = transport.at(z)
    np.testing.assert_allclose(point, y[0], atol=1e-9)

    def by_z(function):
        return differences.central_differences(
            lambda rows: np.array([function(*transport.at(row)[:2]) for row in rows]), z, steps
        )

    assert np.linalg.slogdet(by_z(lambda y, _: y) @ np.linalg.inv(fitted.scale.T))[
        1
    ] == pytest.approx(log_jacobian, abs=1e-6)
    slopes = by_z(lambda y, log_jacobian: density(y[None])[0] + log_jacobian)
    np.testing.assert_allclose(backpropagate(gradients[0]), slopes, atol=1e-5)


def test_each_parameter_has_its_own_goal_and_the_bar_shows_the_time_left():
    rng = np.random.default_rng(1)
    chain = rng.normal(size=(200, 4, SIZE))
    chain[..., 0] = np.repeat(chain[:50, :, 0], 4, axis=0)
    smallest = diagnostics.effective_size(chain).min()
    with diagnostics.Progress(goal(400), 250, 5000) as progress:
        assert not progress.converged(chain, 50)
        assert progress.bar.total == pytest.approx(50 + 200 * 400 / smallest, abs=1)
        assert "of 400" in str(progress.bar) and "<" in str(progress.bar)
    with diagnostics.Progress(goal([100] + [400] * (SIZE - 1)), 250, 5000) as progress:
        assert progress.converged(chain, 50)
        chain[:, 0, 0] += 1.2  # R-hat still covers it.
        assert not progress.converged(chain, 50)
