"""A map of counts: how many sources Gaia lists in each HEALPix pixel, and bin of G and colour."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.progress import log
from vertrace.catalogue import map_guards
from vertrace.catalogue.known_objects import known_circles
from vertrace.catalogue.map_rows import MapRows
from vertrace.catalogue.sky_guards import RealSky
from vertrace.config.explaining import checked
from vertrace.config.sections import CountMapSettings
from vertrace.errors import Caveat, InputError, blaming
from vertrace.io.readers.rows import Source, name_of
from vertrace.survey.cells import CellRule, rule_for
from vertrace.survey.footprint import Footprint
from vertrace.survey.regions import Circle
from vertrace.survey.sky_rule import within

#: Dust is read at this nside or finer.
_PATCH_NSIDE = 64
#: A cell of the likelihood is a pixel at nside 4, of 215 deg², or smaller until there are so many.
_CELL_NSIDE, _FEWEST_CELLS = 4, 48
_ARRAYS = ("g_edges", "colour_edges", "counted_share", "counts")


@dataclass(frozen=True, eq=False, repr=False)
class CountMap:
    """The counts of all of Gaia's sources over a part of the sky, to fit beside some stars.

    Make one with `read`, and give it to `Likelihood` under `counts`.

    Examples
    --------
    >>> from astropy.table import Table
    >>> rows = Table({"pixel": [616, 617, 618, 619], "count": [5012, 4930, 5144, 5080]})
    >>> rows["g_min"], rows["g_max"] = 18, 19
    >>> field = vt.Footprint.healpix(16, rows["pixel"])
    >>> vt.CountMap.read(rows, nside=16, footprint=field)
    <CountMap: 20,166 sources in 4 pixels at nside 16, 18 < G < 19>
    """

    name: str
    nside: int
    frame: str
    #: The nested pixels that are used, in rising order.
    pixels: Indices
    fraction: float
    g_edges: Array
    colour_edges: Array
    #: Of the sources in each (bin of G, bin of colour), the share that it counts. It is 0 in a gap,
    #: and below 1 if some have no colour.
    counted_share: Array
    #: By (pixel at `finest_nside`, bin that it counts).
    counts: Array
    #: What became of the file's other sources, in words.
    note: str = ""
    caveats: tuple[Caveat, ...] = ()

    @classmethod
    def read(
        cls,
        source: Source,
        *,
        nside: int,
        footprint: Footprint | None = None,
        order: str = "nested",
        frame: str = "icrs",
        fraction: float = 1,
    ) -> "CountMap":
        """Read a table, and keep the pixels that lie wholly in a footprint and clear of clusters.

        Parameters
        ----------
        source : str, Path, astropy Table or DataFrame
            With the columns `pixel`, `g_min`, `g_max` and `count`, and perhaps `bp_rp_min` and
            `bp_rp_max`. A bin without a row holds no source.
        nside : int
            A power of 2.
        footprint : Footprint, optional
            The default is |b| > 20°.
        order : {"nested", "ring"}
        frame : {"icrs", "galactic"}
            The defaults are those of the pixel in a Gaia `source_id`.
        fraction : float, default 1
            The share of the sources that were counted, if they are a random subsample.

        Returns
        -------
        CountMap
        """
        keys = {"nside": nside, "order": order, "frame": frame, "fraction": fraction}
        with blaming("CountMap.read"):
            plain = {key: np.asarray(value).tolist() for key, value in keys.items()}
            settings = checked(CountMapSettings, plain | {"file": name_of(source)})
        if not isinstance(footprint, Footprint | None):
            raise InputError(
                "footprint must be a vt.Footprint, such as vt.Footprint.caps('both', 20)"
            )
        result = cls._of(
            "counts", source, settings, footprint or Footprint.from_config(settings.footprint)
        )
        for caveat in result.caveats:
            log.warning(caveat.message)
        return result

    @classmethod
    def from_config(cls, name: str, settings: CountMapSettings, real_sky: RealSky) -> "CountMap":
        """The entry `name` of `counts`."""
        with blaming(f"counts.{name}.footprint"):
            footprint = Footprint.from_config(settings.footprint)
        result = cls._of(name, settings.file, settings, footprint)
        if np.isfinite(result.colour_edges[[0, -1]]).any():
            return result
        # The fullest bin of G tells best.
        plain = result.without_colours()
        totals, g_bins = plain.counts.sum(axis=0), np.flatnonzero(plain.counted_share)
        g_bin, area = g_bins[totals.argmax()], len(plain.pixels) * sky.pixel_area(plain.nside)
        density, g = totals.max() / plain.counted_share[g_bin, 0] / area, plain.g_edges[g_bin:][:2]
        unlike = map_guards.unlike_the_sky(density, g, footprint, settings, real_sky)
        return replace(result, caveats=(*result.caveats, *unlike))

    @classmethod
    def _of(
        cls, name: str, source: Source, settings: CountMapSettings, footprint: Footprint
    ) -> "CountMap":
        rows = MapRows.read(source, settings)
        map_guards.check_scheme(rows, settings)
        nside, pixel = rows.nested(settings)
        inside, clear = _usable(nside, settings.frame, footprint)
        if not len(pixels := inside[clear]):
            raise InputError(
                f"{settings.file}: no pixel at nside {nside} is wholly in the footprint, clear of "
                "its masks and of known clusters; give a larger footprint, or finer pixels"
            )
        used = np.isin(pixel, pixels)
        per_pixel = np.bincount(np.searchsorted(pixels, pixel[used]), rows.count[used], len(pixels))
        caveats = map_guards.holes(per_pixel, pixels, nside, settings)
        share, bin_of, lost = rows.bins(used)
        lost = {
            "outside the footprint": rows.count[~np.isin(pixel, inside)].sum(),
            "under a mask": rows.count[np.isin(pixel, inside[~clear])].sum(),
        } | lost
        note = "; ".join(f"{count:,.0f} {why}" for why, count in lost.items() if count)
        result = cls(
            name,
            nside,
            settings.frame,
            pixels,
            settings.fraction,
            *rows.edges,
            share,
            np.empty(0),
            note,
            tuple(caveats),
        )
        used &= bin_of >= 0
        tiles = result._parents(result.finest_nside)
        counts = np.zeros((len(tiles), np.count_nonzero(share)))
        place = np.searchsorted(tiles, pixel[used] // (nside // result.finest_nside) ** 2)
        np.add.at(counts, (place, bin_of[used]), rows.count[used])
        return replace(result, counts=counts)

    def __repr__(self) -> str:
        size = (
            f"{self.counts.sum():,.0f} sources in {len(self.pixels):,} pixels at nside {self.nside}"
        )
        return f"<CountMap: {size}, {self.g_edges[0]:g} < G < {self.g_edges[-1]:g}>"

    @property
    def description(self) -> str:
        """For a summary."""
        text = repr(self).removeprefix("<CountMap: ")[:-1]
        return f"The map {self.name}: {text}." + f" Left out: {self.note}." * bool(self.note)

    @property
    def cell_nside(self) -> int:
        """That of the cells in which the likelihood counts."""
        nside = min(_CELL_NSIDE, self.nside)
        while nside < self.nside and len(self._parents(nside)) < _FEWEST_CELLS:
            nside *= 2
        return nside

    @property
    def finest_nside(self) -> int:
        """That at which it holds its counts."""
        return min(4 * self.cell_nside, self.nside)

    @property
    def lowest_latitude(self) -> float:
        """The |b| that its pixels reach, to within the size of one."""
        b = sky.angles(sky.pixel_directions(self.pixels, self.nside, self.frame))[1]
        return float(np.abs(b).min() - _radius(self.nside))

    def summed(self, nside: int) -> tuple[Indices, Array]:
        """The pixels that it reaches at an nside up to `finest_nside`, and their counts by bin."""
        tiles = self._parents(self.finest_nside)
        pixels, first = np.unique(tiles // (self.finest_nside // nside) ** 2, return_index=True)
        return pixels, np.add.reduceat(self.counts, first)

    def cells(self, nside: int) -> tuple[Indices, CellRule]:
        """The pixels that it reaches at any nside, and a rule for its part of each."""
        fine = max(self.nside, _PATCH_NSIDE, 2 * nside)
        patches = (
            self.pixels[:, None] * (size := (fine // self.nside) ** 2) + np.arange(size)
        ).ravel()
        pixels, cell = np.unique(patches // (fine // nside) ** 2, return_inverse=True)
        directions = sky.pixel_directions(patches, fine, self.frame)
        return pixels, rule_for(directions, np.pi / 3 / fine**2, cell)

    def without_colours(self) -> "CountMap":
        """For a model that has none."""
        if len(self.colour_edges) == 2 and np.isinf(self.colour_edges).all():
            return self
        if np.isfinite(self.colour_edges[[0, -1]]).any():
            raise InputError(
                f"the map {self.name} was cut in colour, and the model has none; use preset: "
                "milky_way_colour, or a map of all colours"
            )
        first = np.unique(np.nonzero(self.counted_share)[0], return_index=True)[1]
        return replace(
            self,
            colour_edges=self.colour_edges[[0, -1]],
            counted_share=self.counted_share.max(axis=1, keepdims=True),
            counts=np.add.reduceat(self.counts, first, axis=1),
        )

    def stored(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """As arrays and attributes, for a posterior's file."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays["steps"] = np.diff(self.pixels, prepend=0)  # These compress well.
        arrays["scheme"] = np.array([self.nside, self.fraction, self.frame == "galactic"], float)
        return arrays, {
            "name": self.name,
            "note": self.note or " ",
            "caveats": json.dumps([*map(asdict, self.caveats)]),
        }

    @classmethod
    def from_stored(cls, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> "CountMap":
        """The reverse of `stored`."""
        nside, fraction, is_galactic = arrays["scheme"]
        return cls(
            attributes["name"],
            int(nside),
            "galactic" if is_galactic else "icrs",
            np.cumsum(arrays["steps"]),
            float(fraction),
            **{name: arrays[name] for name in _ARRAYS},
            note=attributes["note"].strip(),
            caveats=tuple(Caveat(**caveat) for caveat in json.loads(attributes["caveats"])),
        )

    def _parents(self, nside: int) -> Indices:
        return np.unique(self.pixels // (self.nside // nside) ** 2)


def _radius(nside: int) -> float:
    """In degrees: about the greatest distance from a pixel's centre to its corners."""
    return 60 / nside


def _usable(nside: int, frame: str, footprint: Footprint) -> tuple[Indices, Mask]:
    """The pixels that lie wholly in a footprint's regions, and which of those no mask reaches."""
    whole, pixels = replace(footprint, masks=()), np.arange(12 * nside**2)
    for dx, dy in [(0.5, 0.5), *np.reshape(np.meshgrid(*[[1e-4, 0.5, 1 - 1e-4]] * 2), (2, -1)).T]:
        pixels = pixels[
            whole.contains(*sky.angles(sky.pixel_directions(pixels, nside, frame, dx, dy)))
        ]
    masks = [*footprint.masks, *known_circles().values()]
    grown = [Circle(mask.l, mask.b, min(mask.radius + _radius(nside), 179)) for mask in masks]
    return pixels, ~within(
        tuple(grown), (), *sky.angles(sky.pixel_directions(pixels, nside, frame))
    )
