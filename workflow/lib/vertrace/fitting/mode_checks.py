"""Checks at the mode: is it the only one, and have the bins moved it?"""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import process_map
from vertrace.errors import Caveat
from vertrace.fitting.log_posterior import LogPosterior
from vertrace.inference.mode import Mode, quasi_newton
from vertrace.likelihood.binned import Binned
from vertrace.likelihood.few_nodes import FewNodes
from vertrace.model.deformed import Deformed
from vertrace.model.model import Model

_FINER_GRADIENTS = 30
#: So many of the highest exchanges are climbed from, each with so many gradients.
_EXCHANGES_CLIMBED, _EXCHANGE_GRADIENTS = 2, 60


def exchanged_peaks(posterior: LogPosterior, mode: Mode) -> list[Array]:
    """Points x where another mode might lie: two components have traded places.

    That is a mixture's label switching (Stephens 2000, JRSS B 62, 795). Unless the two have the
    same priors and parts, the other parameters must follow, so a short search is made.
    """
    prior, coordinates, orders = posterior.prior, posterior.coordinates, _exchanges(posterior.model)
    if not orders:
        return []
    theta = prior.to_natural(coordinates.to_fitted(mode.y[None])[0][0])
    with np.errstate(all="ignore"):
        x = prior.to_fitted(theta[np.array(orders)])
        heights = posterior.in_fitted(x)

    def climbed(i: int) -> Array:
        start = coordinates.from_fitted(x[i, None])[0]
        y = quasi_newton(posterior, start, mode.scale[orders[i]], _EXCHANGE_GRADIENTS)
        return coordinates.to_fitted(y[None])[0][0]

    possible = [i for i in np.argsort(-heights).tolist() if heights[i] > -np.inf]
    highest, rest = possible[:_EXCHANGES_CLIMBED], possible[_EXCHANGES_CLIMBED:]
    return [*process_map(climbed, highest, posterior.threads), *x[rest]]


def _exchanges(model: Model) -> list[Indices]:
    """For each pair with one kind of profile, the order of θ that trades what both fit alone."""
    uses = Counter(column for columns in model.columns for column in columns.values())
    unshared = [
        {name: i for name, i in columns.items() if i < len(model.names) and uses[i] == 1}
        for columns in model.columns
    ]
    profiles = [component.profile for component in model.components.values()]
    kinds, result = [type(p.density if isinstance(p, Deformed) else p) for p in profiles], []
    for first, second in combinations(range(len(kinds)), 2):
        common = [name for name in unshared[first] if name in unshared[second]]
        if common and kinds[first] is kinds[second]:
            here, there = ([unshared[k][name] for name in common] for k in (first, second))
            result.append(order := np.arange(len(model.names)))
            order[here + there] = there + here
    return result


def rival_mode(posterior: LogPosterior, mode: Array, points: Array) -> Array:
    """Another peak of nearly the same height beyond a valley, or an empty array.

    The candidates are the `points` where other searches ended. All are points x.
    """
    top = posterior.in_fitted(mode[None])[0]
    for x, height in zip(points, posterior.in_fitted(points), strict=True):
        if height > top - 3:
            ends = posterior.coordinates.from_fitted(np.array([mode, x]))
            between = posterior.coordinates.to_fitted(np.linspace(ends[0], ends[1], 7)[1:-1])[0]
            if posterior.in_fitted(between).min() < min(height, top) - 5:
                return x
    return np.empty(0)


def several_modes(model: Model, mode: Array, rival: Array, draws: Array) -> list[Caveat]:
    """A warning if there is a rival mode, far from the mode as the draws spread."""
    if not rival.size:
        return []
    draws = draws.reshape(-1, len(mode))
    width = np.percentile(np.abs(draws - mode), 30, axis=0) / 0.385  # a Gaussian's σ, near the mode
    apart = np.abs(rival - mode) / np.maximum(width, 1e-12)
    if apart.max() < 3:
        return []
    i = int(apart.argmax())
    here, there = model.prior.to_natural(np.array([mode, rival]))[:, i]
    message = (
        f"NOT CONVERGED: the posterior has several modes of similar height, with {model.names[i]} "
        f"near {here:.3g} and near {there:.3g}. The intervals and the evidence may miss one. If "
        "two components are alike, give them priors that do not overlap."
    )
    return [Caveat("several_modes", message, model.names[i])]


def far_from_the_focus(
    posterior: LogPosterior, focus: Array, mode: Array, draws: Array
) -> list[Caveat]:
    """A warning if the motions' quick rule was made for a Galaxy θ that is not near the mode."""
    if not any(isinstance(factor, FewNodes) for factor in posterior.likelihood.further):
        return []
    width = np.maximum(draws.reshape(-1, len(mode)).std(axis=0), 1e-12)
    apart = np.abs(posterior.prior.to_fitted(focus) - mode) / width
    if apart.max() < 3:
        return []
    name = posterior.model.names[apart.argmax()]
    message = (
        f"The search for the peak did not settle: {name} still moved by {apart.max():.0f} σ. The "
        "motions are approximated for the Galaxy before that, so the velocities may be off by "
        "about their errors. Try another seed."
    )
    return [Caveat("unsettled", message, name)]


def binning_shift(posterior: LogPosterior, mode: Mode) -> Array:
    """How far bins half as wide move each parameter's mode, and that shift's noise, in σ.

    Its shape is (2, parameters), or it is empty if the stars are not binned. The finer bins' mode
    is searched for: they can hold so much more information that one Newton step would overshoot.

    Their new information, A in units of the old, is what moves a right fit. The extra noise in
    their gradient has the variance A, and the shift has at most A/(1 + A) (Hausman 1978).
    """
    if not isinstance(coarse := posterior.method, Binned):
        return np.empty(0)
    fine = LogPosterior(replace(posterior.likelihood, method=(finer := coarse.finer().rounded())))
    # Any slope that the first search left is not the bins' doing.
    left = posterior.value_and_gradient(mode.y)[1]
    found = quasi_newton(fine, mode.y, mode.scale, _FINER_GRADIENTS, tilt=left)
    theta, theta_by_y, _ = posterior.linearised(mode.y)
    root = mode.scale.T @ theta_by_y
    sigma = np.linalg.norm(root, axis=0)
    extra = finer.gradient_noise(theta) - coarse.gradient_noise(theta)
    information = np.mean((extra @ root.T @ root / sigma) ** 2, axis=0)
    shift = (posterior.linearised(found)[0] - theta) / sigma
    return np.array([shift, np.sqrt(information / (1 + information))])


def moved_by_bins(model: Model, binning: Array) -> list[Caveat]:
    """A warning if finer bins move a structural parameter by more than their noise, or a colour."""
    if not binning.size:
        return []
    shift, noise = binning
    moved = np.abs(shift) * (np.abs(shift) > np.maximum(0.5, 5 * noise))
    advice = {
        "binning": (
            model.structural,
            "so the stars have detail that the model or its bins miss. If a density of your own "
            "has features under 30° wide, raise likelihood.resolution. Otherwise, take that as a "
            "systematic error.",
        ),
        "colour_binning": (
            model.trait_columns.get("colour", []),
            "so the fitted sequences, and the colours that this fit predicts, are less sure than "
            "their intervals say.",
        ),
    }
    caveats = []
    for kind, (columns, meaning) in advice.items():
        if (among := moved * np.isin(np.arange(len(moved)), columns)).any():
            name = model.names[i := int(among.argmax())]
            found = f"In bins half as wide, {name} would move by {shift[i]:+.1f} ± {noise[i]:.1f} σ"
            caveats.append(Caveat(kind, f"{found}, {meaning}", name))
    return caveats
