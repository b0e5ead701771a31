"""The posterior's highest point, and the Gaussian there."""

from dataclasses import dataclass

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array
from vertrace._util.threads import process_map
from vertrace.errors import InputError
from vertrace.inference.density import LogDensity, SmoothLogDensity

#: A search ends when a Newton step would gain less than this in ln posterior.
_LEAST_GAIN = 0.003
_MOST_CURVATURES, _STEPS_A_CURVATURE = 100, 4
#: With more, the curvature is so dear that it pays to follow the valleys further without it.
_MANY_PARAMETERS = 100
#: Such a search ends once it stays within this of the height at which its curvature was taken.
_SAME_CURVATURE = 2.0


@dataclass(frozen=True)
class Mode:
    """A peak, in the coordinates of its log density."""

    y: Array
    height: float
    #: `SmoothLogDensity.curvature` there.
    curvature: Array

    @property
    def scale(self) -> Array:
        """A square root L of the covariance that the curvature implies: y + L N(0, 1) is a draw."""
        size = np.sqrt(np.diag(self.curvature))
        strengths, axes = np.linalg.eigh(self.curvature / np.outer(size, size))
        return axes / np.sqrt(np.maximum(strengths, 1e-14)) / size[:, None]


def find_modes(
    density: SmoothLogDensity, starts: Array, widths: Array, workers: int = 1
) -> list[Mode]:
    """The peak that each start leads to. See `fisher_scoring` for `widths`."""
    usable = [y for y in starts if density.value_and_gradient(y)[0] > -np.inf]
    if not usable:
        raise InputError(
            "the likelihood is zero from every start, so some star lies where the model has none; "
            "check that the priors are in kpc, and wide enough"
        )
    return process_map(lambda y: fisher_scoring(density, y, widths), usable, workers)


def fisher_scoring(density: SmoothLogDensity, y: Array, widths: Array) -> Mode:
    """Find the mode by Fisher scoring, with Levenberg–Marquardt damping.

    Each step solves (F + μ W⁻²) δ = ∇, where F is the curvature and W holds the `widths`, a large
    change in each coordinate. μ follows the rule of Nielsen (1999, IMM-REP-1999-05).
    """
    (height, gradient), damping = density.value_and_gradient(y), 1e3
    for _ in range(_MOST_CURVATURES):
        mode = Mode(y, height, density.curvature(y))
        if (promised := np.sum((gradient @ mode.scale) ** 2) / 2) < _LEAST_GAIN:
            break
        # The curvature costs as much as many gradients, so each serves several steps.
        for _ in range(_STEPS_A_CURVATURE):
            step = np.linalg.solve(mode.curvature + np.diag(damping / widths**2), gradient)
            step /= max(1, np.abs(step / widths).max())
            there, slope = density.value_and_gradient(y + step)
            success = (there - height) / (step @ gradient - step @ mode.curvature @ step / 2)
            if success > 0:
                y, height, gradient = y + step, there, slope
            damping = (
                damping * max(0.1, 1 - (2 * min(success, 1) - 1) ** 3)
                if success > 0
                else 4 * damping + 0.01
            )
        if damping > 1e15:  # No step climbs.
            break
        if len(y) > _MANY_PARAMETERS:
            damped = Mode(y, height, mode.curvature + np.diag(damping / widths**2))
            y = quasi_newton(density, y, damped.scale, len(y) // 4)
            height, gradient = density.value_and_gradient(y)
            if max(height - mode.height, promised) < _SAME_CURVATURE:
                break
    return Mode(y, height, mode.curvature)


def quasi_newton(
    density: SmoothLogDensity, start: Array, axes: Array, gradients: int, tilt: Array | float = 0.0
) -> Array:
    """The highest point that L-BFGS finds with so many `gradients` (Liu & Nocedal 1989).

    It moves along the columns of `axes`, each about 1σ long. A plane with the slope `tilt` is
    subtracted from the log density first.
    """
    from scipy.optimize import minimize

    depths: list[float] = []

    def depth(z: Array) -> tuple[float, Array]:
        value, gradient = density.value_and_gradient(start + (step := axes @ z))
        depths.append(float(np.sum(tilt * step) - value))
        return np.nan_to_num(depths[-1] - depths[0], nan=0, posinf=1e6), (tilt - gradient) @ axes

    options = {
        "maxfun": gradients,
        "ftol": 0,
        "gtol": np.sqrt(2 * _LEAST_GAIN / axes.shape[1]),
        "maxcor": 30,
    }
    found = minimize(depth, np.zeros(axes.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return start + axes @ found.x


def near_the_mode(density: LogDensity, mode: Mode, rng: np.random.Generator, size: int) -> Array:
    """Draws from the Gaussian at the mode. Any that miss a curved density are pulled in."""
    offsets, too_low = rng.standard_normal((size, len(mode.y))) @ mode.scale.T, np.ones(size, bool)
    for _ in range(30):
        too_low[too_low] = ~(density(mode.y + offsets[too_low]) > mode.height - len(mode.y) - 5)
        if not too_low.any():
            break
        offsets[too_low] *= 0.7
    return mode.y + offsets


def laplace_scale(density: SmoothLogDensity, y: Array, scale: Array, workers: int = 1) -> Array:
    """As `Mode.scale`, but from the Hessian at the mode y, by differences of the gradient."""

    def gradients(offsets: Array) -> Array:
        points = list(y + offsets @ scale.T)
        return (
            np.array(process_map(lambda at: density.value_and_gradient(at)[1], points, workers))
            @ scale
        )

    origin = np.zeros(len(y))
    hessian = differences.central_differences(gradients, origin, origin + 0.02)
    strengths, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
    # Where the posterior is flat at the very peak, the Fisher matrix is the better guide.
    return scale @ axes / np.sqrt(np.maximum(strengths, 0.25))
