"""The ADQL for a Galactic cap, or for a random part of the high latitudes, in strips."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from typing_extensions import override

from vertrace._util import sky

Strip = tuple[float, float]

GUMS_TABLE = "gaiaedr3.gaia_universe_model"
_GAIA_COLUMNS = (
    "source_id",
    "ra",
    "dec",
    "phot_g_mean_mag",
    "parallax",
    "parallax_error",
    *("pmra", "pmdec", "pmra_error", "pmdec_error", "pmra_pmdec_corr"),
    "ruwe",
    "bp_rp",
    "phot_bp_rp_excess_factor",
    "nu_eff_used_in_astrometry",
    "pseudocolour",
    "astrometric_params_solved",
)
COLUMNS = {
    GUMS_TABLE: ("source_extended_id", "ra", "dec", "barycentric_distance", "mag_g"),
    "gaiaedr3.gaia_source": _GAIA_COLUMNS,
    "gaiadr3.gaia_source": (*_GAIA_COLUMNS, "classprob_dsc_combmod_quasar"),
}
#: In both releases. Their `random_index` numbers them from 0, in a random order.
SOURCES = 1_811_709_771
#: A `source_id` begins with its nested ICRS pixel, at nside 4096 and then 35 bits more.
COUNTS_NSIDE = 32
_IDS_A_PIXEL, _COUNTED = 2**35 * (4096 // COUNTS_NSIDE) ** 2, (6, 20)


@dataclass(frozen=True)
class Query(ABC):
    """Some columns of one of the archive's tables."""

    table: str
    columns: Sequence[str]

    def adql(self, what: str | None = None, strip: Strip | None = None) -> str:
        """The query, for `what` in place of the columns, and for one strip, if given."""
        return (
            f"SELECT {what or ', '.join(self.columns)} FROM {self.table} WHERE {self.where(strip)}"
        )

    def most_rows(self, strip: Strip, sources: int) -> int:
        """Those of a strip that holds so many sources."""
        return sources

    def sources_in(self, rows: Any) -> int:
        """Those that an Arrow table of its rows stands for."""
        return rows.num_rows

    @abstractmethod
    def where(self, strip: Strip | None) -> str:
        """The condition on all the rows, or on one strip's."""

    @abstractmethod
    def strips(self, count: int, within: Strip | None = None) -> list[Strip]:
        """Ranges of some column that together hold all the rows, or all of one strip's."""


@dataclass(frozen=True)
class RandomQuery(Query):
    """A random fraction of the sources at |b| > `b_min`."""

    fraction: float
    b_min: float

    @override
    def where(self, strip: Strip | None) -> str:
        low, high = strip or self.strips(1)[0]
        return f"random_index >= {low} AND random_index < {high} AND ABS(b) > {self.b_min:g}"

    @override
    def strips(self, count: int, within: Strip | None = None) -> list[Strip]:
        low, high = within or (0, self.fraction * SOURCES)
        return list(pairwise(round(low + (high - low) * i / count) for i in range(count + 1)))


@dataclass(frozen=True)
class CountQuery(Query):
    """The number of sources in each HEALPix pixel and magnitude, in strips of pixels."""

    columns: Sequence[str] = ("pixel", "g_min", "g_max", "n")

    @override
    def adql(self, what: str | None = None, strip: Strip | None = None) -> str:
        if what:
            return super().adql(what, strip)
        groups = (
            f"source_id / {_IDS_A_PIXEL} AS pixel, FLOOR(phot_g_mean_mag) AS g_min, "
            "FLOOR(phot_g_mean_mag) + 1 AS g_max, COUNT(*) AS n"
        )
        return f"{super().adql(groups, strip)} GROUP BY pixel, g_min, g_max"

    @override
    def most_rows(self, strip: Strip, sources: int) -> int:
        return min(sources, round(strip[1] - strip[0]) * (_COUNTED[1] - _COUNTED[0]))

    @override
    def sources_in(self, rows: Any) -> int:
        return round(sum(rows["n"].to_pylist()))

    @override
    def where(self, strip: Strip | None) -> str:
        ends = [round(pixel) * _IDS_A_PIXEL for pixel in strip or ()]
        within = f"source_id >= {ends[0]} AND source_id < {ends[1]} AND " if strip else ""
        magnitudes = f"phot_g_mean_mag >= {_COUNTED[0]} AND phot_g_mean_mag < {_COUNTED[1]}"
        return f"{within}{magnitudes} AND ABS(b) > 20"

    @override
    def strips(self, count: int, within: Strip | None = None) -> list[Strip]:
        first, last = within or (0, 12 * COUNTS_NSIDE**2)
        edges = np.linspace(first, last, count + 1).round()
        return list(pairwise(np.unique(edges).tolist()))


@dataclass(frozen=True)
class CapQuery(Query):
    """All the rows of a cap, in strips of declination."""

    cap: str
    b_min: float

    @override
    def where(self, strip: Strip | None) -> str:
        ra, dec, radius = self._circle()
        circle = f"CIRCLE('ICRS', {ra:.6f}, {dec:.6f}, {radius:.6f})"
        within = f" AND dec >= {strip[0]:.6f} AND dec < {strip[1]:.6f}" if strip else ""
        return f"1 = CONTAINS(POINT('ICRS', ra, dec), {circle}){within}"

    @override
    def strips(self, count: int, within: Strip | None = None) -> list[Strip]:
        if within:
            return list(pairwise(np.linspace(*within, count + 1)))
        _, dec, radius = self._circle()
        return list(pairwise(dec + 1.001 * radius * np.linspace(-1, 1, count + 1)))

    def _circle(self) -> tuple[float, float, float]:
        ra, dec = sky.to_icrs(0, 90 if self.cap == "north" else -90)
        return float(ra), float(dec), 90.0001 - self.b_min  # a hair wide, against rounding
