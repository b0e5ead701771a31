"""The data against the forward model's counts, in what is observed.

Each check is χ² = Σ r² over some bins, with r = 2 (√(n + 3/8) − √(λ + 1/8)), which has a variance
near 1 for a Poisson count n of any mean λ (Anscombe 1948). A fit changes that test in two ways.
With J = ∂λ/∂θ and Σ the posterior's covariance:

- It follows the noise, which takes J Σ Jᵀ / λ degrees of freedom from each bin.
- Its priors hold it back from the data. So λ is moved by J Σ ∇ln L, one step up the likelihood.
"""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import chdtrc

from vertrace._util import differences, sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.threads import single_threaded_blas
from vertrace.forward.resolution import Resolution
from vertrace.likelihood.problem import Problem
from vertrace.likelihood.product import Product
from vertrace.likelihood.spatial import Spatial
from vertrace.results.motion_checks import motion_counts
from vertrace.survey.cells import Cells, regular_cells

if TYPE_CHECKING:
    from vertrace.forward.tables import Table

#: Parallax bins are even below this many mas, and logarithmic above.
PARALLAX_SOFTENING = 0.5
POOR_FIT = 0.001
_G_STEP = 0.25


@dataclass(frozen=True)
class Check:
    """Counts in one set of bins."""

    edges: tuple[Array, ...]
    observed: Array
    #: By population, along the first axis.
    expected: Array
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
        return 2 * (np.sqrt(self.observed + 3 / 8) - np.sqrt(np.maximum(expected, 0) + 1 / 8))


@dataclass(frozen=True)
class Goodness:
    """All the checks, by name."""

    checks: dict[str, Check]
    #: l and b of the bins of the "sky" check.
    cells: tuple[Array, Array]

    def scores(self) -> pd.DataFrame:
        """Each check's χ² and p-value."""
        rows = []
        for name, check in self.checks.items():
            used = np.isfinite(check.residual)
            freedom = max(used.sum() - check.absorbed[used].sum(), 1)
            total = np.sum(
                check.residual_from(check.expected.sum(axis=0) + check.withheld)[used] ** 2
            )
            rows.append((name, total, round(freedom), chdtrc(freedom, total)))
        return pd.DataFrame(rows, columns=["check", "chi_squared", "degrees_of_freedom", "p_value"])


def compare_with_data(likelihood: Product, theta: Array) -> Goodness:
    """Set the sample beside the counts that the parameters `theta` predict."""
    from vertrace.forward.tables import tables  # Numba is slow to import.

    problem, g_edges = _within_g_edges(likelihood.method.problem)
    stars, cells = problem.stars, regular_cells(problem.footprint)
    n_bins, tail = int(np.clip(np.sqrt(len(stars)) / 3, 8, 40)), min(3 / len(stars), 0.01)
    low, high = np.arcsinh(
        np.quantile(stars.measured_parallax, [tail, 1 - tail]) / PARALLAX_SOFTENING
    )
    width = max(high - low, 1) / n_bins
    with single_threaded_blas(), np.errstate(all="ignore"):
        shells = problem.shells(Resolution(depth=problem.settings.resolution), cells, g_edges)
        forward = problem.forward_model(shells, theta, width, PARALLAX_SOFTENING)
        in_bins, in_cells = tables(forward, problem.stars, *problem.stencil(theta))
        root, step = _covariance_root_and_step(likelihood, theta)

    def check(table: "Table", bin_of: Indices, *edges: Array) -> Check:
        """Sum a table into bins. `bin_of` is −1 for an entry that is left out."""
        shape, used = tuple(len(axis) - 1 for axis in edges), np.flatnonzero(bin_of >= 0)
        places = used, bin_of.ravel()[used].astype(int)
        summing = csr_array((np.ones(len(used)), places), (bin_of.size, np.prod(shape)))
        counts, by_axis = table.expected @ summing, root.T @ (table.slopes @ summing)
        absorbed = np.sum(by_axis**2, axis=0) / np.maximum(counts.sum(axis=0), 1e-9)
        parts = table.observed @ summing, counts, absorbed, step @ by_axis
        return Check(edges, *(part.reshape(*part.shape[:-1], *shape) for part in parts))

    bins = forward.parallaxes
    g_bin, g_edges = _merged(bins.g_bin, g_edges, n_bins)
    places = np.arange(np.floor(low / width), np.floor(high / width) + 2)
    parallax_edges = PARALLAX_SOFTENING * np.sinh(width * places)
    parallax_bin = np.where(
        (bins.place >= places[0]) & (bins.place < places[-1]), bins.place - places[0], -1
    )
    joint_bin = np.where(parallax_bin < 0, -1, g_bin * (len(places) - 1) + parallax_bin)
    patch, centres = _sky_patches(cells, in_cells.expected.sum(axis=0), len(stars))
    colours = forward.shells.colours
    colour = np.arange(len(colours) if colours else 1)
    g_bin, parallax_bin, joint_bin = (
        index[:, None] + 0 * colour for index in (g_bin, parallax_bin, joint_bin)
    )
    checks = {
        "G": check(in_bins, g_bin, g_edges),
        "parallax": check(in_bins, parallax_bin, parallax_edges),
        "latitude": check(in_cells, *_merged(*cells.latitude_bands(), n_bins)),
        "longitude": check(in_cells, *_merged(*cells.longitude_strips(), n_bins)),
        "G and parallax": check(in_bins, joint_bin, g_edges, parallax_edges),
        "sky": check(in_cells, patch, np.arange(len(centres) + 1) - 0.5),
    }
    if colours:
        for name, bin_of, edges in (
            ("colour", 0 * g_bin, []),
            ("G and colour", g_bin, [g_edges]),
            ("G, parallax and colour", joint_bin, [g_edges, parallax_edges]),
        ):
            # The last bin holds the stars without a colour.
            finer = np.where(
                (bin_of >= 0) & (colour < colour[-1]), bin_of * colour[-1] + colour, -1
            )
            checks[name] = check(in_bins, finer, *edges, colours.edges)
    if isinstance(method := likelihood.method, Spatial) and method.model.has_motions:
        with single_threaded_blas():
            found = motion_counts(method, theta, parallax_edges[:: 1 + len(places) // 24])
        for name, (axes, observed, expected) in found.items():
            # What the fit takes from these is not known, so they are a little too lenient.
            checks[name] = Check(axes, observed, expected[None], 0 * expected, 0 * expected)
    return Goodness(checks, sky.angles(centres))


def _within_g_edges(problem: Problem) -> tuple[Problem, Array]:
    """Even bins of G, and the stars in them. Without a selection, the faintest 1% are left out."""
    g, selection = problem.stars.g, problem.selection
    bright, faint = selection.limited().g_edges[[0, -1]] if selection else (-np.inf, np.inf)
    faint = min(
        faint, g.max() + 1 if faint < 25 else max(np.quantile(g, 0.99), min(g.max() + 1, 25))
    )
    edges = np.maximum(np.arange(faint, g.min() - _G_STEP, -_G_STEP)[::-1], bright)
    return replace(problem, stars=problem.stars[g <= faint]), np.unique(edges)


def _covariance_root_and_step(likelihood: Product, theta: Array) -> tuple[Array, Array]:
    """A square root L of Σ, and the step up the likelihood along the columns of L."""
    prior = likelihood.method.model.prior
    x, steps = prior.to_fitted(theta), np.full(len(theta), 1e-6)
    by_x = np.diag(differences.slopes(prior.to_natural(differences.stencil(x, steps)), steps))
    precision = by_x[:, None] * likelihood.information(theta) * by_x + prior.precision
    root = by_x[:, None] * np.linalg.inv(np.linalg.cholesky(precision)).T
    step = likelihood.value_and_gradient(theta)[1] @ root
    # Sound priors pull by about 1σ an axis. Any more is a misfit, and must show.
    return root, step / max(np.sqrt(np.mean(step**2) / 2), 1)


def _merged(index: Indices, edges: Array, most: int) -> tuple[Indices, Array]:
    """Join neighbouring bins, from the last, until there are at most `most`."""
    kept = np.unique([0, *range(len(edges) - 1, 0, (1 - len(edges)) // most)])
    return np.searchsorted(kept, index, side="right") - 1, edges[kept]


def _sky_patches(cells: Cells, expected: Array, n_stars: int) -> tuple[Indices, Array]:
    """Compact groups of cells with similar numbers of the model's stars, and their centres."""
    from scipy.cluster.vq import kmeans2, vq

    rng, directions = (
        np.random.default_rng(0),
        sky.unit_vectors(cells.l.mean(axis=1), cells.b.mean(axis=1)),
    )
    weights = (expected + 1e-9) / np.sum(expected + 1e-9)
    size = min(int(np.clip(n_stars / 200, np.clip(n_stars / 20, 2, 15), 120)), len(cells))
    first = directions[rng.choice(len(cells), size, replace=False, p=weights)]
    with warnings.catch_warnings(action="ignore"):  # of an empty group, which is dropped
        centres = kmeans2(directions[rng.choice(len(cells), 10_000, p=weights)], first)[0]
    used, patch = np.unique(vq(directions, centres)[0], return_inverse=True)
    return patch, centres[used]
