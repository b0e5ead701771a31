"""N[c, a, k, j]: the stars of component k in sky cell c and shell j, behind the extinction A_a.

    N[c, a, k, j] = Σ_n V[c, a, n, j] ν_k(s_j, n)

The nodes n are a cell's 2 × 2 Gauss rule. The volume V is s_j³ Δln s times the node's solid angle,
shared out between the levels A_a as the dust in front of that shell is. N counts stars with
M_G < 12, as ν does. With Φ, this is the fundamental equation of stellar statistics (von Seeliger
1898).
"""

import numpy as np
from scipy.sparse import csc_array

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.resolution import DIMMING, SHELLS_AT_ONCE, Resolution
from vertrace.model.galaxy import MAG_PER_LOG
from vertrace.model.model import REACH, Model
from vertrace.model.space import Points, Space
from vertrace.survey.cells import CellRule
from vertrace.survey.dust import EVERY, Dust


class Grid:
    """Cells of the sky, levels of extinction and shells of distance.

    Attributes
    ----------
    modulus : array, shape (shells,)
        The distance modulus at the middle of each shell.
    parallax : array, shape (shells + 1,)
        Each shell's true parallax, and then 0 for the quasars.
    extinction : array, shape (levels,)
        A_G at each level.
    occupied : array of int, shape (cells, levels, 2)
        The first shell that lies behind so much dust and one past the last, rounded outwards.
    """

    def __init__(
        self,
        model: Model,
        cells: CellRule,
        dust: Dust | None,
        faintest_g: float,
        resolution: Resolution,
        reddened: bool,
    ) -> None:
        self.cells, self.resolution = cells, resolution
        self.modulus = resolution.moduli(model, faintest_g)
        distance = 10 ** (self.modulus / 5 - 2)
        self.parallax = np.append(1 / distance, 0)
        directions = sky.unit_vectors(cells.l, cells.b)[:, :, None]
        points = Points.along(directions, distance, model.sun.radius)
        self._points = points.astype(resolution.precision)

        self.extinction, solid_angle = _behind_dust(
            cells, dust, np.minimum([*distance, REACH], REACH), resolution, reddened
        )
        self._behind_all = solid_angle[..., -1].sum(axis=2)
        blocks = solid_angle.any(axis=2).reshape(*solid_angle.shape[:2], -1, SHELLS_AT_ONCE)
        used = np.asarray(blocks.any(axis=3))
        ends = (
            used.argmax(axis=2),
            (used.shape[2] - used[..., ::-1].argmax(axis=2)) * used.any(axis=2),
        )
        self.occupied = SHELLS_AT_ONCE * np.stack(ends, axis=2)
        volume = solid_angle[..., :-1] * (resolution.shell_depth / MAG_PER_LOG * distance**3)
        self._volume: Array = np.ascontiguousarray(volume, resolution.precision)

    def density(self, space: Space, row: int) -> Array:
        """ν in stars per kpc³, of shape (component, cell, node, shell)."""
        return floored_exp(space.log_density(self._points, row))

    def stars(self, density: Array) -> Array:
        """N, of shape (cell, level, component, shell + 1).

        The quasars' shell has the solid angle behind each level of the whole dust.
        """
        shape = *self._behind_all.shape, len(density), len(self.parallax)
        result = np.zeros(shape, density.dtype)
        np.einsum("canj,kcnj->cakj", self._volume, density, out=result[..., :-1])
        result[:, :, 0, -1] = self._behind_all
        return result

    def backpropagate(self, chain: ChainRule, density: Array, d_stars: Array) -> Array:
        """Carry ∂f/∂N back to ∂f/∂θ."""
        d_density = np.einsum("canj,cakj->kcnj", self._volume, d_stars[..., :-1])
        return chain.through_density(self._points, np.multiply(d_density, density, order="C"))


def floored_exp(logarithm: Array) -> Array:
    """In place, and never so small that a product of three is subnormal, which is very slow."""
    return np.exp(np.maximum(logarithm, _floor(logarithm), out=logarithm), out=logarithm)


def exp_or_zero(logarithm: Array) -> Array:
    """Likewise, but 0 below that floor, where a slope must not count."""
    above = logarithm > _floor(logarithm)
    return np.multiply(floored_exp(logarithm), above, out=logarithm)


def _floor(logarithm: Array) -> int:
    return -200 if logarithm.dtype == np.float64 else -25


def _behind_dust(
    cells: CellRule, dust: Dust | None, distances: Array, resolution: Resolution, reddened: bool
) -> tuple[Array, Array]:
    """The levels of A_G, and the solid angle behind each, by (cell, level, node, distance)."""
    if dust is None:
        return np.zeros(1), np.repeat(cells.solid_angle[:, None, :, None], len(distances), axis=3)
    patches, result = cells.patches, []
    extinction = dust.towards(patches.l, patches.b)
    whole = extinction(distances[-1:], EVERY)
    levels = resolution.extinctions(whole, patches.solid_angle.sum(axis=1), reddened)
    size, shape = len(patches.l), (len(cells) * len(levels), len(patches.l))
    # Each patch is shared between two levels, by a sparse matrix with two entries in a column.
    weights, rows = np.empty((size, 2)), np.empty((size, 2), np.int32)
    starts, first_rows = 2 * np.arange(size + 1, dtype=np.int32), patches.cell * len(levels)
    last: Array | float = np.inf
    for distance in distances:
        here = extinction(np.array([distance]), EVERY)
        if not np.abs(here - last).max() < 1e-9:  # Beyond the dust, it no longer changes.
            last, dimmed = here, np.exp(-DIMMING * here)
            place = np.interp(-dimmed, -np.exp(-DIMMING * levels), np.arange(len(levels)))
            below = np.minimum(place.astype(int), len(levels) - 2)
            weights[:, 0], weights[:, 1] = below + 1 - place, place - below
            rows[:, 0], rows[:, 1] = first_rows + below, first_rows + below + 1
            behind = csc_array((weights.ravel(), rows.ravel(), starts), shape) @ patches.solid_angle
        result.append(behind)
    return levels, np.stack(result, axis=-1).reshape(len(cells), len(levels), -1, len(distances))
