"""The probability that a star is in the sample, by sky pixel and bin of G."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vertrace import storage
from vertrace.arrays import Array
from vertrace.errors import InputError
from vertrace.survey import sky
from vertrace.survey.footprint import SkyRule


@dataclass(frozen=True, eq=False)
class Selection:
    """Make one with `from_bins`. The probability is zero outside the bins."""

    g_edges: Array
    #: (pixels, bins), with a single row if it is the same all over the sky.
    probability: Array
    #: Where it came from, for captions.
    origin: str = "given in Python"
    #: The share of a random subsample, which `probability` already includes.
    fraction: float = 1.0

    @classmethod
    def from_bins(cls, g_edges: ArrayLike, probability: ArrayLike) -> "Selection":
        """`probability` is (bins,), or (pixels, bins) in nested ICRS HEALPix order."""
        edges = np.asarray(g_edges, dtype=float)
        table = np.atleast_2d(np.asarray(probability, dtype=float))
        if edges.ndim != 1 or not (np.isfinite(edges).all() and np.all(np.diff(edges) > 0)):
            raise InputError("the selection's G edges must be finite and rising")
        if table.ndim != 2 or table.shape[1] != len(edges) - 1:
            raise InputError(
                f"the selection has {len(edges)} G edges, so it needs {len(edges) - 1} "
                f"probabilities a pixel, not {table.shape[-1]}"
            )
        if len(table) > 1 and sky.nside_of(len(table)) is None:
            raise InputError(f"the selection has {len(table)} rows, which is no HEALPix map")
        if not (np.all((table >= 0) & (table <= 1)) and table.any()):
            raise InputError("selection probabilities must lie between 0 and 1, and not all be 0")
        return cls(edges, table)

    def __call__(self, l: ArrayLike, b: ArrayLike, g: ArrayLike) -> Array:
        l, b, g = np.broadcast_arrays(l, b, g)
        column = np.asarray(np.searchsorted(self.g_edges, g, side="right") - 1)
        inside = (column >= 0) & (column < self.probability.shape[1])
        result = np.zeros(g.shape)
        pixel = sky.pixel_of(l[inside], b[inside], len(self.probability))
        result[inside] = self.probability[pixel, column[inside]]
        return result

    def limited(self, g_min: float = -np.inf, g_max: float = np.inf) -> "Selection":
        """Zero outside a range of G, and without bins at either end that are zero everywhere."""
        edges = np.clip(self.g_edges, g_min, g_max)
        used = np.flatnonzero((np.diff(edges) > 0) & self.probability.any(axis=0))
        if len(used) == 0:
            raise InputError(
                f"the selection is zero for all of {g_min:g} < G < {g_max:g}; widen that range"
            )
        first, last = used[0], used[-1] + 1
        return replace(
            self, g_edges=edges[first : last + 1], probability=self.probability[:, first:last]
        )

    def configured(self, section: Mapping[str, Any]) -> "Selection":
        """With the limits and the subsampling of the `selection` section."""
        limited, fraction = self.limited(section["g_min"], section["g_max"]), section["fraction"]
        return replace(limited, probability=limited.probability * fraction, fraction=fraction)

    def by_ring(self, rule: SkyRule) -> Array:
        """(rings, bins): the selected share of the footprint's volume."""
        from scipy.sparse import csr_array

        pixel = sky.pixel_of(rule.l, rule.b, len(self.probability))
        share = rule.volume / rule.volume.sum()
        shape = (len(rule.ring_b), len(self.probability))
        return csr_array((share, (rule.ring, pixel)), shape=shape) @ self.probability

    def save(self, path: storage.PathLike) -> None:
        arrays = {"g_edges": self.g_edges, "probability": self.probability}
        storage.write_arrays(path, "selection", arrays, origin=self.origin)

    @classmethod
    def load(cls, path: storage.PathLike) -> "Selection":
        arrays, attributes = storage.read_arrays(path, "selection")
        return replace(cls.from_bins(**arrays), origin=attributes["origin"])
