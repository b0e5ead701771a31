"""All compiled code. It skips what NumPy cannot: zeros, empty bins and absent branches.

Numba's cache follows only the file of each function, so nothing here may call, or take a constant
from, another module of ours. Each sum stands beside its transpose, which carries derivatives back.
All work in single or in double precision, as their arrays do.

The shells j are the last axis of every array, and are taken `LANES` at a time.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types, uintp
from numba.core import cgutils
from numba.extending import models, register_model

from vertrace._util.arrays import Array, Indices
from vertrace._util.compiling import compiled, inlined

#: Its functions take a first argument that their callers do not give, which confuses type checkers.
intrinsic: Any = extending.intrinsic

LANES = 8
#: In σ. The normal distribution function is 0 or 1 beyond this.
TAIL = 5.5


# Vectors. Left to itself, the compiler spends most of these short loops on their remainders.


class _Vector(types.Type):
    """`LANES` numbers, which the processor adds or multiplies at once."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        number = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(number, LANES))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """That of the vector which starts at array[index], for the first two arguments."""
    array, index = signature.args[:2]
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
    place = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    start = cgutils.get_item_pointer(
        context, builder, array, context.make_array(array)(context, builder, values[0]), place
    )
    return builder.bitcast(start, context.get_value_type(_Vector(array.dtype)).as_pointer())


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    """array[index] and the numbers after it. The index is a tuple."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_Vector(array.dtype)(array, index), build) if array.layout == "C" else None


@intrinsic
def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `_load`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, index, vector), build) if array.layout == "C" else None


@intrinsic
def _repeat(_: Any, number: Any) -> Any:
    """A vector that has this number in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, values[0], ir.IntType(32)(lane))
        return vector

    return _Vector(number)(number), build


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fused = ("contract",)
        return builder.fadd(builder.fmul(*values[:2], flags=fused), values[2], flags=fused)

    return (a(a, b, c), build) if a == b == c else None


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    """The sum of its lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (result,), half, number = values, LANES // 2, ir.IntType(32)
        while half:
            turned = ir.VectorType(number, LANES)([(i + half) % LANES for i in range(LANES)])
            result = builder.fadd(result, builder.shuffle_vector(result, result, turned))
            half //= 2
        return builder.extract_element(result, number(0))

    return vector.dtype(vector), build


@inlined
def _zeros(like: Array) -> Any:
    return _repeat(like.dtype.type(0))


@inlined
def _add_product(array: Array, index: tuple[int, ...], a: Any, b: Any) -> None:
    """array[index] += a × b, for a vector."""
    _store(array, index, _multiply_add(a, b, _load(array, index)))


# The normal distribution.

#: Abramowitz & Stegun (1964), equation 26.2.19: 1 − ndtr(x) = ½ p(x)⁻¹⁶, to 1.5 × 10⁻⁷.
_D1, _D2, _D3 = 0.0498673470, 0.0211410061, 0.0032776263
_D4, _D5, _D6 = 0.0000380036, 0.0000488906, 0.0000053830
#: This much is taken from each tail and spread over the rest, so that nothing jumps at its end.
_BEYOND_TAIL = 0.5 * np.polyval([_D6, _D5, _D4, _D3, _D2, _D1, 1], TAIL) ** -16


@inlined
def _normal(t: Any, real: Any) -> tuple[Any, Any]:
    """The normal distribution function and its slope, in the precision `real`."""
    x = min(abs(t), real(TAIL))
    p, rise = real(_D6) * x + real(_D5), real(_D6)
    for coefficient in (_D4, _D3, _D2, _D1, 1.0):  # Horner's rule, for p and dp/dx
        p, rise = p * x + real(coefficient), rise * x + p
    inverse = real(1) / p
    square = inverse * inverse
    fourth = square * square
    tail = real(0.5 + _BEYOND_TAIL) * (fourth * fourth) * (fourth * fourth)
    slope = real(16) * tail * inverse * rise if x < real(TAIL) else real(0)
    tail = tail - real(_BEYOND_TAIL) if x < real(TAIL) else real(0)
    return (real(1) - tail if t > 0 else tail), slope


# The parallax response, R. See observables/parallax.py.


class Bands(NamedTuple):
    """R[p, j] is zero but for a band of shells in each row p, so those are held end to end."""

    #: By row: the shell at which its band starts.
    first_shell: Indices
    #: Row p is `values[ends[p] : ends[p + 1]]`.
    ends: Indices


@compiled
def parallax_response(
    mean: Array,
    edges: Array,
    errors: Array,
    weights: Array,
    scale: float,
    dither: float,
    lost: Array,
    bins: Indices,
    bands: Bands,
) -> Array:
    """R, ∂R/∂offset and ∂R/∂scale, for shells whose measured parallaxes have this `mean`.

    `edges`, `errors` and `weights` each have the shape (bin, 2). Unless `lost` is empty, its
    row `bins[p]` is subtracted from each R[p] that is open at the top.
    """
    result = np.zeros((3, bands.ends[-1]))
    for p in range(len(edges)):
        start, first = uintp(bands.ends[p]), uintp(bands.first_shell[p])
        size = uintp(bands.ends[p + 1] - bands.ends[p])
        if np.isinf(edges[p, 1]):
            result[0, bands.ends[p] : bands.ends[p + 1]] = 1
        for edge, sign in ((edges[p, 0], -1.0), (edges[p, 1], 1.0)):
            for m in range(2):
                if np.isinf(edge) or weights[p, m] == 0:
                    continue
                weight = sign * weights[p, m]
                width = np.sqrt((scale * errors[p, m]) ** 2 + (dither * edge) ** 2)
                widening = scale * (errors[p, m] / width) ** 2
                for j in range(size):
                    t = (edge - mean[first + j]) / width
                    below, slope = _normal(t, np.float64)
                    result[0, start + j] += weight * below
                    result[1, start + j] -= slope * (weight / width)
                    result[2, start + j] -= slope * (weight * widening) * t
        if np.isinf(edges[p, 1]) and len(lost):
            for j in range(size):
                result[0, start + j] -= lost[bins[p], first + j]
                if result[0, start + j] < 0:
                    result[:, start + j] = 0
    return result


# The colour response, P. See observables/colour.py.


class Gaussians(NamedTuple):
    """All that P is made from.

    A *row* is one component at its even, or at its odd, nodes in M. A *class* is the bins of G
    that have the same errors and edges in colour.
    """

    #: w, m and s, each of shape (branch, row, node).
    weight: Array
    mean: Array
    width: Array
    #: σ, of shape (class, row).
    error: Array
    #: The reddening at each level of extinction.
    reddening: Array
    #: e and d, each of shape (class, edge).
    edges: Array
    dither: Array
    #: (class, branch, 2): the first node that is needed, and one past the last.
    needed: Indices


@inlined
def _sharpen(sharpness: Array, at: Gaussians, e: int, b: int, row: int) -> None:
    """Fill `sharpness`, of shape (edge, node), with 1/√(s² + σ² + d²)."""
    for q in range(len(sharpness)):
        blur = at.error[e, row] * at.error[e, row] + at.dither[e, q] * at.dither[e, q]
        for i in range(uintp(at.needed[e, b, 0]), uintp(at.needed[e, b, 1])):
            width = at.width[b, row, i]
            sharpness[q, i] = sharpness.dtype.type(1) / np.sqrt(width * width + blur)


@compiled
def colour_response(at: Gaussians) -> Array:
    """P, of shape (class, row, level, bin, node). The last bin lies between the outer edges."""
    (n_classes, n_edges), (n_branches, n_rows, n_nodes) = at.edges.shape, at.weight.shape
    real, n_levels = at.weight.dtype.type, len(at.reddening)
    result = np.empty((n_classes, n_rows, n_levels, n_edges, n_nodes), real)
    below, sharpness = np.empty(result.shape[2:], real), np.empty(result.shape[3:], real)
    for e, row in np.ndindex(n_classes, n_rows):
        below[:] = 0
        for b in range(n_branches):
            _sharpen(sharpness, at, e, b, row)
            for a, q in np.ndindex(n_levels, n_edges):
                edge = at.edges[e, q] - at.reddening[a]
                if abs(edge) < np.inf:
                    for i in range(uintp(at.needed[e, b, 0]), uintp(at.needed[e, b, 1])):
                        t = (edge - at.mean[b, row, i]) * sharpness[q, i]
                        below[a, q, i] += at.weight[b, row, i] * _normal(t, real)[0]
        for a, q in np.ndindex(n_levels, n_edges):
            if at.edges[e, q] == np.inf:
                below[a, q] = 1
        for a, q in np.ndindex(n_levels, n_edges):
            blue, red = (q, q + 1) if q < n_edges - 1 else (0, q)
            # Beside a limit, whose edge has no dither, a far tail can come out just under 0.
            for i in range(n_nodes):
                result[e, row, a, q, i] = max(below[a, red, i] - below[a, blue, i], real(0))
    return result


@compiled
def transposed_colour_response(
    d_response: Array, response: Array, at: Gaussians
) -> tuple[Array, Array]:
    """From ∂f/∂P to the derivatives by w, m and s, which are stacked, and by σ."""
    (n_classes, n_edges), (n_branches, n_rows, n_nodes) = at.edges.shape, at.weight.shape
    real, n_levels = at.weight.dtype.type, len(at.reddening)
    by_branch, by_error = np.zeros((3, *at.weight.shape)), np.zeros(at.error.shape)
    d_below, sharpness = np.empty(response.shape[2:], real), np.empty(response.shape[3:], real)
    sums = np.empty((3, n_nodes), real)
    for e, row in np.ndindex(n_classes, n_rows):
        d_below[:] = 0
        for a, q in np.ndindex(n_levels, n_edges):
            for edge, sign in ((q, -1), (q + 1, 1)) if q < n_edges - 1 else ((0, -1), (q, 1)):
                for i in range(n_nodes):
                    change = real(sign) * d_response[e, row, a, q, i]
                    d_below[a, edge, i] += change if response[e, row, a, q, i] > 0 else real(0)
        for b in range(n_branches):
            _sharpen(sharpness, at, e, b, row)
            first, stop = uintp(at.needed[e, b, 0]), uintp(at.needed[e, b, 1])
            sums[:] = 0
            for a, q in np.ndindex(n_levels, n_edges):
                place = at.edges[e, q] - at.reddening[a]
                if abs(place) < np.inf:
                    for i in range(first, stop):
                        t = (place - at.mean[b, row, i]) * sharpness[q, i]
                        below, slope = _normal(t, real)
                        slope *= d_below[a, q, i] * sharpness[q, i]
                        sums[0, i] += d_below[a, q, i] * below
                        sums[1, i] -= slope
                        sums[2, i] -= slope * t * sharpness[q, i]  # 2 × ∂/∂variance
            for i in range(first, stop):
                by_variance = at.weight[b, row, i] * sums[2, i]
                by_branch[0, b, row, i] += sums[0, i]
                by_branch[1, b, row, i] += at.weight[b, row, i] * sums[1, i]
                by_branch[2, b, row, i] += by_variance * at.width[b, row, i]
                by_error[e, row] += by_variance * at.error[e, row]
    return by_branch, by_error


# Φ with colours. See observables/colour.py.


class Terms(NamedTuple):
    """The terms of Φ. Each is one node in M for every shell, at one bin of G and one level."""

    g_bin: Indices
    level: Indices
    #: That of its bin of G.
    error_class: Indices
    #: The shell j has the node `node + j` of the even or the odd ones, as `parity` says.
    parity: Indices
    node: Indices
    #: No star of a nearer shell is as faint as that bin of G.
    first_shell: Indices
    #: (terms, 2): the selection in each of the node's two steps, where they lie in the bin of G.
    weights: Array


@inlined
def _selected(at: Terms, i: int, luminosity: Array, row: int, node: int) -> Any:
    """∫ S̄ φ dM over the node of the term i, for a vector of shells."""
    result = _zeros(luminosity)
    for step in range(2):
        in_step = _load(luminosity, (row, step, node))
        result = _multiply_add(_repeat(at.weights[i, step]), in_step, result)
    return result


@compiled
def sum_of_terms(at: Terms, luminosity: Array, response: Array, shape: tuple[int, ...]) -> Array:
    """Φ[g, q, a, k, j], from ∫ φ dM of shape (row, step, node), and P."""
    result = np.zeros(shape, response.dtype)
    _, n_bins, _, n_components, n_shells = shape
    for i, k in np.ndindex(len(at.g_bin), n_components):
        g, a, e, row = at.g_bin[i], at.level[i], at.error_class[i], 2 * k + at.parity[i]
        for j in range(at.first_shell[i], n_shells, LANES):
            node = at.node[i] + j
            stars = _selected(at, i, luminosity, row, node)
            for q in range(n_bins):
                _add_product(result, (g, q, a, k, j), stars, _load(response, (e, row, a, q, node)))
    return result


@compiled
def transposed_sum_of_terms(
    d_result: Array, at: Terms, luminosity: Array, response: Array
) -> tuple[Array, Array]:
    """From ∂f/∂Φ to the derivatives by `luminosity` and by `response`."""
    d_luminosity, d_response = np.zeros_like(luminosity), np.zeros_like(response)
    _, n_bins, _, n_components, n_shells = d_result.shape
    for i, k in np.ndindex(len(at.g_bin), n_components):
        g, a, e, row = at.g_bin[i], at.level[i], at.error_class[i], 2 * k + at.parity[i]
        for j in range(at.first_shell[i], n_shells, LANES):
            node = at.node[i] + j
            stars, d_stars = _selected(at, i, luminosity, row, node), _zeros(response)
            for q in range(n_bins):
                change = _load(d_result, (g, q, a, k, j))
                d_stars = _multiply_add(change, _load(response, (e, row, a, q, node)), d_stars)
                _add_product(d_response, (e, row, a, q, node), change, stars)
            for step in range(2):
                _add_product(d_luminosity, (row, step, node), _repeat(at.weights[i, step]), d_stars)
    return d_luminosity, d_response


# The expected counts, λ. See counts.py.


class Bins(NamedTuple):
    """The bins that are needed. Each joins a row of R to a column of C of the same bin of G.

    They are in the order of their rows, so that neighbours have one band, and the processor can
    foresee each loop's length. Each array `first_…` has one more entry, for the end of the last.
    """

    #: By bin of G.
    first_row: Indices
    first_column: Indices
    #: By row.
    first_bin: Indices
    #: By bin.
    column: Indices
    #: By column.
    colour: Indices
    cell: Indices
    #: (cell, level, 2): the first shell with stars behind that much dust, and one past the last.
    occupied: Indices


class Columns(NamedTuple):
    """Of each column of C, only the shells that the bands of its bins reach are held."""

    #: (column, 2): the first of those shells, and one past the last.
    shells: Indices
    #: The shell j of the column i is held at `origin[i] + j`.
    origin: Indices
    size: int


@compiled
def shells_reached(at: Bins, bands: Bands) -> Indices:
    """`Columns.shells`."""
    result = np.zeros((len(at.cell), 2), np.int64)
    for p in range(len(bands.first_shell)):
        first = bands.first_shell[p]
        stop = first + bands.ends[p + 1] - bands.ends[p]
        for b in range(uintp(at.first_bin[p]), uintp(at.first_bin[p + 1])):
            i = uintp(at.column[b])
            result[i, 0] = min(result[i, 0], first) if result[i, 1] else first
            result[i, 1] = max(result[i, 1], stop)
    return result


@inlined
def _shells_with_stars(at: Bins, columns: Columns, i: int, a: int) -> range:
    """Those of the column i behind the level a, a vector at a time."""
    first = max(columns.shells[i, 0], at.occupied[at.cell[i], a, 0])
    return range(first, min(columns.shells[i, 1], at.occupied[at.cell[i], a, 1]), LANES)


@compiled
def sum_over_shells(
    at: Bins, columns: Columns, fractions: Array, stars: Array, response: Array, bands: Bands
) -> tuple[Array, Array]:
    """Σ_j R[p, j] C[j] for each bin, and C[j] = Σ_{a, k} Φ[g, q, a, k, j] N[c, a, k, j]."""
    result, counts = np.empty(len(at.column), stars.dtype), np.zeros(columns.size, stars.dtype)
    for g in range(len(at.first_row) - 1):
        for i in range(at.first_column[g], at.first_column[g + 1]):
            q, c, origin = at.colour[i], at.cell[i], columns.origin[i]
            for a in range(stars.shape[1]):
                for j in _shells_with_stars(at, columns, i, a):
                    total = _load(counts, (origin + j,))
                    for k in range(stars.shape[2]):
                        seen = _load(fractions, (g, q, a, k, j))
                        total = _multiply_add(seen, _load(stars, (c, a, k, j)), total)
                    _store(counts, (origin + j,), total)
        for p in range(at.first_row[g], at.first_row[g + 1]):
            start, stop = bands.ends[p], bands.ends[p + 1]
            to_shell = bands.first_shell[p] - start
            for b in range(uintp(at.first_bin[p]), uintp(at.first_bin[p + 1])):
                origin, total = columns.origin[uintp(at.column[b])] + to_shell, _zeros(stars)
                for i in range(start, stop, LANES):
                    total = _multiply_add(
                        _load(response, (i,)), _load(counts, (origin + i,)), total
                    )
                result[b] = _total(total)
    return result, counts


@compiled
def transposed_sum_over_shells(
    d_result: Array,
    counts: Array,
    at: Bins,
    columns: Columns,
    fractions: Array,
    stars: Array,
    response: Array,
    bands: Bands,
) -> tuple[Array, Array, Array]:
    """From derivatives by the first result of `sum_over_shells` to those by Φ, N and R."""
    d_fractions, d_stars = np.zeros_like(fractions), np.zeros_like(stars)
    d_response, d_counts = np.empty_like(response), np.zeros_like(counts)
    for g in range(len(at.first_row) - 1):
        for p in range(at.first_row[g], at.first_row[g + 1]):
            for i in range(bands.ends[p], bands.ends[p + 1], LANES):
                j = i + bands.first_shell[p] - bands.ends[p]
                in_band, total = _load(response, (i,)), _zeros(stars)
                for b in range(uintp(at.first_bin[p]), uintp(at.first_bin[p + 1])):
                    change, place = _repeat(d_result[b]), (columns.origin[uintp(at.column[b])] + j,)
                    total = _multiply_add(change, _load(counts, place), total)
                    _add_product(d_counts, place, change, in_band)
                _store(d_response, (i,), total)
        for i in range(at.first_column[g], at.first_column[g + 1]):
            q, c, origin = at.colour[i], at.cell[i], columns.origin[i]
            for a in range(stars.shape[1]):
                for k in range(stars.shape[2]):
                    for j in _shells_with_stars(at, columns, i, a):
                        change, seen, there = (
                            _load(d_counts, (origin + j,)),
                            (g, q, a, k, j),
                            (c, a, k, j),
                        )
                        _add_product(d_fractions, seen, change, _load(stars, there))
                        _add_product(d_stars, there, change, _load(fractions, seen))
    return d_fractions, d_stars, d_response
