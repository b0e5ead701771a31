"""The sizes of the forward model's cells, shells, bins and levels of extinction."""

from dataclasses import dataclass, replace

import numpy as np

from vertrace._util.arrays import Array
from vertrace.model.model import REACH, Model
from vertrace.survey.cells import Cells, cells_of
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection

#: The shells, with that of the quasars, are a multiple of `kernels.LANES`.
SHELLS_AT_ONCE = 8
#: Distance moduli and extinctions are whole steps of M apart, so one table of φ serves them all.
STEPS_A_SHELL = 4
#: Dust between two levels is shared linearly in exp(−this × A_G), as counts fall about so.
DIMMING = 0.5

_SHELL_DEPTH = 0.25
_NEAREST_MODULUS = -3.25  # 2 pc
_PARALLAX_WIDTH = 0.2
#: Narrow at the turn-off, which tells the old populations apart.
_COLOUR_EDGES = np.array([0.4, 0.6, 0.75, 0.9, 1.1, 1.4, 1.8, 2.2, 2.6])
_EXTINCTIONS = np.array([0, 0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20])
#: In mag²: how much sharing between two levels may add to the variance of A_G, in the mean.
_EXTINCTION_VARIANCE = 0.0125


@dataclass(frozen=True)
class Resolution:
    """How many times finer than usual each is. Finer cells bring finer levels of extinction."""

    sky: float = 1
    depth: float = 1
    #: Those of G, parallax and colour.
    bins: int = 1
    #: Of the large arrays. Single precision halves their time.
    precision: type = np.float64
    #: The least fineness of the levels of extinction, whatever that of the cells.
    dust: float = 1

    def finer(self, sky: int = 1, depth: int = 1, bins: int = 1) -> "Resolution":
        """By these further factors."""
        return replace(self, sky=sky * self.sky, depth=depth * self.depth, bins=bins * self.bins)

    def cells(self, footprint: Footprint, model: Model) -> Cells:
        """Up to about 30° by 14°, and smaller near the plane or in a small footprint."""
        return cells_of(footprint, model.mirror_symmetric, self.sky)

    @property
    def shell_depth(self) -> float:
        """In distance modulus."""
        return _SHELL_DEPTH / self.depth

    @property
    def step(self) -> float:
        """In absolute magnitude."""
        return self.shell_depth / STEPS_A_SHELL

    def moduli(self, model: Model, faintest_g: float) -> Array:
        """The distance modulus at the middle of each shell."""
        # A vertical model has no end, but no star is as bright as M_G = −15.
        last = min(faintest_g + 15, 45) if model.vertical else 10 + 5 * np.log10(REACH)
        wanted = (last - _NEAREST_MODULUS) / self.shell_depth + 1
        n_shells = SHELLS_AT_ONCE * np.ceil(wanted / SHELLS_AT_ONCE) - 1
        return last - self.shell_depth * (np.arange(n_shells)[::-1] + 0.5)

    def g_edges(self, selection: Selection) -> Array:
        """Bins are narrow where parallax errors grow, as each has one set of errors."""
        bright, faint = selection.g_edges[[0, -1]]
        edges = [faint]
        while edges[-1] > bright + 1e-9:
            width = 0.25 if 14 < edges[-1] < 24 else 0.5 if 13 < edges[-1] < 24 else 1
            edges.append(edges[-1] - width / self.bins)
        return np.maximum(edges[::-1], bright)

    @property
    def parallax_width(self) -> float:
        """In asinh(ϖ / 3σ): even near zero, and 20% wide beyond."""
        return _PARALLAX_WIDTH / self.bins

    @property
    def colour_edges(self) -> Array:
        """The inner ones, in BP − RP."""
        places = np.arange((len(_COLOUR_EDGES) - 1) * self.bins + 1) / self.bins
        return np.interp(places, np.arange(len(_COLOUR_EDGES)), _COLOUR_EDGES)

    def extinctions(self, whole: Array, solid_angle: Array, reddened: bool) -> Array:
        """The levels of A_G, for patches of sky that lie behind the `whole` extinction.

        A count hardly minds that dust is shared between two levels. But a `reddened` sequence of
        colours is blurred by it, so levels are added where most stars would be blurred most.
        """
        levels, fineness = _EXTINCTIONS, max(self.sky, self.dust)
        if self.sky > 1:
            levels = np.union1d(levels, (levels[1:] + levels[:-1]) / 2)
        # Each level costs time, so the few thickest clouds have only one.
        common, top = np.searchsorted(levels[:-1], np.quantile(whole, [1 - 0.005 / fineness**2, 1]))
        levels = self._in_steps(np.append(levels[: max(common, 1) + 1], levels[top]))
        stars = solid_angle * np.exp(-DIMMING * whole)
        while reddened:
            gap = np.clip(np.searchsorted(levels, whole) - 1, 0, len(levels) - 2)
            variance = np.maximum((whole - levels[gap]) * (levels[gap + 1] - whole), 0)
            by_gap = np.bincount(gap, stars * variance, len(levels) - 1) / stars.sum()
            by_gap[np.diff(levels) < 1.5 * self.step] = 0
            if by_gap.sum() < _EXTINCTION_VARIANCE / fineness**2:
                break
            worst = by_gap.argmax()
            inside = np.average(whole, weights=stars * variance * (gap == worst))
            added = np.clip(inside, levels[worst] + self.step, levels[worst + 1] - self.step)
            levels = self._in_steps(np.append(levels, added))
        return levels

    def _in_steps(self, magnitudes: Array) -> Array:
        return np.unique(np.round(magnitudes / self.step)) * self.step
