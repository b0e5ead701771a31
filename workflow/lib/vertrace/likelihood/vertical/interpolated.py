"""The fast path: integrate each kernel once against an interpolation basis in ln z.

On one piece of the luminosity function the model is exp(slope × modulus) times a smooth function
of ln z that is the same for every star. An evaluation is then a matrix product for each piece.
"""

from dataclasses import dataclass

import numpy as np

from vertrace._util import differences
from vertrace._util.arrays import Array, Indices
from vertrace._util.quadrature import Panels
from vertrace.likelihood.vertical.direct import DirectQuadrature
from vertrace.likelihood.vertical.kernels import Kernels, build_rule, height_edges, panel_width
from vertrace.model.galaxy import MAG_PER_LOG, Galaxy
from vertrace.model.model import Model

_ORDER = 8
_BLOCK_SIZE = 512
_REFINEMENTS = (1, 2, 4, 8)
# Exponents are kept inside this range: subnormal numbers slow a matrix product a hundredfold.
_EXPONENT_LIMIT = 250.0


def steepest_slope(model: Model) -> float:
    """The largest |d ln φ/dM| that the usual panels interpolate well."""
    return 4 / (MAG_PER_LOG * panel_width(model))


def _limited_exp(exponent: Array) -> Array:
    """In place."""
    return np.exp(exponent.clip(-_EXPONENT_LIMIT, _EXPONENT_LIMIT, out=exponent), out=exponent)


@dataclass(frozen=True)
class _Block:
    """Stars of similar G, whose matrix for each piece is dense over a short run of nodes."""

    stars: Indices
    modulus: Array
    log_scale: Array
    #: By piece: the first node, and the (nodes, stars) matrix.
    matrices: dict[int, tuple[int, Array]]


class Interpolated:
    """It meets steep slopes with narrower panels, and then direct quadrature."""

    def __init__(self, model: Model, kernels: Kernels) -> None:
        self._model, self._kernels = model, kernels
        self._matrices = {1: _Matrices(model, kernels, 1)}
        self._steepest = np.minimum(
            steepest_slope(model) * np.array(_REFINEMENTS), self._matrices[1].largest_slope
        )

    def __call__(self, galaxy: Galaxy, refine: bool = True) -> Array:
        """ln of the integral for each row of parameters and each kernel."""
        if not refine:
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

    def value_and_gradient(
        self, galaxy: Galaxy, steps: Array, log_weights: Array, weights: Array
    ) -> tuple[float, Array, bool]:
        """Σ `log_weights` ln I over the first kernels' integrals I, + Σ `weights` I over the rest.

        `galaxy` is at the rows of a stencil with these `steps`. The result is the sum, its
        gradient, and whether the panels were narrow enough for it to be accurate.
        """
        level = int(self._levels(galaxy)[0])
        matrices = self._refined(_REFINEMENTS[min(level, len(_REFINEMENTS) - 1)])
        return *matrices.value_and_gradient(galaxy, steps, log_weights, weights), level < len(
            _REFINEMENTS
        )

    def _levels(self, galaxy: Galaxy) -> Indices:
        """For each row, the first of the refinements that suits it. It may be past the last."""
        return np.searchsorted(self._steepest, np.abs(galaxy.slope).max(axis=(1, 2)))

    def _refined(self, refinement: int) -> "_Matrices":
        if refinement not in self._matrices:
            self._matrices[refinement] = _Matrices(self._model, self._kernels, refinement)
        return self._matrices[refinement]

    def _interpolate(self, galaxy: Galaxy) -> Array:
        """Each row on the widest panels that suit it. NaN where none do."""
        needed = self._levels(galaxy)
        if not needed.any():
            return self._matrices[1](galaxy)
        values = np.full((len(needed), len(self._kernels)), np.nan)
        for level, refinement in enumerate(_REFINEMENTS):
            if len(rows := np.flatnonzero(needed == level)):
                values[rows] = self._refined(refinement)(galaxy.rows(rows))
        return values


class _Matrices:
    """For panels `refinement` times narrower than the usual ones."""

    def __init__(self, model: Model, kernels: Kernels, refinement: int) -> None:
        self._panels = Panels(height_edges(model, kernels, refinement), _ORDER)
        self._size, self._pivot = len(kernels), float(np.median(kernels.modulus))
        self._magnitude = self._pivot - MAG_PER_LOG * self._panels.nodes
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
        terms, rows = self._terms(galaxy), len(galaxy.weights)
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

    def value_and_gradient(
        self, galaxy: Galaxy, steps: Array, log_weights: Array, weights: Array
    ) -> tuple[float, Array]:
        """As `Interpolated.value_and_gradient`: one pass forwards, and its transpose."""
        log_counts, intercept, slope = (
            galaxy.log_counts(self._panels.nodes),
            galaxy.intercept,
            galaxy.slope,
        )
        magnitude = self._magnitude
        values = {}  # by piece, each of shape (component, node)
        for piece, span in self._spans.items():
            exponent = slope[0, :, piece, None] * magnitude[span] + intercept[0, :, piece, None]
            values[piece] = _limited_exp(exponent + log_counts[0, :, span])

        d_values = {piece: np.zeros_like(own) for piece, own in values.items()}
        d_intercept, d_slope = np.zeros((2, *slope.shape[1:]))
        result, weights = 0.0, np.append(log_weights, weights)
        for block in self._blocks:
            parts = []
            for piece, (first, matrix) in block.matrices.items():
                nodes = slice(start := first - self._spans[piece].start, start + len(matrix))
                factor = np.exp(slope[0, :, piece, None] * block.modulus)
                parts.append(
                    (piece, nodes, matrix, factor, values[piece][:, nodes] @ matrix * factor)
                )
            total = np.sum([part[-1].sum(axis=0) for part in parts], axis=0)
            logged, own = block.stars < len(log_weights), weights[block.stars]
            scale = np.exp(np.where(logged, 0, block.log_scale))
            result += np.where(logged, np.log(total) + block.log_scale, total * scale) @ own
            d_total = own * np.where(logged, 1 / total, scale)
            for piece, nodes, matrix, factor, part in parts:
                d_slope[:, piece] += part @ (d_total * block.modulus)
                d_values[piece][:, nodes] += (factor * d_total) @ matrix.T

        d_log_counts = np.zeros_like(log_counts[0])
        for piece, span in self._spans.items():
            d_exponent = d_values[piece] * values[piece]
            d_log_counts[:, span] += d_exponent
            d_intercept[:, piece] = d_exponent.sum(axis=1)
            d_slope[:, piece] += d_exponent @ magnitude[span]
        # The weights are differenced as they are, which is exact, and the shapes without them.
        shapes = np.maximum(log_counts - np.log(galaxy.weights)[..., None], -1e4)
        pairs = [(shapes, d_log_counts), (intercept, d_intercept), (slope, d_slope)]
        pairs.append((galaxy.weights, d_log_counts.sum(axis=1) / galaxy.weights[0]))
        terms = [np.tensordot(differences.slopes(v, steps), d, d.ndim) for v, d in pairs]
        return result, np.sum(terms, axis=0)

    def _terms(self, galaxy: Galaxy) -> dict[int, tuple[Array, Array]]:
        """Each piece's slopes, and its values at the nodes for a star at the pivot."""
        counts, slopes = _limited_exp(galaxy.log_counts(self._panels.nodes)), galaxy.slope
        shared = (slopes == slopes[:, :1]).all(axis=(0, 1)).tolist()
        fixed = (slopes == slopes[:1]).all(axis=(0, 1)).tolist()
        peaks = galaxy.intercept.max(axis=1, keepdims=True, initial=-1e300)
        shares, terms = _limited_exp(galaxy.intercept - peaks), {}
        for piece, span in self._spans.items():
            # A fixed slope needs one exponential for all rows, and a shared one for all components.
            slope = slopes[
                : 1 if fixed[piece] else None, : 1 if shared[piece] else None, piece, None
            ]
            level = (peaks if shared[piece] else galaxy.intercept)[:, :, piece, None]
            values = _limited_exp(slope * self._magnitude[span] + level)
            own = counts[:, :, span]
            values *= shares[:, None, :, piece] @ own if shared[piece] else own
            terms[piece] = slope, values.reshape(-1, values.shape[-1])
        return terms
