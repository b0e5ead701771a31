"""The rows of a map of counts, and their bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vertrace._util.arrays import Array, Indices, Mask
from vertrace.config.sections import CountMapSettings
from vertrace.errors import InputError
from vertrace.io.readers.columns import Column
from vertrace.io.readers.rows import Source, read_rows
from vertrace.survey.selection import SOURCES_COMPLETE_TO

_COLUMNS = (
    Column("pixel", ("pixel", "healpix", "hpx"), required=True),
    *(Column(name, (name,), required=True) for name in ("g_min", "g_max")),
    Column("count", ("count", "n", "counts"), required=True),
    *(Column(name, (name,)) for name in ("bp_rp_min", "bp_rp_max")),
)
#: Finer pixels are summed to this nside.
FINEST_NSIDE = 256
#: Gaia misses the brightest stars.
_BRIGHTEST = 5
#: Beyond these colours stars are few, so the bins there are joined into one that is open.
_BLUEST, _REDDEST = 0.3, 3.0
_MOST_BINS = 2000


@dataclass(frozen=True)
class MapRows:
    """Each array has a value for each row. A row without a colour is NaN in `colour`."""

    where: str
    pixel: Indices
    count: Array
    #: The low and the high ends of its bins, of shape (2, rows).
    g: Array
    colour: Array

    @classmethod
    def read(cls, source: Source, settings: CountMapSettings) -> "MapRows":
        """Refuses any that cannot be a row of such a map."""
        where, rows = settings.file, read_rows([source], _COLUMNS).data
        if ("bp_rp_min" in rows) != ("bp_rp_max" in rows):
            raise InputError(f"{where}: it has only one of bp_rp_min and bp_rp_max; add the other")
        pixel, count, *ends = (
            rows.reindex(columns=["pixel", "count", "g_min", "g_max", "bp_rp_min", "bp_rp_max"])
            .to_numpy(float)
            .T
        )
        g, colour = np.round(ends, 4).reshape(2, 2, -1)
        # The sources without a G make a group of their own at the archive.
        faults = {
            "pixel is no whole number of 0 or more": ~((pixel >= 0) & (pixel % 1 == 0)),
            "count is no whole number of 0 or more": ~((count >= 0) & (count % 1 == 0)),
            "g_min is not below g_max": ~(g[0] < g[1]) & ~np.isnan(g).all(axis=0),
            "bp_rp_min is not below bp_rp_max": ~(colour[0] < colour[1])
            & ~np.isnan(colour).all(axis=0),
            "pixel and bins are those of an earlier row": rows.drop(columns="count")
            .duplicated()
            .to_numpy(),
        }
        for fault, found in faults.items():
            if found.any():
                raise InputError(f"{where}: in row {found.argmax() + 1}, the {fault}; correct it")
        if not count.sum():
            raise InputError(f"{where}: it counts no source; fetch it again")
        return cls(where, pixel.astype(np.int64), count, g, colour)

    def nested(self, settings: CountMapSettings) -> tuple[int, Indices]:
        """An nside up to `FINEST_NSIDE`, and each row's nested pixel there."""
        from astropy_healpix import HEALPix

        pixel, nside = self.pixel, min(settings.nside, FINEST_NSIDE)
        if settings.order == "ring":
            pixel = HEALPix(settings.nside).ring_to_nested(pixel)
        return nside, pixel // (settings.nside // nside) ** 2

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """Those of G where Gaia is complete, and those of colour."""
        if not self._is_complete.any():
            raise InputError(
                f"{self.where}: none of its bins lies within {_BRIGHTEST} < G < "
                f"{SOURCES_COMPLETE_TO:g}, where Gaia is complete; make it with such bins"
            )
        g = self._edges_of("G", self.g[:, self._is_complete])
        if np.isnan(self.colour).all():
            return g, np.array([-np.inf, np.inf])
        colour = self._edges_of("colour", self.colour[:, ~np.isnan(self.colour[0])])
        colour = np.select([colour < _BLUEST, colour > _REDDEST], [-np.inf, np.inf], colour)
        if len(colour := np.unique(colour)) < 2 or len(g) * len(colour) > _MOST_BINS:
            raise InputError(
                f"{self.where}: it needs from 1 to {_MOST_BINS:,} bins of G and colour, and some "
                f"with {_BLUEST} < BP − RP < {_REDDEST:g}; make it again with such bins"
            )
        return g, colour

    def bins(self, used: Mask) -> tuple[Array, Indices, dict[str, float]]:
        """`CountMap.counted_share`; each row's bin among those that count, or −1; the losses."""
        (g_edges, colour_edges), complete = self.edges, self._is_complete
        shape = len(g_edges) - 1, len(colour_edges) - 1
        g_bin = np.searchsorted(g_edges[1:-1], self.g.mean(axis=0))
        lacking = np.isnan(self.colour[0]) & np.isfinite(colour_edges).any()
        blue_end = np.nan_to_num(self.colour[0], nan=0, neginf=-99)
        colour_bin = np.searchsorted(colour_edges[1:-1], blue_end, side="right")
        kept, every = (
            np.bincount(g_bin[which], self.count[which], shape[0])
            for which in (used & complete & ~lacking, used & complete)
        )
        # Whether a source has a colour is taken to depend on its G alone.
        listed = np.isin(np.arange(shape[0]), g_bin[complete])
        share = np.outer(
            listed * np.where(every > 0, kept / np.maximum(every, 1), 1), np.ones(shape[1])
        )
        number = np.where(share > 0, np.cumsum(share > 0).reshape(shape) - 1, -1)
        lost = {
            f"outside {_BRIGHTEST} < G < {SOURCES_COMPLETE_TO:g}": self.count[
                used & ~complete
            ].sum(),
            "without a colour, which the fit allows for": (every - kept).sum(),
        }
        return share, np.where(complete & ~lacking, number[g_bin, colour_bin], -1), lost

    @cached_property
    def _is_complete(self) -> Mask:
        return (self.g[0] >= _BRIGHTEST) & (self.g[1] <= SOURCES_COMPLETE_TO)

    def _edges_of(self, name: str, ends: Array) -> Array:
        edges = np.unique(ends)
        if np.any(np.diff(np.searchsorted(edges, ends), axis=0) > 1):
            raise InputError(
                f"{self.where}: its bins of {name} overlap; give each set of bins a map of its own"
            )
        return edges
