import numpy as np
import pytest

from vertrace.inference.shear import bent, learn_shears, straightened


def valley(bend, size=400):
    """Draws and gradients of a narrow valley, whose floor is y₀ = bend × y₂²."""
    normal = np.random.default_rng(1).standard_normal((size, 5))
    y, gradient = normal.copy(), -normal
    y[:, 0] = 0.05 * normal[:, 0] + bend * y[:, 2] ** 2
    gradient[:, 0] /= 0.05
    gradient[:, 2] -= 2 * bend * y[:, 2] * gradient[:, 0]
    return y, gradient


def longest_over_shortest(y, gradient):
    return np.linalg.eigvals(np.cov(y.T) @ np.cov(gradient.T)).real.max() ** 0.5


def test_a_curved_valley_is_straightened_and_a_gaussian_left_alone():
    y, gradient = valley(0.5)
    shears = learn_shears(y, gradient)
    assert shears[0].column == 2
    after = longest_over_shortest(*straightened(shears, y, gradient))
    assert after < longest_over_shortest(y, gradient) / 4
    assert learn_shears(*valley(0)) == []
    assert learn_shears(*valley(0.5, size=12)) == []


def test_shears_can_be_undone_keep_volumes_and_carry_gradients():
    y, gradient = valley(0.5)
    shears = learn_shears(y, gradient)
    shears += learn_shears(np.roll(y, 1, axis=1), np.roll(gradient, 1, axis=1))
    points = 2 * y[:20]  # Some lie beyond the knots.
    straight, carried = straightened(shears, points, gradient[:20])
    assert bent(shears, straight) == pytest.approx(points)
    steps = [bent(shears, straight + h) - bent(shears, straight - h) for h in 1e-6 * np.eye(5)]
    jacobians = np.stack(steps, axis=1) / 2e-6
    assert np.linalg.det(jacobians) == pytest.approx(1, abs=1e-3)
    assert np.einsum("nij,nj->ni", jacobians, gradient[:20]) == pytest.approx(carried, rel=1e-4)
