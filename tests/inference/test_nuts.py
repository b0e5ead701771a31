"""The No-U-Turn sampler, on a posterior of 60 parameters whose answer is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from vertrace._util import differences
from vertrace.config.sections import FastSettings
from vertrace.inference import diagnostics, nuts
from vertrace.inference.checkpoint import State
from vertrace.inference.mode import fisher_scoring
from vertrace.inference.valleys import Valleys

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

    names, threads, structural, log_cores = [f"y{i}" for i in range(SIZE)], 1, [0], []
    coordinates = SimpleNamespace(from_fitted=np.array, to_fitted=lambda y: (y, np.zeros(len(y))))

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


def run(density, **settings):
    mode = fisher_scoring(density, np.zeros(SIZE), np.ones(SIZE))
    sampler = nuts.NutsSampler(**dict(FastSettings(**settings)))
    first = sampler.first_points(density, mode, np.random.default_rng(1))
    state = State(
        mode.y, np.empty(0), np.zeros(()), first[None], density(first)[None], scale=mode.scale
    )
    return sampler.run(density, state, 1, None), state


def worst_miss(draws):
    """Of five percentiles of each u, in their Monte Carlo errors."""
    u = Known().independent(draws.x)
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
    kept = state.statistics[-len(draws.x) :, :, nuts.STEP_SIZE]
    assert np.ptp(kept) == 0 < np.ptp(state.statistics[..., nuts.STEP_SIZE])


def test_divergences_are_counted_and_reported():
    draws, _ = run(Known(wall=0.3), max_steps=80)
    assert draws.report["divergences"] > 0.01 * draws.log_posterior.size
    assert any("of the draws diverged" in caveat.message for caveat in draws.caveats)


def test_the_step_shrinks_after_the_warm_up_only_if_a_chain_sticks():
    statistics = np.tile([0.9, 0, 0.2], (64, 4, 1))
    assert nuts._step_size(statistics, np.array([8, 40])) == 0.2
    statistics[-12:, 2, nuts.ACCEPTANCE] = 0.05
    assert nuts._step_size(statistics, np.array([8, 40])) < 0.15


def test_a_curved_valley_is_straightened_by_a_shear():
    density = Known()
    mode = fisher_scoring(density, np.zeros(SIZE), np.ones(SIZE))
    flat = Valleys.about(mode.y, mode.scale, [0], [])
    valleys = flat.fitted(density, np.random.default_rng(1), 1)
    w = mode.y + 1.5 * np.eye(SIZE)[0]
    assert density(w + valleys.shift(w[None]))[0] == pytest.approx(
        mode.height - 1.5**2 / 2, abs=0.3
    )
    assert density(w + flat.shift(w[None]))[0] < mode.height - 20
    slopes = differences.central_differences(
        lambda rows: density(rows + valleys.shift(rows)), w, np.full(SIZE, 1e-6)
    )
    np.testing.assert_allclose(valleys.value_and_gradient(density, w)[1], slopes, atol=1e-3)


def test_the_bar_shows_the_effective_sample_size_and_the_time_left():
    chain = np.random.default_rng(1).normal(size=(100, 4, 2))
    smallest = diagnostics.effective_size(chain).min()
    with diagnostics.Progress(FastSettings(min_ess=1600), 150) as progress:
        assert not progress.converged(chain, 50)
        assert progress.bar.total == pytest.approx(50 + 100 * 1600 / smallest, abs=1)
        assert "of 1600" in str(progress.bar) and "<" in str(progress.bar)
