"""N[j, a, k, c]: the stars of component k in shell j and sky cell c, behind the extinction A_a.

    N[j, a, k, c] = Σ_n V[j, a, n, c] ν_k(s_j, n)

The nodes n are a cell's 2 × 2 Gauss rule. The volume V is s_j³ Δln s times the node's solid angle,
shared out between the levels A_a as the dust in front of that shell is. N counts stars with
M_G < 12, as ν does.
"""

import numpy as np
from scipy.sparse import csr_array

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import REACH, Model
from vertrace.model.space import Points, Space
from vertrace.survey.cells import Cells
from vertrace.survey.dust import EVERY, Dust

#: In magnitudes. Distance moduli and extinctions are whole steps apart, so one table of φ serves.
STEP = 1 / 16
#: The least ln ν or ln φ. Subnormal numbers would slow the products a hundredfold.
LOG_FLOOR = -200.0

_SHELL_DEPTH = 0.25
_NEAREST_MODULUS = -3.5  # 2 pc
_EXTINCTIONS = np.array([0, 0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20])
# Counts fall about as exp(−this × A_G), so dust between two levels is shared linearly in that.
_DIMMING = 0.5


class Grid:
    """Shells of distance, cells of the sky and levels of extinction.

    Attributes
    ----------
    modulus : array, shape (shells,)
        The distance modulus at the middle of each shell.
    parallax : array, shape (shells + 1,)
        Each shell's true parallax, and then 0 for the quasars.
    extinction : array, shape (levels,)
        A_G at each level.
    terms : array of int, shape (cells,)
        The components, times the levels up to the last that each cell's dust reaches.
    """

    def __init__(
        self, model: Model, cells: Cells, dust: Dust | None, faintest_g: float, refinement: int = 1
    ) -> None:
        self.cells, self.depth = cells, _SHELL_DEPTH / refinement
        # A vertical model has no end, but no star is as bright as M_G = −15.
        last = min(faintest_g + 15, 45) if model.vertical else 10 + 5 * np.log10(REACH)
        n_shells = round((last - _NEAREST_MODULUS) / self.depth)
        self.modulus = last - self.depth * (np.arange(n_shells)[::-1] + 0.5)
        distance = 10 ** (self.modulus / 5 - 2)
        self.parallax = np.append(1 / distance, 0)
        directions = sky.unit_vectors(cells.l.T, cells.b.T)
        self._points = Points.along(directions, distance[:, None, None], model.sun.radius)

        self.extinction, solid_angle = _behind_dust(
            cells, dust, np.minimum([*distance, REACH], REACH)
        )
        self._behind_all = solid_angle[-1].sum(axis=1)
        unused = np.argmax(solid_angle.sum(axis=(0, 2))[::-1] > 0, axis=0)
        self.terms = (len(self.extinction) - unused) * len(model.components)
        shell_volume = self.depth / MAG_PER_LOG * distance**3
        self._volume = np.ascontiguousarray(solid_angle[:-1] * shell_volume[:, None, None, None])

    def density(self, space: Space, row: int) -> Array:
        """ν in stars per kpc³, of shape (component, shell, node, cell)."""
        log_density = space.log_density(self._points, row)
        return np.exp(np.maximum(log_density, LOG_FLOOR, out=log_density), out=log_density)

    def stars(self, density: Array) -> Array:
        """N, of shape (shell + 1, level, component, cell).

        The quasars' shell has the solid angle behind each level of the whole dust.
        """
        result = np.zeros((len(self.parallax), len(self.extinction), len(density), len(self.cells)))
        np.einsum("janc,kjnc->jakc", self._volume, density, out=result[:-1])
        result[-1, :, 0] = self._behind_all
        return result

    def backpropagate(self, space: LinearisedSpace, density: Array, d_stars: Array) -> Array:
        """Carry ∂f/∂N back to ∂f/∂θ."""
        d_density = np.einsum("janc,jakc->kjnc", self._volume, d_stars[:-1].copy())
        d_density = np.multiply(d_density, density, order="C")
        return space.through_density(self._points, d_density)


def _behind_dust(cells: Cells, dust: Dust | None, distances: Array) -> tuple[Array, Array]:
    """The levels of A_G, and the solid angle behind each, by (distance, level, node, cell)."""
    if dust is None:
        return np.zeros(1), np.tile(cells.solid_angle.T, (len(distances), 1, 1, 1))
    patches, result, levels = cells.patches, [], _EXTINCTIONS
    extinction = dust.towards(patches.l, patches.b)
    if cells.refinement > 1:
        levels = np.union1d(levels, (levels[1:] + levels[:-1]) / 2)
    # Each level costs time, so the few thickest clouds have only one.
    whole = extinction(distances[-1:], EVERY)
    common, top = np.searchsorted(
        levels[:-1], np.quantile(whole, [1 - 0.005 / cells.refinement**2, 1])
    )
    levels = np.union1d(levels[: max(common, 1) + 1], levels[top])
    starts: Indices = 2 * np.arange(len(patches.l) + 1)
    for distance in distances:
        dimmed = np.exp(-_DIMMING * extinction(np.array([distance]), EVERY))
        place = np.interp(-dimmed, -np.exp(-_DIMMING * levels), np.arange(len(levels)))
        below = np.minimum(place.astype(int), len(levels) - 2)
        shares = np.column_stack([below + 1 - place, place - below])
        columns = (below[:, None] + [0, 1]) * len(cells) + patches.cell[:, None]
        shape = len(place), len(levels) * len(cells)
        result.append(
            csr_array((shares.ravel(), columns.ravel(), starts), shape).T @ patches.solid_angle
        )
    return levels, np.reshape(result, (len(distances), len(levels), len(cells), -1)).swapaxes(2, 3)
