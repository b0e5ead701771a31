"""The probability that a star is in the sample, by sky pixel and bin of G."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vertrace._util import sky, units
from vertrace._util.arrays import Array, Mask
from vertrace.config.sections import SelectionSettings
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.survey.sky_rule import SkyRule

Kind = Literal["embedded", "published", "complete", "catalogue", "file", "python"]

#: At high latitude Gaia lists 99.7% of the stars of this G, and 88% at G = 21.
SOURCES_COMPLETE_TO = 20.5


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The probability that a star is in the sample, by bin of G and by sky pixel.

    Make one with `from_bins`, and call it with positions and magnitudes. It is zero outside its
    bins.

    Examples
    --------
    >>> selection = vt.Selection.from_bins([5, 19, 20.5], [0.95, 0.8])
    >>> selection
    <Selection: 5 < G < 20.5 in 2 bins, the same all over the sky>
    >>> selection(l=0, b=90, g=[15, 20, 21])
    array([0.95, 0.8 , 0.  ])
    """

    g_edges: Array
    #: (pixels, bins), with a single row if it is the same all over the sky.
    probability: Array
    #: Where it came from: in words for captions, and as a `kind` for code.
    origin: str = "given in Python"
    #: The share of a random subsample, which `probability` already includes.
    fraction: float = 1.0
    kind: Kind = "python"
    #: The sample's limits in observed colour. With either, it has no star that lacks a colour.
    bp_rp_range: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def from_bins(
        cls,
        g_edges: ArrayLike,
        probability: ArrayLike,
        *,
        bp_rp_min: float | None = None,
        bp_rp_max: float | None = None,
    ) -> "Selection":
        """A selection that is constant within each bin and pixel.

        Parameters
        ----------
        g_edges : array, shape (bins + 1,)
            Rising magnitudes.
        probability : array, shape (bins,) or (pixels, bins)
            Between 0 and 1. Pixels are HEALPix's, nested and in ICRS.
        bp_rp_min, bp_rp_max : float, optional
            The sample's limits in observed colour. They need a model with colours.

        Returns
        -------
        Selection
        """
        edges = units.as_floats(g_edges, "mag", "g_edges")
        values = np.atleast_2d(units.as_floats(probability, "", "probability"))
        if edges.ndim != 1 or not (np.isfinite(edges).all() and np.all(np.diff(edges) > 0)):
            raise InputError("the selection's G edges must be finite and rising")
        if values.ndim != 2 or values.shape[1] != len(edges) - 1:
            raise InputError(
                f"the selection has {len(edges)} G edges, so it needs {len(edges) - 1} "
                f"probabilities a pixel, not {values.shape[-1]}"
            )
        if len(values) > 1 and sky.nside_of(len(values)) is None:
            raise InputError(f"the selection has {len(values)} rows, which is no HEALPix map")
        if not (np.all((values >= 0) & (values <= 1)) and values.any()):
            raise InputError("selection probabilities must lie between 0 and 1, and not all be 0")
        return cls(edges, values).cut_in_colour(bp_rp_min, bp_rp_max)

    def cut_in_colour(self, low: float | None, high: float | None) -> "Selection":
        """Within these limits too."""
        limits = np.array([-np.inf, np.inf])
        for end, (given, name) in enumerate([(low, "bp_rp_min"), (high, "bp_rp_max")]):
            limits[end] = limits[end] if given is None else units.as_floats(given, "mag", name)
        low, high = np.clip(limits, *self.bp_rp_range).tolist()
        if not low < high:
            raise InputError("selection.bp_rp_min must be below selection.bp_rp_max")
        return replace(self, bp_rp_range=(low, high))

    @property
    def cuts_colour(self) -> bool:
        """Whether it has a limit in colour."""
        return bool(np.isfinite(self.bp_rp_range).any())

    def has_colour(self, bp_rp: Array) -> Mask:
        """Which colours are within its limits."""
        return (bp_rp >= self.bp_rp_range[0]) & (bp_rp <= self.bp_rp_range[1])

    def __repr__(self) -> str:
        (pixels, bins), (low, high) = self.probability.shape, self.g_edges[[0, -1]]
        where = f"by {pixels:,} pixels" if pixels > 1 else "the same all over the sky"
        return f"<Selection: {low:g} < G < {high:g} in {bins} bin{'s' * (bins > 1)}, {where}>"

    def __call__(self, l: Any, b: Any = None, g: Any = None) -> Array:
        """The probability for some stars.

        Parameters
        ----------
        l, b : array or Quantity
            Galactic degrees. One SkyCoord can stand for both.
        g : array or Quantity
            Apparent magnitudes.

        Returns
        -------
        array
        """
        if units.is_coordinate(l) and g is None:
            b, g = None, b
        if g is None:
            raise InputError("a selection is called with (l, b, g), or with a SkyCoord and g")
        l, b, g = np.broadcast_arrays(*units.galactic(l, b), units.as_floats(g, "mag", "g"))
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

    def configured(self, settings: SelectionSettings) -> "Selection":
        """With the limits and the subsampling of the section `selection`."""
        g_max = settings.g_max
        if self.kind == "catalogue" and g_max == SelectionSettings().g_max:
            g_max = SOURCES_COMPLETE_TO
        limited, fraction = self.limited(settings.g_min, g_max), settings.fraction
        limited = limited.cut_in_colour(settings.bp_rp_min, settings.bp_rp_max)
        return replace(
            limited, probability=limited.probability * fraction, fraction=self.fraction * fraction
        )

    @property
    def g_range(self) -> tuple[float, float]:
        """Its first and last edge."""
        return float(self.g_edges[0]), float(self.g_edges[-1])

    def as_measured(self, measured: "Selection") -> "Selection":
        """One that was measured from the rows, with this one's subsampling and limits in colour."""
        scaled = measured.probability * self.fraction
        return replace(
            measured, probability=scaled, fraction=self.fraction, bp_rp_range=self.bp_rp_range
        )

    def by_ring(self, rule: SkyRule) -> Array:
        """(rings, bins): the selected share of the footprint's volume."""
        from scipy.sparse import csr_array

        pixel = sky.pixel_of(rule.l, rule.b, len(self.probability))
        share = rule.volume / rule.volume.sum()
        shape = (len(rule.ring_b), len(self.probability))
        return csr_array((share, (rule.ring, pixel)), shape=shape) @ self.probability

    def save(self, path: storage.PathLike) -> None:
        """Store it as HDF5. A name that ends in .h5 can serve as `selection.source`.

        Parameters
        ----------
        path : str or Path
        """
        storage.write_arrays(path, "selection", *self.stored())

    @classmethod
    def load(cls, path: storage.PathLike) -> "Selection":
        """Read a selection that `save` stored.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        Selection
        """
        return cls.from_stored(*storage.read_arrays(path, "selection"))

    def stored(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Its arrays and its attributes, as a file holds them."""
        arrays = {"g_edges": self.g_edges, "probability": self.probability}
        attributes = {"origin": self.origin, "fraction": self.fraction, "kind": self.kind}
        return arrays, attributes | {"bp_rp_range": self.bp_rp_range}

    @classmethod
    def from_stored(cls, arrays: dict[str, Array], attributes: dict[str, Any]) -> "Selection":
        """The reverse of `stored`."""
        # Version 1 had no fraction, and told the kind only by the first word of the origin.
        origin = attributes["origin"]
        word = origin.split()[0].rstrip(":")
        kind = attributes.get("kind", {"given": "python", "the": "file"}.get(word, word))
        fraction = float(attributes.get("fraction", 1))
        low, high = attributes.get("bp_rp_range", (None, None))  # since version 3
        return replace(
            cls.from_bins(**arrays, bp_rp_min=low, bp_rp_max=high),
            origin=origin,
            fraction=fraction,
            kind=kind,
        )


#: Stands for no selection at all.
EVERYTHING = Selection.from_bins([-20, 80], [1])
