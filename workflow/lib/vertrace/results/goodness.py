"""The data against the model, in what is observed."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.seeds import random_stream
from vertrace._util.threads import single_threaded_blas
from vertrace.likelihood.likelihood import Likelihood
from vertrace.results.predictive import replicate
from vertrace.stars import Stars

#: Parallax bins are even below this many mas, and logarithmic above.
PARALLAX_SOFTENING = 0.5
POOR_FIT = 0.001


@dataclass(frozen=True)
class Binned:
    """Counts in one set of bins."""

    edges: tuple[Array, ...]
    observed: Array
    #: By component, along the first axis.
    expected: Array
    #: How many times larger the model's sample was, which sets its own noise.
    times: float
    #: The degrees of freedom that the fit has taken from each bin.
    absorbed: Array
    #: What each bin's expected count would gain, if the priors did not hold the mode back.
    withheld: Array

    @property
    def residual(self) -> Array:
        """In standard deviations. NaN where both counts are too small to say."""
        expected = self.expected.sum(axis=0)
        usable = (expected >= 5) | (self.observed >= 20)
        return np.where(usable, self.residual_from(expected), np.nan)

    def residual_from(self, expected: Array) -> Array:
        """The observed counts less these, in standard deviations."""
        # Anscombe's root makes a Poisson count's variance 1/4 whatever its mean.
        difference = 2 * (np.sqrt(self.observed + 3 / 8) - np.sqrt(expected + 1 / 8))
        return difference / np.sqrt(1 + 1 / self.times)


@dataclass(frozen=True)
class Goodness:
    """All the checks, by name."""

    checks: dict[str, Binned]
    #: l and b of the cells of the "sky" check.
    cells: tuple[Array, Array]

    def scores(self) -> pd.DataFrame:
        """Each check's χ² and p-value."""
        rows = []
        for name, check in self.checks.items():
            used = np.isfinite(check.residual)
            # The fit follows the data's noise, and not that of the simulated sample.
            absorbed = max(check.absorbed[used].sum(), 0) / (1 + 1 / check.times)
            freedom = max(used.sum() - absorbed, 1)
            freed = np.maximum(check.expected.sum(axis=0) + check.withheld, 0)
            total = np.sum(check.residual_from(freed)[used] ** 2)
            rows.append((name, total, round(freedom), chdtrc(freedom, total)))
        return pd.DataFrame(rows, columns=["check", "chi_squared", "degrees_of_freedom", "p_value"])


def compare_with_data(like: Likelihood, theta: Array) -> Goodness:
    """Bin the stars, and a larger sample that is simulated from `theta`."""
    data = like.stars
    times = float(np.clip(3e5 / len(data), 3, 50))
    # One stream for all samples would give all their checks the same noise.
    rng = random_stream(0, data.digest())
    with single_threaded_blas():
        model, component = replicate(like, theta, times, rng)
        some, scores, step = _whitened_scores(like, theta)
    n_components = len(like.model.populations)

    def binned(edges: tuple[Array, ...], real: list[Array], simulated: list[Array]) -> Binned:
        by_component = [np.arange(n_components + 1) - 0.5, *edges]
        expected = np.histogramdd([component, *simulated], by_component)[0] / times
        scored = [values[some] for values in real]
        absorbed = _absorbed(edges, scored, scores)
        withheld = np.histogramdd(scored, edges, weights=step @ scores)[0]
        return Binned(edges, np.histogramdd(real, edges)[0], expected, times, absorbed, withheld)

    def axes(stars: Stars) -> dict[str, Array]:
        return {
            "G": stars.g,
            "parallax": stars.measured_parallax,
            "latitude": np.abs(stars.b),
            "longitude": stars.l % 360,
        }

    real, simulated = axes(data), axes(model)
    n_bins = int(np.clip(np.sqrt(len(data)) / 3, 8, 40))
    edges = {name: _edges(name, simulated[name], len(data), n_bins) for name in real}
    checks = {name: binned((edges[name],), [real[name]], [simulated[name]]) for name in real}
    pair = ("G", "parallax")
    checks["G and parallax"] = binned(
        tuple(edges[name] for name in pair), [real[n] for n in pair], [simulated[n] for n in pair]
    )
    cell_of_data, cell_of_model, centres = _sky_cells(data, model)
    checks["sky"] = binned(
        (np.arange(len(centres) + 1) - 0.5,), [cell_of_data * 1.0], [cell_of_model * 1.0]
    )
    return Goodness(checks, sky.angles(centres))


def _whitened_scores(like: Likelihood, theta: Array) -> tuple[Indices, Array, Array]:
    """Some stars, the slopes of their ln density along the posterior's axes, and a step up ln L."""
    model, n_stars = like.model, len(like.stars)
    some = np.random.default_rng(0).permutation(n_stars)[:20_000]
    share = len(some) / n_stars
    x, steps = model.to_fitted(theta), 1e-5 * np.minimum(model.prior_widths, 1)
    rows = model.to_natural(x + np.vstack([0 * x, np.diag(steps)]))

    def slopes(values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((values[1:] - values[0]).T / steps, posinf=0, neginf=0).T

    scores = slopes(like.route.star_terms(rows, some))
    gradient = slopes(like.route.linearised(rows[None])[0])
    root = np.linalg.cholesky(scores @ scores.T + np.diag(share / model.prior_widths**2))
    step = np.linalg.solve(root, gradient)
    # Sound priors pull by about 1σ an axis. Any more is a misfit, and must show.
    excess = np.sqrt(share * np.mean(step**2) / 2)
    return some, np.linalg.solve(root, scores), step / max(excess, 1)


def _absorbed(edges: tuple[Array, ...], values: list[Array], scores: Array) -> Array:
    """Each bin's share of the information on each axis, summed over the axes.

    A fit takes a whole degree of freedom from the bins only for a parameter that they alone fix.
    """
    shape = [len(own) + 1 for own in edges]
    place = np.ravel_multi_index(list(map(np.searchsorted, edges, values)), shape)
    sums = [np.bincount(place, own, np.prod(shape)) for own in (np.ones(len(place)), *scores)]
    # Leaving out each star's product with itself leaves out the scatter inside the bin.
    pairs = np.sum(np.square(sums[1:]), 0) - np.bincount(
        place, np.sum(scores**2, 0), np.prod(shape)
    )
    return (pairs / np.maximum(sums[0] - 1, 1)).reshape(shape)[(slice(1, -1),) * len(shape)]


def _edges(name: str, values: Array, n_stars: int, n_bins: int) -> Array:
    if name == "longitude":
        return np.linspace(0, 360, n_bins + 1)
    tail = min(3 / n_stars, 0.01)
    if name == "parallax":
        low, high = np.arcsinh(np.quantile(values, [tail, 1 - tail]) / PARALLAX_SOFTENING)
        return PARALLAX_SOFTENING * np.sinh(np.linspace(low, high, n_bins + 1))
    return np.linspace(np.quantile(values, tail if name == "G" else 0), values.max(), n_bins + 1)


def _sky_cells(data: Stars, model: Stars) -> tuple[Indices, Indices, Array]:
    """Compact cells that hold similar numbers of the model's stars."""
    from scipy.cluster.vq import kmeans2, vq

    rng = np.random.default_rng(0)
    directions = sky.unit_vectors(model.l, model.b)
    sample = directions[rng.permutation(len(directions))[:20_000]]
    size = int(np.clip(len(data) / 200, np.clip(len(data) / 20, 2, 15), 120))
    with warnings.catch_warnings(action="ignore"):  # of an empty cell, which is dropped
        centres, own = kmeans2(sample, size, minit="points", rng=rng)
    centres = centres[np.unique(own)]
    return vq(sky.unit_vectors(data.l, data.b), centres)[0], vq(directions, centres)[0], centres
