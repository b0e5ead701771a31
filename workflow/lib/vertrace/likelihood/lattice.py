"""The stars that a Galaxy puts into each shell of distance, bin of G and cell of the sky.

Distance moduli, extinctions and G all lie on one lattice, so φ is evaluated once. The density is
evaluated at four nodes of each cell. docs/likelihood.md has the whole method.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace._util.quadrature import gauss_legendre
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import REACH, Model
from vertrace.model.observer import quasar_counts
from vertrace.model.space import Points, Space
from vertrace.survey.cells import Cells
from vertrace.survey.dust import EVERY, Dust
from vertrace.survey.selection import Selection

#: The lattice's step, in magnitudes.
STEP = 1 / 16
# In steps: the depth of a shell, and the extinctions between which all others are shared out.
_SHELL = 4
_KNOTS = np.array([0, 1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 80, 128])
# Counts fall about as exp(−this × A_G), so the sharing is linear in that.
_DIMMING = 0.35
_NEAREST = 0.002


@dataclass(frozen=True)
class Counts:
    """A Galaxy on the lattice, with the steps on the way that its gradient needs."""

    #: (shells + 1, bins of G, cells). The last shell is at infinity, and holds the quasars.
    values: Array
    log_density: Array
    density: Array
    by_extinction: Array
    luminosity: Array
    by_bin: Array


class Lattice:
    """All that the footprint, the selection and the dust fix."""

    def __init__(self, model: Model, cells: Cells, selection: Selection, dust: Dust | None) -> None:
        self.cells, self._model = cells, model
        # A vertical model has no end, but Gaia sees nothing at a hundred times the usual one.
        last = 10 + 5 * np.log10(REACH * (100 if model.vertical else 1))
        size = round((last - 10 - 5 * np.log10(_NEAREST)) / (_SHELL * STEP))
        self.modulus = last - _SHELL * STEP * (np.arange(size)[::-1] + 0.5)
        self.distance = 10 ** (self.modulus / 5 - 2)
        directions = sky.unit_vectors(cells.l, cells.b)
        self._points = Points.along(directions, self.distance[:, None, None], model.sun.radius)

        self._bin_magnitudes(selection.limited())
        shares = self._share_out(dust)
        self._knots = _KNOTS[: shares.shape[2]]
        self._behind_all = shares[-1].sum(axis=2)
        volume = _SHELL * STEP / MAG_PER_LOG * self.distance**3
        self._volumes = np.ascontiguousarray(shares[:-1] * volume[:, None, None, None])
        self._link_magnitudes()

    def counts(self, space: Space) -> Counts:
        """At the first row of `space`, with the selection averaged over the footprint."""
        shells, cells = len(self.distance), len(self.cells)
        log_density = space.log_density(self._points)
        # Subnormal numbers would slow the products a hundredfold.
        density = np.exp(np.maximum(log_density, -200))
        by_extinction = self._volumes @ np.moveaxis(density, 0, -1).copy()
        by_extinction = by_extinction.reshape(shells, cells, -1)
        log_luminosity = space.galaxy.rows(np.zeros(1, int)).log_luminosity(self._magnitudes)[0]
        luminosity = np.exp(np.maximum(log_luminosity, -200))
        by_bin = self._to_bins @ (self._to_steps @ luminosity.T)
        by_bin = by_bin.reshape(shells, len(self.g_edges) - 1, -1)
        values = np.empty((shells + 1, by_bin.shape[1], cells))
        np.matmul(by_bin, by_extinction.swapaxes(1, 2), out=values[:-1])
        values[-1] = self._quasars(space, 0)
        return Counts(values, log_density, density, by_extinction, luminosity, by_bin)

    def change(self, space: Space, counts: Counts, pull: Array) -> Array:
        """Each row's change of a sum whose derivative by `counts.values` is `pull`."""
        components = len(counts.density)
        on_bins = (pull[:-1] @ counts.by_extinction).reshape(-1, components)
        on_luminosity = (self._to_steps.T @ (self._to_bins.T @ on_bins)).T * counts.luminosity
        on_knots = pull[:-1].swapaxes(1, 2) @ counts.by_bin
        on_knots = on_knots.reshape(*self._volumes.shape[:3], components)
        on_density = np.moveaxis(self._volumes.swapaxes(2, 3) @ on_knots, -1, 0)
        on_density = np.multiply(on_density, counts.density, order="C")
        change = space.change_by_density(self._points, counts.log_density, on_density)
        change += space.change_by_luminosity(self._magnitudes, on_luminosity)
        if self._model.quasars:
            own = [space.galaxy.observer[f"quasars.{name}"] for name in ("density", "slope")]
            for row in np.flatnonzero((own[0] != own[0][0]) | (own[1] != own[1][0])).tolist():
                change[row] += np.vdot(pull[-1], self._quasars(space, row) - counts.values[-1])
        return change

    def by_component(self, counts: Counts) -> Array:
        """Each component's selected stars, before any cut on M_G."""
        seen = (self.selected @ counts.by_extinction) * counts.by_bin
        return seen.reshape(-1, len(counts.density)).sum(axis=0)

    def spread_in_g(self, space: Space, g: Array) -> Array:
        """In proportion, each shell's stars at these magnitudes, over the whole footprint."""
        counts, galaxy = self.counts(space), space.galaxy.rows(np.zeros(1, int))
        amounts = counts.by_extinction.sum(axis=1).reshape(len(self.distance), len(self._knots), -1)
        result = np.zeros((len(self.distance), len(g)))
        for index, knot in enumerate(self._knots):
            magnitude = (g - self.modulus[:, None] - STEP * knot).ravel()
            luminosity = np.exp(galaxy.log_luminosity(magnitude)[0]).reshape(-1, *result.shape)
            result += np.einsum("jc,cjg->jg", amounts[:, index], luminosity)
        return result * self.mean_selection(g)

    def mean_selection(self, g: Array) -> Array:
        """Over the footprint."""
        edges, mean = self._mean
        return mean[np.clip(np.searchsorted(edges, g) - 1, 0, len(mean) - 1)]

    def _quasars(self, space: Space, row: int) -> Array | float:
        if not self._model.quasars:
            return 0.0
        density, slope = (space.observer(f"quasars.{name}", row) for name in ("density", "slope"))
        clear = STEP * self._in_bin @ quasar_counts(self._steps, density, slope)
        return np.outer(clear, self._behind_all @ 10 ** (-slope * STEP * self._knots))

    def _bin_magnitudes(self, selection: Selection) -> None:
        """Bins are narrow where parallax errors grow with G, as each has one set of errors."""
        bright, faint = selection.g_edges[[0, -1]]
        edges = [faint]
        while edges[-1] > bright + 1e-9:
            edges.append(edges[-1] - (0.25 if edges[-1] > 14 else 0.5 if edges[-1] > 13 else 1))
        self.g_edges = np.maximum(edges[::-1], bright)
        steps = faint - STEP * np.arange(round((faint - edges[-1]) / STEP) + 1)
        self._steps = steps[1:] + STEP / 2

        patches = self.cells.patches
        pixel = sky.pixel_of(patches.l, patches.b, len(selection.probability))
        shape = len(self.cells), len(selection.probability)
        area = csr_array((patches.solid_angle.sum(axis=1), (patches.cell, pixel)), shape=shape)
        by_cell = (area @ selection.probability) / area.sum(axis=1)[:, None]
        mean = area.sum(axis=1) @ by_cell / area.sum()
        self._mean = selection.g_edges, mean

        def overlap(low: Array, high: Array) -> Array:
            """With each of the selection's own bins."""
            own = selection.g_edges[:, None]
            return np.maximum(np.minimum(high, own[1:]) - np.maximum(low, own[:-1]), 0)

        holder = np.searchsorted(self.g_edges[1:-1], self._steps)
        in_step = mean @ overlap(steps[1:], steps[:-1]) / STEP
        self._in_bin = (holder == np.arange(len(edges) - 1)[:, None]) * in_step
        #: The selection's integral over each bin of G, for the whole footprint.
        self.widths = STEP * self._in_bin.sum(axis=1)
        in_cell = by_cell @ overlap(self.g_edges[:-1], self.g_edges[1:])
        #: (bins of G, cells): the selection there, over the footprint's mean.
        self.selected = (in_cell / np.maximum(self.widths, 1e-300)).T

    def _share_out(self, dust: Dust | None) -> Array:
        """The solid angle at each (shell + 1, cell, knot of extinction, node)."""
        patches, distances = self.cells.patches, [*self.distance, REACH]
        if dust is None:
            return np.tile(self.cells.solid_angle[:, None], (len(distances), 1, 1, 1))
        extinction, levels = dust.towards(patches.l, patches.b), -np.exp(-_DIMMING * STEP * _KNOTS)
        shape, result = (len(self.cells) * len(_KNOTS), len(patches.l)), []
        for distance in distances:
            dimmed = -np.exp(-_DIMMING * extinction(np.array([min(distance, REACH)]), EVERY))
            place = np.interp(dimmed, levels, np.arange(len(_KNOTS)))
            below = np.minimum(place.astype(int), len(_KNOTS) - 2)
            rows = (patches.cell * len(_KNOTS) + below)[:, None] + [0, 1]
            shares = np.column_stack([below + 1 - place, place - below])
            starts = 2 * np.arange(len(place) + 1)
            sharing = csr_array((shares.ravel(), rows.ravel(), starts), shape=shape[::-1])
            result.append(sharing.T @ patches.solid_angle)
        shares = np.reshape(result, (len(distances), len(self.cells), len(_KNOTS), -1))
        return shares[:, :, : np.flatnonzero(shares.any(axis=(0, 1, 3)))[-1] + 1]

    def _link_magnitudes(self) -> None:
        """Two sparse matrices: from φ at its nodes to the lattice, and from there to the bins."""
        shifts = _SHELL * np.arange(len(self.distance))[:, None] + self._knots
        size = len(self._steps) + shifts.max()
        steps = self.g_edges[-1] - self.modulus[0] - STEP * np.arange(size + 1)
        edges = self._model.edges
        cuts = np.unique(np.clip([*steps, *edges], steps[-1], min(steps[0], edges[-1])))
        nodes, weights = (part.ravel() for part in gauss_legendre(cuts[:-1], cuts[1:], 2))
        self._magnitudes, step = nodes, np.minimum((steps[0] - nodes) // STEP, size - 1).astype(int)
        self._to_steps = csr_array((weights, (step, np.arange(len(nodes)))), (size, len(nodes)))

        in_g, own = np.nonzero(self._in_bin)
        shell, knot, pair = np.indices((*shifts.shape, len(own))).reshape(3, -1)
        rows = (shell * len(self._in_bin) + in_g[pair]) * len(self._knots) + knot
        columns, values = own[pair] + shifts[shell, knot], self._in_bin[in_g, own][pair]
        used = columns >= step.min()
        shape = shifts.size * len(self._in_bin), size
        self._to_bins = csr_array((values[used], (rows[used], columns[used])), shape)
