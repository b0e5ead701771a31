"""The part of the sky that a sample covers: a union of regions, less some circles."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from vertrace._util import sky, units
from vertrace._util.arrays import Array, Mask
from vertrace.config.explaining import checked
from vertrace.config.sections import FootprintSettings, HealpixSettings
from vertrace.errors import InputError, blaming
from vertrace.io.storage import PathLike
from vertrace.survey import scatter
from vertrace.survey.moc_files import read_moc
from vertrace.survey.pixels import Pixels
from vertrace.survey.regions import Box, Circle, Outlined, Region, owner
from vertrace.survey.sky_rule import SkyRule, sky_rule, within

MOST_SHAPES = 50_000
_POLES = {"north": [90.0], "south": [-90.0], "both": [90.0, -90.0]}
_DEFAULT = FootprintSettings()
_SHAPES: dict[str, Any] = {shape.__name__: shape for shape in (Circle, Box, Pixels)}
_NOUNS: dict[type, tuple[str, ...]] = {
    Circle: ("cone", "cones"),
    Box: ("box", "boxes"),
    Pixels: ("set of pixels",) * 2,
}


@dataclass(frozen=True, repr=False)
class Footprint:
    """The part of the sky that a sample covers.

    Make one with `caps`, `cones`, `boxes`, `healpix` or `moc`, and cut holes in it with `masked`.
    Its parts may overlap.

    Examples
    --------
    >>> vt.Footprint.caps("north").masked([{"ra": 205.55, "dec": 28.38, "radius": 2}])
    <Footprint: b > 80°, less 1 mask>
    """

    regions: tuple[Region, ...]
    masks: tuple[Circle, ...] = ()
    #: The |b| at which its regions are cut off, if they are.
    b_min: float | None = None

    def __post_init__(self) -> None:
        if not self.regions:
            raise InputError("the footprint is empty; give it caps, cones, boxes, healpix or a moc")
        if (count := len(self.regions) + len(self.masks)) > MOST_SHAPES:
            raise InputError(
                f"the footprint has {count:,} shapes and masks, and the limit is {MOST_SHAPES:,}; "
                "join them into a MOC, and give that"
            )
        if max(region.radius for region in self.regions) < 1e-7:
            raise InputError("the footprint is under 1e-7° across; give its size in degrees")
        if self.lowest_latitude < 1:
            lowest = min(self.regions, key=lambda region: region.lowest_latitude)
            hint = {
                Box: ". A box runs east from its first longitude",
                Pixels: ", and check the pixels' order and frame",
            }
            raise InputError(
                "the footprint reaches the Galactic plane, where a vertical model holds "
                f"infinitely many stars; keep it at high latitude{hint.get(type(lowest), '')}"
            )

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Found once, as the likelihood looks up its volume at every step."""
        return hash((len(self.masks), *(region.radius for region in self.regions)))

    def __repr__(self) -> str:
        shapes = Counter(map(type, self.regions))
        text = " and ".join(f"{n} {_NOUNS[shape][n > 1]}" for shape, n in shapes.items())
        for which, side in (("north", "b > "), ("south", "b < −"), ("both", "|b| > ")):
            if self.regions == self.caps(which, self.lowest_latitude).regions:
                text = f"{side}{self.lowest_latitude:g}°"
        text += f" at |b| > {self.b_min:g}°" if self.b_min else ""
        masks = len(self.masks)
        return f"<Footprint: {text}" + f", less {masks} mask{'s' * (masks > 1)}" * (masks > 0) + ">"

    @property
    def description(self) -> str:
        """In words, with the centre of a single cone."""
        text, (first, *others) = repr(self).removeprefix("<Footprint: ")[:-1], self.regions
        if isinstance(first, Circle) and not others and text.startswith("1 cone"):
            ra, dec = np.round(sky.to_icrs(first.l, first.b), 4) + 0
            centre = f"RA {ra % 360:.7g}°, Dec {dec:.6g}° (l = {first.l:.2f}°, b = {first.b:.2f}°)"
            return text.replace("1 cone", f"a cone of {first.radius:g}° about {centre}")
        return text

    @classmethod
    def caps(cls, which: str = str(_DEFAULT.caps), b_min: float = _DEFAULT.b_min) -> "Footprint":
        """The sky around one Galactic pole, or around both.

        Parameters
        ----------
        which : {"north", "south", "both"}
        b_min : float or Quantity
            The lowest |b|, in degrees.

        Returns
        -------
        Footprint
        """
        b_min = units.in_unit(b_min, "deg", "b_min")
        if which not in _POLES or not (isinstance(b_min, int | float) and 0 < b_min < 90):
            raise InputError(
                f"caps are north, south or both, with 0 < b_min < 90, not {which!r} and {b_min}"
            )
        return cls(tuple(Circle(0.0, pole, 90.0 - b_min) for pole in _POLES[which]))

    @classmethod
    def cones(cls, circles: Iterable[Mapping[str, Any]]) -> "Footprint":
        """The sky inside some circles.

        Parameters
        ----------
        circles : list of dict
            Each has a `radius`, and its centre as `ra` and `dec`, as `l` and `b`, or as a SkyCoord
            under `coords`. Angles are degrees or Quantities.

        Returns
        -------
        Footprint
        """
        return cls(tuple(map(Circle.of, circles)))

    @classmethod
    def boxes(cls, boxes: Iterable[Mapping[str, Any]]) -> "Footprint":
        """The sky between limits of longitude and of latitude.

        Parameters
        ----------
        boxes : list of dict
            Each has two limits of `ra` and two of `dec`, or of `l` and of `b`, in degrees or as
            Quantities. A box runs east from its first longitude, so [350, 20] is 30° wide.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> round(vt.Footprint.boxes([{"ra": [350, 20], "dec": [-40, -10]}]).area, 2)
        806.39
        """
        return cls(tuple(map(Box.of, boxes)))

    @classmethod
    def healpix(
        cls, nside: int, pixels: Iterable[int], order: str = "nested", frame: str = "icrs"
    ) -> "Footprint":
        """The sky inside some HEALPix pixels.

        Parameters
        ----------
        nside : int
            A power of 2.
        pixels : list of int
        order : {"nested", "ring"}
        frame : {"icrs", "galactic"}
            The defaults are those of the pixel in a Gaia `source_id`.

        Returns
        -------
        Footprint

        Examples
        --------
        >>> round(vt.Footprint.healpix(64, [461, 463]).area, 4)
        1.6786
        """
        listed = list(pixels) if isinstance(pixels, Iterable) else pixels
        keys = {"nside": nside, "pixels": listed, "order": order, "frame": frame}
        with blaming("Footprint.healpix"):
            plain = {key: np.asarray(value).tolist() for key, value in keys.items()}
            return cls((Pixels.of(checked(HealpixSettings, plain)),))

    @classmethod
    def moc(cls, path: PathLike) -> "Footprint":
        """The sky inside a Multi-Order Coverage map, the IVOA's format for a survey's coverage.

        Parameters
        ----------
        path : str or Path
            A file such as mocpy writes: FITS, ASCII or JSON.

        Returns
        -------
        Footprint
        """
        pixels = read_moc(path)
        with blaming(str(path)):
            return cls((pixels,))

    @classmethod
    def from_config(cls, settings: FootprintSettings) -> "Footprint":
        """The footprint that the section `footprint` describes."""
        regions = (
            *(cls.caps(settings.caps, settings.b_min).regions if settings.caps else ()),
            *map(Circle.of, settings.cones),
            *map(Box.of, settings.boxes),
            *([Pixels.of(settings.healpix)] if settings.healpix else ()),
            *(cls.moc(settings.moc).regions if settings.moc else ()),
        )
        cuts = not settings.caps and settings.b_min != _DEFAULT.b_min
        return cls(regions, b_min=settings.b_min if cuts else None).masked(settings.masks)

    def stored(self) -> dict[str, Any]:
        """As plain data, which needs no other file."""
        parts: dict[str, Any] = {"regions": self.regions, "masks": self.masks}
        return {
            part: [{"shape": type(shape).__name__, **asdict(shape)} for shape in shapes]
            for part, shapes in parts.items()
        } | ({"b_min": self.b_min} if self.b_min else {})

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Footprint":
        """The reverse of `stored`. A posterior of format version 2 has circles, without a name."""

        def built(shape: str = "Circle", **values: Any) -> Any:
            return _SHAPES[shape](**values)

        regions, masks = (tuple(built(**s) for s in stored[part]) for part in ("regions", "masks"))
        return cls(regions, masks, stored.get("b_min"))

    def masked(self, circles: Iterable[Mapping[str, Any]]) -> "Footprint":
        """This footprint with some circles cut out.

        Parameters
        ----------
        circles : list of dict
            As for `cones`.

        Returns
        -------
        Footprint
        """
        return replace(self, masks=(*self.masks, *map(Circle.of, circles)))

    @cached_property
    def lowest_latitude(self) -> float:
        """The smallest |b| that its regions reach, in degrees."""
        return max(min(region.lowest_latitude for region in self.regions), self.b_min or -90)

    @property
    def _holes(self) -> tuple[Outlined, ...]:
        band = [Box("galactic", 0, 360, -self.b_min, self.b_min)] if self.b_min else []
        return (*self.masks, *band)

    def contains(self, l: Any, b: Any = None) -> Mask:
        """Which directions lie in the footprint.

        Parameters
        ----------
        l, b : array or Quantity
            Galactic degrees. One SkyCoord can stand for both.

        Returns
        -------
        array of bool
        """
        return within(self.regions, self._holes, *np.broadcast_arrays(*units.galactic(l, b)))

    @property
    def area(self) -> float:
        """The area in square degrees."""
        return float(self.rule.solid_angle.sum() * np.degrees(1) ** 2)

    @property
    def volume(self) -> float:
        """∫ dΩ / sin³|b|: the volume behind the footprint, per z² dz."""
        return _volume(self)

    @property
    def northern_share(self) -> float:
        """The share of `volume` that lies at b > 0."""
        return _northern_share(self)

    @property
    def rule(self) -> SkyRule:
        """Points and weights for integrals over the footprint."""
        return _rule(self)

    def rule_within(self, latitudes: Iterable[float], meridians: int) -> SkyRule:
        """A rule that is also right within each box of these latitudes and even meridians."""
        return sky_rule(self.regions, self._holes, list(latitudes), meridians)

    def cover(self) -> Array:
        """l, b and radius of some circles that together hold it, of shape (3, circles)."""
        return np.hstack([region.cover() for region in self.regions])

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Directions with density ∝ 1/sin³|b|, as for stars in plane layers."""
        _ = self.rule  # It refuses a footprint that is all masked, which would loop for ever.
        l, b = np.empty(0), np.empty(0)
        while len(l) < size:
            wanted = max(size - len(l), 1000)
            new_l, new_b = scatter.by_volume(self.regions, self.lowest_latitude, rng, wanted)
            keep = owner(self._holes, new_l, new_b) < 0 if self._holes else slice(None)
            l, b = np.append(l, new_l[keep]), np.append(b, new_b[keep])
        return l[:size], b[:size]


@lru_cache(maxsize=16)
def _volume(footprint: Footprint) -> float:
    return float(footprint.rule.volume.sum())


@lru_cache(maxsize=16)
def _northern_share(footprint: Footprint) -> float:
    return float(footprint.rule.volume[footprint.rule.b > 0].sum()) / footprint.volume


@lru_cache(maxsize=4)
def _rule(footprint: Footprint) -> SkyRule:
    return footprint.rule_within((), 1)
