"""The stars counted by sky cell, G, size of error and parallax, and the likelihood of that.

The model is integrated over each bin, so binning loses a little information and little else.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from vertrace._util.arrays import Array, Indices
from vertrace.likelihood.lattice import Counts, Lattice
from vertrace.model.luminosity import FAINT_LIMIT, largest_parallax
from vertrace.model.space import Space
from vertrace.stars import Stars

# A bin's edges are blurred by this share of their parallax. Sharp ones would fall between shells.
_BLUR = 0.06
# Parallax bins are this wide in asinh(ϖ / about 3σ).
_WIDTH = 0.2
# Ratios: between the errors at which Gaussians are computed, and between the classes of one G.
_ERROR_STEP, _CLASS_STEP = 1.15, 1.25
# A star that the model cannot explain costs this much, and then pulls on nothing.
_LEAST_CHANCE = 1e-12


class Bins:
    """A group is the stars of one bin of G and one class of error. A row is a parallax bin of one.

    Each bin of G has one row more, its last, for the chance of passing the cut on M_G at all.
    """

    def __init__(self, lattice: Lattice, stars: Stars, sigmas: float | None, focus: Space) -> None:
        self._lattice, self._parallaxes = lattice, np.append(1 / lattice.distance, 0)
        #: The last result of `_chances`, which most steps of a difference leave as it is.
        self._last: tuple[object, Any] = None, None
        n_g = len(lattice.g_edges) - 1
        error = np.full(len(stars), 1e-6) if stars.parallax_error is None else stars.parallax_error
        in_g = np.searchsorted(lattice.g_edges[1:-1], stars.g, side="right")
        keys, group = np.unique(in_g * 16 + _error_classes(stars.g, error), return_inverse=True)
        group_g, sizes = keys // 16, np.bincount(group)
        errors, mixture = _mixtures(error, group)

        # Components that end sooner than the last one leave no empty bins, so need no own top.
        limit = focus.model.edges[-1] if sigmas is None else FAINT_LIMIT
        smallest = np.full(len(keys), np.inf)
        np.minimum.at(smallest, group, error)
        top = largest_parallax(lattice.g_edges[group_g + 1], limit)
        top = 0.88 * (top + (3 if sigmas is None else sigmas) * smallest)
        typical = np.sqrt(mixture @ errors**2)
        scale = 2 ** np.round(np.log2(np.maximum(3 * typical, 1e-3)))
        first, last = (_place(edge, scale) for edge in (-3.5 * typical, top))
        place = _place(_blurred(stars), scale[group])
        place = np.clip(place, first[group], last[group]) - first[group]

        ends = np.arange(n_g) * 2**20 + 2**20 - 1
        keys, row = np.unique([*(in_g * 2**20 + group * 256 + place), *ends], return_inverse=True)
        row, self._ends = row[:-n_g], row[-n_g:]
        self._blocks = [slice(a + 1, b + 1) for a, b in pairwise([-1, *self._ends])]
        rows = np.setdiff1d(np.arange(len(keys)), self._ends)
        own = keys[rows] % 2**20 // 256
        place = keys[rows] % 256 + first[own]
        low, high = (scale[own] * np.sinh(_WIDTH * (place + side)) for side in (0, 1))
        widths = np.ones(len(keys))
        widths[rows] = high - low
        low[place == first[own]], high[place == last[own]] = -np.inf, np.inf
        self._link_edges(len(keys), rows, mixture[own], errors, low, high)

        if sigmas is not None:
            by_g = np.zeros((n_g, len(errors)))
            np.add.at(by_g, group_g, mixture * sizes[:, None])
            nearest = group_g[np.abs(group_g - np.arange(n_g)[:, None]).argmin(axis=1)]
            by_g = by_g[nearest] / by_g[nearest].sum(axis=1, keepdims=True)
            lost, is_top = _lost(lattice, focus, errors, sigmas), np.isinf(high)
            tops = own[is_top]
            self._fixed[rows[is_top]] -= np.einsum(
                "te,etj->tj", mixture[tops], lost[:, group_g[tops]]
            )
            self._fixed[self._ends] -= np.einsum("ge,egj->gj", by_g, lost)

        cell = lattice.cells.holding(stars.l, stars.b)
        self._occupied, self.bin = np.unique(row * len(lattice.cells) + cell, return_inverse=True)
        #: The stars in each bin that has any. `bin` is each star's.
        self.counts = np.bincount(self.bin).astype(float)
        size = lattice.cells.solid_angle.sum(axis=1)[cell] * lattice.widths[in_g] * widths[row]
        if stars.distance is not None:
            size *= stars.distance**2
        #: ln of the size of each star's bin, which makes its count a density like `per_star`.
        self.log_size = np.log(np.maximum(size, 1e-300))

    def log_terms(self, space: Space) -> tuple[Array, float]:
        """ln of the expected count in each occupied bin, and the whole expected count."""
        expected = self._expected(self._lattice.counts(space), self._chances(space)[0])
        return np.log(expected.flat[self._occupied]), self._total(expected)

    def linearised(self, space: Space, counts: Array, share: float = 1.0) -> Array:
        """Σ counts × `log_terms` less `share` of the total, to first order about the first row."""
        shells, (chances, spread, width) = self._lattice.counts(space), self._chances(space)
        expected = self._expected(shells, chances)
        own = expected.flat[self._occupied]
        pull = np.zeros_like(expected)
        pull.flat[self._occupied], pull[self._ends] = counts / own, -share * self._lattice.selected
        on_shells, on_chances = np.empty_like(shells.values), np.empty_like(chances)
        for g, block in enumerate(self._blocks):
            np.matmul(chances[block].T, pull[block], out=on_shells[:, g])
        result = self._lattice.change(space, shells, on_shells)

        offset, scale = (space.galaxy.observer[f"parallax.{n}"] for n in ("offset", "error_scale"))
        if np.ptp(offset) or np.ptp(scale):
            for g, block in enumerate(self._blocks):
                np.matmul(pull[block], shells.values[:, g].T, out=on_chances[block])
            on_chances *= chances > _LEAST_CHANCE
            on_edges = self._to_rows.T @ on_chances
            on_edges *= np.exp(-0.5 * np.minimum(spread * spread, 200))
            by_width = 1 / (np.sqrt(2 * np.pi) * width)
            result += (offset - offset[0]) * (by_width @ on_edges.sum(axis=1))
            stretch = by_width * scale[0] * self._errors**2 / width
            result -= (scale - scale[0]) * (stretch @ np.einsum("ij,ij->i", on_edges, spread))
        return result + counts @ np.log(own) - share * self._total(expected)

    def expected_count(self, lattice: Lattice, space: Space) -> float:
        """On a lattice that may have finer cells."""
        by_shell = np.einsum("jgq,gq->gj", lattice.counts(space).values, lattice.selected)
        return float(np.vdot(by_shell, self._fixed[self._ends]))

    def _total(self, expected: Array) -> float:
        return float(np.vdot(expected[self._ends], self._lattice.selected))

    def _expected(self, shells: Counts, chances: Array) -> Array:
        expected = np.empty((len(chances), len(self._lattice.cells)))
        for g, block in enumerate(self._blocks):
            np.matmul(chances[block], shells.values[:, g], out=expected[block])
        return expected

    def _chances(self, space: Space) -> tuple[Array, Array, Array]:
        """That a star of each shell is measured in each row, by (row, shell)."""
        key = space.observer("parallax.offset"), space.observer("parallax.error_scale")
        last = self._last
        if last[0] != key:
            width = np.hypot(key[1] * self._errors, _BLUR * self._edges)
            spread = (self._parallaxes + (key[0] - self._edges)[:, None]) / width[:, None]
            beyond, near = (spread > 0).astype(float), np.abs(spread) < 7.5
            beyond[near] = ndtr(spread[near])
            chances = np.maximum(self._fixed + self._to_rows @ beyond, _LEAST_CHANCE)
            last = self._last = key, (chances, spread, width)
        return last[1]

    def _link_edges(
        self, size: int, rows: Indices, mixture: Array, errors: Array, low: Array, high: Array
    ) -> None:
        """A row's chance is a sum over the few (edge, error) pairs, which many rows share."""
        row, error = np.nonzero(mixture)
        pairs = np.hstack([low[row], high[row]]) + 1j * 0
        pairs.imag, finite = np.tile(errors[error], 2), np.isfinite(pairs.real)
        pairs, column = np.unique(pairs[finite], return_inverse=True)
        self._edges, self._errors = pairs.real.copy(), pairs.imag.copy()
        shares = np.outer([1, -1], mixture[row, error]).ravel()[finite]
        self._to_rows = csr_array(
            (shares, (np.tile(rows[row], 2)[finite], column)), (size, len(pairs))
        )
        self._fixed = np.zeros((size, len(self._parallaxes)))
        self._fixed[rows[np.isinf(low)]] = self._fixed[self._ends] = 1


def _place(parallax: Array, scale: Array) -> Indices:
    return np.floor(np.arcsinh(parallax / scale) / _WIDTH).astype(int)


def _blurred(stars: Stars) -> Array:
    """Parallaxes that pass an edge e with the chance Φ((ϖ − e) / blur |e|), in any order."""
    noise = np.empty(len(stars))
    order = np.argsort(stars.g + 1e-7 * stars.l)
    noise[order] = np.random.default_rng(0).standard_normal(len(stars))
    return stars.measured_parallax / (1 + _BLUR * noise)


def _error_classes(g: Array, error: Array) -> Indices:
    """By the error over the usual one at that G, so that a class says nothing of G in its bin."""
    runs = np.array_split(np.argsort(g), np.clip(len(g) // 100, 1, 60))
    usual = np.interp(g, *np.transpose([np.median([g[r], np.log(error[r])], axis=1) for r in runs]))
    return np.clip(np.round((np.log(error) - usual) / np.log(_CLASS_STEP)), -2, 3).astype(int) + 2


def _mixtures(error: Array, group: Indices) -> tuple[Array, Array]:
    """A ladder of errors, and each group's shares of them, which keep its mean variance."""
    step = np.floor(np.log(error) / np.log(_ERROR_STEP)).astype(int)
    errors = _ERROR_STEP ** np.arange(step.min(), step.max() + 2.0)
    step -= step.min()
    above = ((error / errors[step]) ** 2 - 1) / (_ERROR_STEP**2 - 1)
    place, shape = group * len(errors) + step, (group.max() + 1, len(errors))
    shares = np.bincount(np.append(place, place + 1), np.append(1 - above, above), np.prod(shape))
    return errors, shares.reshape(shape) / np.bincount(group)[:, None]


def _lost(lattice: Lattice, focus: Space, errors: Array, sigmas: float) -> Array:
    """The chance of failing the cut on M_G, by (error, bin of G, shell), for the Galaxy `focus`.

    It depends on the Galaxy only through the slope of φ across one bin.
    """
    low, high = lattice.g_edges[:-1, None], lattice.g_edges[1:, None]
    g = low + (high - low) * (np.arange(32) + 0.5) / 32
    weights = lattice.spread_in_g(focus, g.ravel())
    weights = np.vstack([weights, lattice.mean_selection(g.ravel())]).reshape(-1, *g.shape)
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    measured = np.append(1 / lattice.distance, 0) + focus.observer("parallax.offset")
    excess, scale = (
        measured[:, None, None] - largest_parallax(g),
        focus.observer("parallax.error_scale"),
    )
    return np.array(
        [np.sum(weights * ndtr((excess / error - sigmas) / scale), axis=2).T for error in errors]
    )
