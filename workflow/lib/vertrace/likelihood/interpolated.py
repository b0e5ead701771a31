"""The fast path: integrate each kernel once against an interpolation basis in ln z.

On one piece of the luminosity function the model is exp(slope × modulus) times a smooth function
of ln z that is the same for every star. An evaluation is then a matrix product for each piece.
"""

from dataclasses import dataclass

import numpy as np

from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import Panels
from vertrace.likelihood.direct import DirectQuadrature
from vertrace.likelihood.kernels import Kernels, build_rule, height_edges, panel_width
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model

_ORDER = 8
_BLOCK_SIZE = 512
_REFINEMENTS = (1, 2, 4, 8)
# Exponents are kept inside this range: subnormal numbers slow a matrix product a hundredfold.
_EXPONENT_LIMIT = 250.0


def steepness(model: Model, galaxy: Galaxy) -> Array:
    """For each row, how far ln φ moves across a panel. Above 1 the interpolation is poor."""
    return np.abs(galaxy.slope).max(axis=(1, 2)) * MAG_PER_LOG * panel_width(model) / 4


@dataclass(frozen=True)
class _Block:
    """Stars of similar G, whose matrix for each piece is dense over a short run of nodes."""

    stars: Indices
    modulus: Array
    log_scale: Array
    #: By piece: the first node, and the (nodes, stars) matrix.
    matrices: dict[int, tuple[int, Array]]


class Interpolated:
    """If `careful`, it meets steep slopes with narrower panels, and then direct quadrature."""

    def __init__(self, model: Model, kernels: Kernels) -> None:
        self._model, self._kernels = model, kernels
        self._matrices = {1: _Matrices(model, kernels, 1)}

    def __call__(self, galaxy: Galaxy, careful: bool = True) -> Array:
        """ln of the integral for each row of parameters and each kernel."""
        if not careful:
            values = self._matrices[1](galaxy)
            if (failed := np.isnan(values)).any():
                values[failed & galaxy.possible()[:, None]] = -100.0
            return values
        values = self._interpolate(galaxy)
        failed = np.isnan(values)
        for row in np.flatnonzero(failed.any(axis=1)):
            stars, one = np.flatnonzero(failed[row]), galaxy.rows(np.array([row]))
            if one.possible()[0]:
                values[row, stars] = DirectQuadrature(self._model, self._kernels[stars])(one)[0]
        return values

    def linearised(
        self, galaxy: Galaxy, run: int, on_logs: Array, on_values: Array, careful: bool
    ) -> Array:
        """A weighted sum of the first kernels' ln integrals and of the others' integrals.

        The rows come in runs, and each is taken to first order about the first of its run.
        The result is (runs, run), with NaN where interpolation fails.
        """
        if not careful:
            return self._matrices[1].linearised(galaxy, run, on_logs, on_values)
        steep = steepness(self._model, galaxy)[::run]
        steep[np.abs(galaxy.slope[::run]).max(axis=(1, 2)) > self._matrices[1].largest_slope] = (
            np.inf
        )
        result, needed = np.full((len(steep), run), np.nan), np.searchsorted(_REFINEMENTS, steep)
        for level, refinement in enumerate(_REFINEMENTS):
            if len(runs := np.flatnonzero(needed == level)):
                own = galaxy.rows((runs[:, None] * run + np.arange(run)).ravel())
                result[runs] = self._refined(refinement).linearised(own, run, on_logs, on_values)
        return result

    def _refined(self, refinement: int) -> "_Matrices":
        if refinement not in self._matrices:
            self._matrices[refinement] = _Matrices(self._model, self._kernels, refinement)
        return self._matrices[refinement]

    def _interpolate(self, galaxy: Galaxy) -> Array:
        """Each row on the widest panels that suit it. NaN where none do."""
        steep = steepness(self._model, galaxy)
        steep[np.abs(galaxy.slope).max(axis=(1, 2)) > self._matrices[1].largest_slope] = np.inf
        if (steep <= 1).all():
            return self._matrices[1](galaxy)
        values = np.full((len(steep), len(self._kernels)), np.nan)
        needed = np.searchsorted(_REFINEMENTS, steep)
        for level, refinement in enumerate(_REFINEMENTS):
            if len(rows := np.flatnonzero(needed == level)):
                values[rows] = self._refined(refinement)(galaxy.rows(rows))
        return values


class _Matrices:
    """For panels `refinement` times narrower than the usual ones."""

    def __init__(self, model: Model, kernels: Kernels, refinement: int) -> None:
        self._panels = Panels(height_edges(model, kernels, refinement), _ORDER)
        self._size, self._pivot = len(kernels), float(np.median(kernels.modulus))
        #: Beyond it, a clipped exponent could matter to the star furthest from the pivot.
        self.largest_slope = (_EXPONENT_LIMIT - 30) / (1 + abs(kernels.modulus - self._pivot).max())
        order = np.argsort(kernels.modulus, kind="stable")
        self._blocks = [
            self._build_block(kernels, stars, model.edges)
            for stars in np.array_split(order, -(-len(order) // _BLOCK_SIZE))
        ]
        self._spans: dict[int, slice] = {}
        for block in self._blocks:
            for piece, (first, matrix) in block.matrices.items():
                span = self._spans.get(piece, slice(first, first))
                stop = max(span.stop, first + len(matrix))
                self._spans[piece] = slice(min(span.start, first), stop)

    def _build_block(self, kernels: Kernels, stars: Indices, edges: Array) -> _Block:
        rule = build_rule(kernels[stars], self._panels.edges, edges, _ORDER)
        panel = self._panels.locate(rule.log_z[:, _ORDER // 2])
        weights = self._panels.project(panel, rule.log_z, rule.weight)
        matrices = {}
        for piece in np.unique(rule.piece).tolist():
            rows = np.flatnonzero(rule.piece == piece)
            first, count = panel[rows].min(), (np.ptp(panel[rows]) + 1) * _ORDER
            node = (panel[rows, None] - first) * _ORDER + np.arange(_ORDER)
            cell = (node * len(stars) + rule.star[rows, None]).ravel()
            matrix = np.bincount(cell, weights[rows].ravel(), count * len(stars))
            matrices[piece] = int(first) * _ORDER, matrix.reshape(count, len(stars))
        return _Block(stars, kernels.modulus[stars] - self._pivot, rule.log_scale, matrices)

    def __call__(self, galaxy: Galaxy) -> Array:
        """NaN for a star whose interpolated density is not positive."""
        log_counts = galaxy.log_counts(self._panels.nodes)
        terms = {piece: self._term(galaxy, log_counts, piece) for piece in self._spans}
        rows = len(log_counts)
        result = np.empty((rows, self._size))
        for block in self._blocks:
            total = np.zeros((rows, len(block.stars)))
            for piece, (first, matrix) in block.matrices.items():
                slope, values = terms[piece]
                start = first - self._spans[piece].start
                part = values[:, start : start + len(matrix)] @ matrix
                part = part.reshape(rows, -1, len(block.stars))
                part *= np.exp(slope * block.modulus)
                total += part[:, 0] if part.shape[1] == 1 else part.sum(axis=1)
            total[total <= 0] = np.nan
            result[:, block.stars] = np.log(total, out=total) + block.log_scale
        return result

    def linearised(self, galaxy: Galaxy, run: int, on_logs: Array, on_values: Array) -> Array:
        """As `Interpolated.linearised`: one pass forwards, and its transpose."""
        base = galaxy.rows(np.arange(0, len(galaxy.weights), run))
        log_counts, (runs, components) = base.log_counts(self._panels.nodes), base.weights.shape
        magnitude = self._pivot - MAG_PER_LOG * self._panels.nodes
        values, pulls = {}, {}
        for piece, span in self._spans.items():
            exponent = base.slope[..., piece, None] * magnitude[span] + log_counts[..., span]
            exponent += base.intercept[..., piece, None]
            values[piece] = np.exp(exponent.clip(-_EXPONENT_LIMIT, _EXPONENT_LIMIT))
            pulls[piece] = np.zeros((runs * components, values[piece].shape[2]))

        weights, result = np.append(on_logs, on_values), np.zeros(runs)
        on_intercept, on_slope = np.zeros((2, *base.slope.shape))
        for block in self._blocks:
            parts, total = [], np.zeros((runs, len(block.stars)))
            for piece, (first, matrix) in block.matrices.items():
                nodes = slice(start := first - self._spans[piece].start, start + len(matrix))
                factor = np.exp(base.slope[..., piece, None] * block.modulus)
                part = values[piece].reshape(runs * components, -1)[:, nodes] @ matrix
                parts.append((piece, nodes, matrix, factor, part.reshape(factor.shape) * factor))
                total += parts[-1][-1].sum(axis=1)
            logged, own = block.stars < len(on_logs), weights[block.stars]
            scale = np.exp(np.where(logged, 0, block.log_scale))
            result += np.where(logged, np.log(total) + block.log_scale, total * scale) @ own
            pull = (own * np.where(logged, 1 / total, scale))[:, None]
            for piece, nodes, matrix, factor, part in parts:
                on_slope[..., piece] += (part * pull) @ block.modulus
                pulls[piece][:, nodes] += (factor * pull).reshape(runs * components, -1) @ matrix.T

        on_counts = np.zeros_like(log_counts)
        for piece, span in self._spans.items():
            pull = pulls[piece].reshape(values[piece].shape) * values[piece]
            on_counts[..., span] += pull
            on_intercept[..., piece] = pull.sum(axis=2)
            on_slope[..., piece] += pull @ magnitude[span]
        change = galaxy.change_in_runs(run, self._panels.nodes, on_counts, on_intercept, on_slope)
        return result[:, None] + change

    def _term(self, galaxy: Galaxy, log_counts: Array, piece: int) -> tuple[Array, Array]:
        """One piece's slopes, and its values at the nodes for a star at the pivot."""
        span = self._spans[piece]
        slope = galaxy.slope[:, :, piece, None]
        exponent = slope * (self._pivot - MAG_PER_LOG * self._panels.nodes[span])
        exponent += log_counts[:, :, span] + galaxy.intercept[:, :, piece, None]
        values = np.exp(np.minimum(np.maximum(exponent, -_EXPONENT_LIMIT), _EXPONENT_LIMIT))
        if (slope == slope[:, :1]).all():  # components with one slope are summed first
            slope, values = slope[:, :1], values.sum(axis=1)
        if (slope == slope[:1]).all():  # a fixed slope needs one exponential for all rows
            slope = slope[:1]
        return slope, values.reshape(-1, values.shape[-1])
