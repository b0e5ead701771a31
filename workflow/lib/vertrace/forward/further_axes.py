"""The bins of a prediction in the `Unbinned` observables, such as the proper motion:

    λ[k, g, p, q, x] = Σ_{j, n} R[g, p, j] C_k[n, g, q, j] P(x | k, j, n, g).

n is a node of the sky, among which its cell's C is shared as the stars are. P is dear. So it is
found only where there are stars, and once for all the sources that its observables call alike.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices
from vertrace.forward.observables.observable import Sources, Unbinned
from vertrace.forward.shells import Factors, Shells
from vertrace.model.model import REACH
from vertrace.model.space import Space
from vertrace.survey.dust import Dust

#: Of a population's stars in one bin of G.
_NEGLIGIBLE = 1e-7
_AT_ONCE = 2000


class _Group(NamedTuple):
    """Some sources of one population, which stand for some entries (g, cell, node, shell)."""

    entries: tuple[Indices, ...]
    #: Sums the entries by the user's bin of G and by their source.
    summing: csr_array
    observables: list[Unbinned]


class FurtherAxes:
    """Laid out for the first row of a `Space`. `g_bin` gives the user's bin of each fine one."""

    def __init__(
        self,
        space: Space,
        shells: Shells,
        dust: Dust | None,
        g_bin: Indices,
        kinds: Sequence[type[Unbinned]],
        edges: Mapping[str, Array],
    ) -> None:
        self._shells, self._edges, self._n_bins = shells, edges, g_bin[-1] + 1
        self._groups: list[list[_Group]] = []
        factors = shells.factors(space)
        for population in range(len(space.model.populations)):
            in_cells, shares = self._parts(space, factors, population)
            counts = in_cells[:, :, None, :, -1] * shares
            entries = np.nonzero(counts > _NEGLIGIBLE * counts.sum(axis=(1, 2, 3), keepdims=True))
            sources = _sources(shells, dust, entries)
            rows = np.hstack([kind(space.model, sources, dust).alike() for kind in kinds])
            source = _numbered(rows)
            means, groups = _means(sources, source, counts[entries]), []
            for start in range(0, len(means), _AT_ONCE):
                some = means[start : start + _AT_ONCE]
                used = np.flatnonzero((source >= start) & (source < start + len(some)))
                row = g_bin[entries[0][used]] * len(some) + source[used] - start
                shape = self._n_bins * len(some), len(used)
                summing = csr_array((np.ones(len(used)), (row, np.arange(len(used)))), shape)
                observables = [kind(space.model, some, dust) for kind in kinds]
                groups.append(_Group(tuple(index[used] for index in entries), summing, observables))
            self._groups.append(groups)

    @property
    def n_sources(self) -> int:
        """How many stand for all. The time of `counts` grows in proportion."""
        return sum(len(group.observables[0].sources) for own in self._groups for group in own)

    def counts(self, space: Space, row: int, factors: Factors, response: Array) -> Array:
        """λ, of shape (population, G, parallax × colour, all further bins), given R."""
        result, n_colours = [], max(factors.fractions.shape[1] - 1, 1)
        shape = self._n_bins, response.shape[1] * n_colours
        n_further = np.prod([len(edges) - 1 for edges in self._edges.values()])
        for population, groups in enumerate(self._groups):
            in_cells, shares = self._parts(space, factors, population)
            galaxy = space.row(row).only(population % len(space.components))
            result.append(np.zeros((*shape, n_further)))
            for (g, cell, node, shell), summing, observables in groups:
                by_colour = in_cells[g, cell, shell, :n_colours] * shares[cell, node, shell, None]
                measured = response[g, :, shell, None] * by_colour[:, None]
                by_source = (summing @ measured.reshape(len(g), -1)).reshape(shape[0], -1, shape[1])
                joint = np.ones((by_source.shape[1], 1))
                for observable in observables:
                    found = observable.probability(galaxy, self._edges)[0]
                    joint = (joint[..., None] * found.reshape(len(found), 1, -1)).reshape(
                        len(joint), -1
                    )
                result[-1] += by_source.swapaxes(1, 2) @ joint
        return np.array(result)

    def _parts(self, space: Space, factors: Factors, population: int) -> tuple[Array, Array]:
        """S C by (G, cell, shell, colour), and its shares by (cell, node, shell)."""
        k, solid_angle = population % len(space.components), self._shells.grid.cells.solid_angle
        fractions, stars = factors.fractions[:, :, :, k], factors.stars[:, :, k]
        in_cells = np.einsum("gqaj,caj->gcjq", fractions, stars, optimize=True)
        shares = np.zeros((*solid_angle.shape, stars.shape[-1]))
        if k == population:
            shares[..., :-1] = np.abs(solid_angle)[..., None] * factors.density[k]
        else:
            shares[..., -1] = np.abs(solid_angle)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        return in_cells * self._shells.magnitudes.selection[..., None, None], shares


def _sources(shells: Shells, dust: Dust | None, entries: tuple[Indices, ...]) -> Sources:
    (g, cell, node, shell), grid, edges = entries, shells.grid, shells.magnitudes.edges
    l, b = grid.cells.l[cell, node], grid.cells.b[cell, node]
    distance = np.append(1 / grid.parallax[:-1], np.inf)[shell]
    extinction = dust(l, b, np.minimum(distance, REACH)) if dust and len(l) else np.zeros(len(l))
    return Sources(l, b, (edges[g] + edges[g + 1]) / 2, distance, extinction)


def _numbered(rows: Array) -> Indices:
    """The same number for rows that are the same. It is far quicker than `np.unique` by rows."""
    number = np.zeros(len(rows), dtype=int)
    for column in rows.T:
        values, place = np.unique(column, return_inverse=True)
        number = np.unique(number * len(values) + place, return_inverse=True)[1]
    return number


def _means(sources: Sources, group: Indices, weights: Array) -> Sources:
    """One source for each group."""

    def mean(values: Array) -> Array:
        return np.bincount(group, weights * values) / np.bincount(group, weights)

    directions = np.transpose([*map(mean, sky.unit_vectors(sources.l, sources.b).T)])
    return Sources(*sky.angles(directions), *map(mean, sources.columns()[2:]))
