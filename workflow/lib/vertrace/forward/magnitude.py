"""The observable G. Φ[j, g, a, k] is the share of a component's stars that is seen in the bin g:

    Φ[j, g, a, k] = ∫_g S̄(G) φ_k(G − μ_j − A_a) dG

for the shell j at the distance modulus μ_j, behind the extinction A_a. S̄ is the selection function,
averaged over the footprint. Each cell's own selection is then one factor for each bin, S[c, g].
"""

import numpy as np
from scipy.sparse import csr_array

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import gauss_legendre
from vertrace.forward.chain_rule import LinearisedSpace
from vertrace.forward.grid import LOG_FLOOR, STEP, Grid
from vertrace.model.model import Model
from vertrace.model.observer import quasar_counts
from vertrace.model.space import Space
from vertrace.survey.selection import Selection


def magnitude_edges(selection: Selection, refinement: int = 1) -> Array:
    """Edges in G. Bins are narrow where parallax errors grow, as each has one set of errors."""
    bright, faint = selection.g_edges[[0, -1]]
    edges = [faint]
    while edges[-1] > bright + 1e-9:
        width = 0.25 if 14 < edges[-1] < 24 else 0.5 if 13 < edges[-1] < 24 else 1
        edges.append(edges[-1] - width / refinement)
    return np.maximum(edges[::-1], bright)


class MagnitudeBins:
    """Bins of G.

    Attributes
    ----------
    edges : array, shape (bins + 1,)
    selected_width : array, shape (bins,)
        ∫ S̄ dG over each bin.
    selection : array, shape (bins, cells)
        S[c, g]: each cell's own integral, over that.
    steps : array
        The middle of each small step in absolute magnitude, from the faintest.
    steps_to_bins : sparse array, shape ((shells + 1) × bins × levels, steps)
        What each step adds to each Φ.
    """

    def __init__(self, model: Model, grid: Grid, selection: Selection, edges: Array) -> None:
        self.edges, self._grid = edges, grid
        patches, n_pixels = grid.cells.patches, len(selection.probability)
        place = patches.cell, sky.pixel_of(patches.l, patches.b, n_pixels)
        area = csr_array((patches.solid_angle.sum(axis=1), place), (len(grid.cells), n_pixels))
        by_cell = (area @ selection.probability) / area.sum(axis=1)[:, None]
        mean = area.sum(axis=1) @ by_cell / area.sum()
        self._mean = selection.g_edges, mean

        def integral(probability: Array, g: Array) -> Array:
            """Of a selection, up to each G."""
            running = np.cumsum(probability * np.diff(selection.g_edges))
            return np.interp(g, selection.g_edges, np.append(0, running))

        # G is cut into steps, from the faint end, and each bin is a weighted sum of them.
        g_steps = edges[-1] - STEP * np.arange(np.ceil((edges[-1] - edges[0]) / STEP - 1e-9) + 1)
        within = np.clip(g_steps, edges[:-1, None], edges[1:, None])
        self._weights = -np.diff(integral(mean, within)) / STEP
        self._unreddened = g_steps[1:] + STEP / 2 - grid.extinction[:, None]
        self.selected_width = STEP * self._weights.sum(axis=1)
        own = np.diff([integral(probability, edges) for probability in by_cell]).T
        self.selection = own / np.maximum(self.selected_width, 1e-300)[:, None]
        self._link_absolute_magnitudes(model.edges)

    def holding(self, g: Array) -> Indices:
        """The bin of each magnitude."""
        return np.searchsorted(self.edges[1:-1], g, side="right")

    def mean_selection(self, g: Array) -> Array:
        """S̄ at some magnitudes."""
        edges, mean = self._mean
        return mean[np.searchsorted(edges[1:-1], g)]

    def luminosity(self, space: Space, row: int) -> Array:
        """φ at the nodes in absolute magnitude, of shape (component, node)."""
        log_luminosity = space.galaxy.rows(np.array([row])).log_luminosity(self._nodes)[0]
        return np.exp(np.maximum(log_luminosity, LOG_FLOOR))

    def in_steps(self, luminosity: Array) -> Array:
        """∫ φ dM over each of the `steps`, of shape (step, component)."""
        return self._nodes_to_steps @ luminosity.T

    def shares(self, in_steps: Array, quasars: Array) -> Array:
        """Φ of a model without colours, of shape (shell + 1, bin, level, component, 1)."""
        result = (self.steps_to_bins @ in_steps).reshape(-1, *quasars.shape, in_steps.shape[1], 1)
        result[-1, :, :, 0, 0] = quasars
        return result

    def transposed_shares(self, d_shares: Array) -> tuple[Array, Array]:
        """From ∂f/∂Φ to ∂f by the arguments of `shares`."""
        d_steps = self.steps_to_bins.T @ d_shares.reshape(-1, d_shares.shape[3])
        return d_steps, d_shares[-1, :, :, 0, 0]

    def quasars(self, space: Space, row: int) -> Array:
        """Those per steradian that are seen in each bin, of shape (bin, level)."""
        return STEP * self._weights @ self._quasar_counts(space, row).T

    def backpropagate(
        self, space: LinearisedSpace, luminosity: Array, d_steps: Array, d_quasars: Array
    ) -> Array:
        """Carry ∂f by `in_steps` and by `quasars` back to ∂f/∂θ."""
        d_luminosity = (self._nodes_to_steps.T @ d_steps).T
        gradient = space.through_luminosity(self._nodes, d_luminosity * luminosity)
        if space.model.quasars:
            d_counts = STEP * d_quasars.T @ self._weights
            gradient += space.through_quasars(
                self._unreddened, d_counts * self._quasar_counts(space, 0)
            )
        return gradient

    def _quasar_counts(self, space: Space, row: int) -> Array:
        if not space.model.quasars:
            return np.zeros_like(self._unreddened)
        density, slope = (space.observer(f"quasars.{name}", row) for name in ("density", "slope"))
        return quasar_counts(self._unreddened, density, slope)

    def _link_absolute_magnitudes(self, kinks: Array) -> None:
        """Two sparse matrices: from φ to its integral over steps of M, and from those to Φ.

        Step i of G is step i + shift[j, a] of M, for the shell j and the level a.
        """
        grid, (n_bins, n_steps) = self._grid, self._weights.shape
        dimming = (grid.modulus - grid.modulus[0])[:, None] + grid.extinction
        shift = np.round(dimming / STEP).astype(int)
        size = n_steps + shift.max()
        m_steps = self.edges[-1] - grid.modulus[0] - STEP * np.arange(size + 1)
        self.steps = m_steps[1:] + STEP / 2
        cuts = np.unique(np.clip([*m_steps, *kinks], m_steps[-1], min(m_steps[0], kinks[-1])))
        self._nodes, weights = (part.ravel() for part in gauss_legendre(cuts[:-1], cuts[1:], 2))
        step = np.minimum((m_steps[0] - self._nodes) // STEP, size - 1).astype(int)
        self._nodes_to_steps = csr_array((weights, (step, np.arange(len(step)))), (size, len(step)))

        g_bin, g_step = np.nonzero(self._weights)
        shell, level, pair = np.indices((*shift.shape, len(g_bin))).reshape(3, -1)
        rows = (shell * n_bins + g_bin[pair]) * shift.shape[1] + level
        columns, values = g_step[pair] + shift[shell, level], self._weights[g_bin, g_step][pair]
        lit = columns >= step.min()  # φ is zero beyond its faint limit
        self.steps_to_bins = csr_array(
            (values[lit], (rows[lit], columns[lit])), ((shift.size + shift.shape[1]) * n_bins, size)
        )
