"""The observable G, which is taken as exact: G = M_G + μ + A_G, with M_G drawn from φ_k.

Φ[g, a, k, j] is the fraction of a component's stars that is seen in the bin g:

    Φ[g, a, k, j] = ∫_g S̄(G) φ_k(G − μ_j − A_a) dG

for the shell j at the distance modulus μ_j, behind the extinction A_a. S̄ is the selection function,
averaged over the footprint. Each cell's own selection is then one factor for each bin, S[g, c].
Quasars have no M_G. In place of φ they have their counts per steradian, at G₀ = G − A_G.
"""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from typing_extensions import override

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import gauss_legendre
from vertrace.forward.chain_rule import ChainRule
from vertrace.forward.grid import Grid, floored_exp
from vertrace.forward.observables.observable import Backpropagate, Measured, Observable
from vertrace.forward.resolution import STEPS_A_SHELL
from vertrace.model.galaxy import Galaxy
from vertrace.model.model import Model
from vertrace.model.observer import QUASARS_LEVEL_OFF, quasar_counts
from vertrace.survey.selection import Selection


class Magnitude(Observable):
    """G. It decides which sources are seen, so `mock/visible.py` draws it with their places."""

    @override
    def log_density(self, galaxy: Galaxy) -> Array:
        magnitudes = self.sources.magnitudes
        result = magnitudes.spread(self.rounded(galaxy.log_luminosity(self._finite)[0]))
        if len(self._quasars_g):
            result[:, self.sources.is_quasar] = np.log(_quasars(galaxy, self._quasars_g))
        return result

    @override
    def with_gradient(self, chain: ChainRule) -> tuple[Array, Backpropagate]:
        return self.log_density(chain.galaxy), partial(self._backpropagate, chain)

    @override
    def draw(self, galaxy: Galaxy, component: Indices, rng: np.random.Generator) -> Measured:
        return {"g": self.sources.g}

    def _backpropagate(self, chain: ChainRule, d_log_density: Array) -> Array:
        magnitudes, gradient = self.sources.magnitudes, np.zeros(len(self.model.names))
        if (stellar := np.isfinite(magnitudes.values)).any():
            d_log_luminosity = magnitudes.summed(d_log_density)[:, stellar]
            gradient += chain.through_luminosity(magnitudes.values[stellar], d_log_luminosity)
        if len(self._quasars_g):
            d_log_counts = d_log_density[0, self.sources.is_quasar]
            gradient += _through_quasars(chain, self._quasars_g, d_log_counts)
        return gradient

    @cached_property
    def _finite(self) -> Array:
        """The distinct M_G, with any in place of the quasars'."""
        return np.nan_to_num(self.sources.magnitudes.values, posinf=0)

    @cached_property
    def _quasars_g(self) -> Array:
        return (self.sources.g - self.sources.extinction)[self.sources.is_quasar]


class MagnitudeBins:
    """Bins of G. G and M are both cut into small steps, counted from the faint end.

    Attributes
    ----------
    edges : array, shape (bins + 1,)
    selected_width : array, shape (bins,)
        ∫ S̄ dG over each bin.
    selection : array, shape (bins, cells)
        S[g, c]: each cell's own integral, over that.
    weights : array, shape (bins, steps of G)
        The mean of S̄ in each step, where it lies in each bin.
    shift : array of int, shape (levels, shells)
        Step i of G is step i + shift[a, j] of M.
    steps : array
        The middle of each step of M.
    first_lit : int
        The first step of M in which the model has stars.
    """

    def __init__(self, model: Model, grid: Grid, selection: Selection, edges: Array) -> None:
        self.edges, self._step, self._has_quasars = edges, grid.resolution.step, bool(model.quasars)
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

        step = self._step
        g_steps = edges[-1] - step * np.arange(np.ceil((edges[-1] - edges[0]) / step - 1e-9) + 1)
        within = np.clip(g_steps, edges[:-1, None], edges[1:, None])
        self.weights = -np.diff(integral(mean, within)) / step
        self._quasars_g = g_steps[1:] + step / 2 - grid.extinction[:, None]
        self.selected_width = step * self.weights.sum(axis=1)
        in_cells = np.diff([integral(probability, edges) for probability in by_cell]).T
        self.selection = in_cells / np.maximum(self.selected_width, 1e-300)[:, None]

        levels = np.round(grid.extinction / step).astype(int)
        self.shift = levels[:, None] + STEPS_A_SHELL * np.arange(len(grid.modulus))
        n_steps = self.weights.shape[1] + self.shift.max()
        self._place_nodes(edges[-1] - grid.modulus[0] - step * np.arange(n_steps + 1), model.edges)

    def holding(self, g: Array) -> Indices:
        """The bin of each magnitude."""
        return np.searchsorted(self.edges[1:-1], g, side="right")

    def mean_selection(self, g: Array) -> Array:
        """S̄ at some magnitudes."""
        edges, mean = self._mean
        return mean[np.searchsorted(edges[1:-1], g)]

    def luminosity(self, galaxy: Galaxy) -> Array:
        """φ at the Gauss nodes in absolute magnitude, of shape (component, node)."""
        return floored_exp(galaxy.log_luminosity(self._nodes)[0])

    def in_steps(self, luminosity: Array) -> Array:
        """∫ φ dM over each of the `steps`, of shape (step, component)."""
        return self._nodes_to_steps @ luminosity.T

    def quasars(self, galaxy: Galaxy) -> Array:
        """Those per steradian that are seen in each bin, of shape (bin, level)."""
        if not self._has_quasars:
            return np.zeros((len(self.weights), len(self.shift)))
        return self._step * self.weights @ _quasars(galaxy, self._quasars_g).T

    def fractions(self, in_steps: Array, quasars: Array) -> Array:
        """Φ of a model without colours, of shape (bin, 1, level, component, shell + 1)."""
        result = (self._steps_to_bins @ in_steps).reshape(*quasars.shape, -1, in_steps.shape[1])
        result[:, :, -1, 0] = quasars
        return result.swapaxes(2, 3)[:, None]

    def transposed_fractions(self, d_fractions: Array) -> tuple[Array, Array]:
        """From ∂f/∂Φ to ∂f by the arguments of `fractions`."""
        by_component = d_fractions.swapaxes(3, 4).reshape(-1, d_fractions.shape[3])
        return self._steps_to_bins.T @ by_component, d_fractions[:, 0, :, 0, -1]

    def backpropagate(
        self, chain: ChainRule, luminosity: Array, d_steps: Array, d_quasars: Array
    ) -> Array:
        """Carry ∂f by `in_steps` and by `quasars` back to ∂f/∂θ."""
        d_luminosity = (self._steps_to_nodes @ d_steps).T
        gradient = chain.through_luminosity(self._nodes, d_luminosity * luminosity)
        if self._has_quasars:
            d_counts = self._step * d_quasars.T @ self.weights
            d_log_counts = d_counts * _quasars(chain.space.galaxy, self._quasars_g)
            gradient += _through_quasars(chain, self._quasars_g, d_log_counts)
        return gradient

    def _place_nodes(self, step_edges: Array, kinks: Array) -> None:
        """Two Gauss nodes in each step of M, or in each part of one that a kink of φ divides."""
        self.steps, faintest = step_edges[1:] + self._step / 2, step_edges[0]
        cuts = np.unique(np.clip([*step_edges, *kinks], step_edges[-1], min(faintest, kinks[-1])))
        self._nodes, weights = (part.ravel() for part in gauss_legendre(cuts[:-1], cuts[1:], 2))
        step = np.minimum((faintest - self._nodes) // self._step, len(self.steps) - 1).astype(int)
        shape, self.first_lit = (len(self.steps), len(step)), int(step.min())
        self._nodes_to_steps = csr_array((weights, (step, np.arange(len(step)))), shape)
        self._steps_to_nodes = self._nodes_to_steps.T

    @cached_property
    def _steps_to_bins(self) -> csr_array:
        """What each step of M adds to each Φ, of shape (bin × level × (shell + 1), step)."""
        g_bin, g_step = np.nonzero(self.weights)
        level, shell, pair = np.indices((*self.shift.shape, len(g_bin))).reshape(3, -1)
        shape = len(self.weights), len(self.shift), self.shift.shape[1] + 1
        rows = np.ravel_multi_index((g_bin[pair], level, shell), shape)
        columns = g_step[pair] + self.shift[level, shell]
        values, lit = self.weights[g_bin, g_step][pair], columns >= self.first_lit
        return csr_array(
            (values[lit], (rows[lit], columns[lit])), (np.prod(shape), len(self.steps))
        )


def _quasars(galaxy: Galaxy, g: Array) -> Array:
    """Per steradian and per magnitude, at the magnitudes G₀."""
    return quasar_counts(
        g, *(galaxy.observer[f"quasars.{name}"][0] for name in ("density", "slope"))
    )


def _through_quasars(chain: ChainRule, g: Array, d_log_counts: Array) -> Array:
    """From ∂f/∂ln `_quasars` to ∂f/∂θ."""
    density, slope = (chain.space.observer(f"quasars.{name}") for name in ("density", "slope"))
    g = np.minimum(g, QUASARS_LEVEL_OFF)
    return chain.through_observer(
        {
            "quasars.density": d_log_counts.sum() / density,
            "quasars.slope": np.sum(d_log_counts * (1 / slope + np.log(10) * (g - 20))),
        }
    )
