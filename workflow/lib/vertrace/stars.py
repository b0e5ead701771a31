"""A sample of stars."""

import hashlib
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from vertrace._util import sky, units
from vertrace._util.arrays import Array, Indices, Mask
from vertrace._util.progress import log
from vertrace.errors import InputError
from vertrace.io import storage

if TYPE_CHECKING:
    from astropy.table import Table

_UNITS = {
    "l": "deg",
    "b": "deg",
    "g": "mag",
    "parallax": "mas",
    "parallax_error": "mas",
    "distance": "kpc",
}
#: The measurements of traits, with their units. Any star may lack them, and is NaN there.
TRAIT_COLUMNS = {
    "bp_rp": "mag",
    **dict.fromkeys(["pmra", "pmdec", "pmra_error", "pmdec_error"], "mas/yr"),
    "pmra_pmdec_corr": "",
}
#: Those that only simulated stars have, likewise.
_TRUTHS = {"true_distance": "kpc", "a_g": "mag"}
COLUMNS = (*_UNITS, *TRAIT_COLUMNS, "source_id", "component", *_TRUTHS)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Stars:
    """Stars with positions, G magnitudes, and either parallaxes or exact distances.

    Every argument is a keyword, and becomes a plain array of the same name. A Quantity is
    converted. `len` counts the stars, and a mask, indices or a slice picks some.

    Parameters
    ----------
    l, b : array
        Galactic longitude and latitude in degrees.
    coords : SkyCoord, optional
        The positions in any frame, in place of `l` and `b`.
    g : array
        Apparent magnitude in Gaia's G band.
    parallax, parallax_error : array, optional
        In mas. Negative parallaxes belong in the sample.
    distance : array, optional
        In kpc, in place of those two. It is taken as exact.
    bp_rp : array, optional
        The colour BP − RP, with NaN where Gaia has none. Only a model with colours uses it.
    pmra, pmdec, pmra_error, pmdec_error : array, optional
        The proper motion as Gaia gives it: in the ICRS, in mas/yr, and with the factor cos δ. They
        are NaN where it has none. Only a model with motions uses them.
    pmra_pmdec_corr : array, optional
        The correlation of those two errors. None is taken as 0.
    source_id : array of int, optional
        Identifiers, which `Posterior.stars` gives back.
    component, true_distance, a_g : array, optional
        What is known of simulated sources: their component's name, their distance in kpc, which is
        infinite for a quasar, and the extinction in front of them. No fit uses them.
    label : str, optional
        Marks a sample that is not what it might be taken for, such as a simulation. It follows
        the stars into every result.

    Examples
    --------
    >>> vt.Stars(l=[10, 20], b=[85, 88], g=[15, 20], parallax=[1, -0.2], parallax_error=[0.03, 0.5])
    <Stars: 2 with parallaxes, 15.0 ≤ G ≤ 20.0>
    """

    l: Array = None  # type: ignore[assignment]
    b: Array = None  # type: ignore[assignment]
    coords: InitVar[Any] = None
    g: Array
    parallax: Array | None = None
    parallax_error: Array | None = None
    distance: Array | None = None
    bp_rp: Array | None = None
    pmra: Array | None = None
    pmdec: Array | None = None
    pmra_error: Array | None = None
    pmdec_error: Array | None = None
    pmra_pmdec_corr: Array | None = None
    source_id: Array | None = None
    component: Array | None = None
    true_distance: Array | None = None
    a_g: Array | None = None
    label: str = ""

    def __post_init__(self, coords: Any) -> None:
        given = [value is not None for value in (self.parallax, self.parallax_error, self.distance)]
        if given not in ([True, True, False], [False, False, True]):
            raise InputError("Stars needs either parallax and parallax_error, or distance")
        if coords is not None and (self.l is not None or self.b is not None):
            raise InputError("Stars needs either l and b, or coords; leave one out")
        l, b = units.galactic(self.l, self.b) if coords is None else units.galactic(coords)
        for name, value in (self.columns() | {"l": l, "b": b}).items():
            column = np.atleast_1d(_as_column(name, value))
            if column.shape != (l.size,):
                raise InputError(f"Stars: {name} has shape {column.shape}, and l has {l.size}")
            _check_values(name, column)
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.g)

    def __getitem__(self, which: Indices | Mask | slice) -> "Stars":
        chosen: dict[str, Any] = {name: values[which] for name, values in self.columns().items()}
        return replace(self, **chosen)

    def __repr__(self) -> str:
        depth = "exact distances" if self.parallax is None else "parallaxes"
        span = f", {self.g.min():.1f} ≤ G ≤ {self.g.max():.1f}" if len(self) else ""
        return f"<Stars: {len(self):,} with {depth}{span}{self.label and f', {self.label}'}>"

    def columns(self) -> dict[str, Array]:
        """The arrays that these stars have, by name."""
        columns = {name: getattr(self, name) for name in COLUMNS}
        return {name: column for name, column in columns.items() if column is not None}

    def measurements(self) -> list[Array]:
        """The arrays that every fit depends on."""
        return [column for name, column in self.columns().items() if name in _UNITS]

    def of_traits(self, names: Sequence[str]) -> list[Array]:
        """Those of these columns that the stars have."""
        return [column for name, column in self.columns().items() if name in names]

    def digest(self, traits: Sequence[str] = ()) -> str:
        """A checksum, with those columns, by which a posterior knows its own stars."""
        further = [np.nan_to_num(column, nan=99) for column in self.of_traits(traits)]
        return hashlib.sha256(np.array(self.measurements() + further).tobytes()).hexdigest()

    @property
    def sin_b(self) -> Array:
        """sin |b|."""
        return np.abs(np.sin(np.radians(self.b)))

    @property
    def measured_parallax(self) -> Array:
        """The parallax in mas, or one over the exact distance."""
        if self.parallax is not None:
            return self.parallax
        assert self.distance is not None
        return 1 / self.distance

    @property
    def abs_g(self) -> Array | None:
        """The true M_G of simulated stars. It is NaN for a quasar."""
        if self.true_distance is None or self.a_g is None:
            return None
        magnitude = self.g - self.a_g - distance_modulus(self.true_distance)
        return np.where(np.isfinite(magnitude), magnitude, np.nan)

    def to_table(self) -> "Table":
        """The stars as a table with units, which astropy can write in any format.

        Returns
        -------
        astropy.table.Table
            With `ra` and `dec`, and then each array that the stars have. Simulated ones also have
            `abs_g`, their true M_G, which is NaN for a quasar.

        Examples
        --------
        >>> vt.Stars(l=[10], b=[85], g=[15], distance=[0.5]).to_table().colnames
        ['ra', 'dec', 'l', 'b', 'g', 'distance']
        """
        from astropy.table import Table

        columns = (
            dict(zip(("ra", "dec"), sky.to_icrs(self.l, self.b), strict=True)) | self.columns()
        )
        if self.component is not None:
            columns["component"] = self.component.astype(str)
        if (magnitude := self.abs_g) is not None:
            columns["abs_g"] = magnitude
        known = _UNITS | TRAIT_COLUMNS | _TRUTHS | {"ra": "deg", "dec": "deg", "abs_g": "mag"}
        stated = {name: known[name] for name in columns if known.get(name)}
        return Table(columns, units=stated, meta={"label": self.label} if self.label else {})

    def save(self, path: storage.PathLike) -> None:
        """Store the stars as Parquet, which `vertrace fit` also reads.

        Parameters
        ----------
        path : str or Path
        """
        storage.write_columns(path, "stars", self.columns(), label=self.label)
        if Path(path).suffix.lower() not in ("", ".parquet", ".parq", ".pq"):
            log.warning(
                "%s is Parquet, whatever its name. For another format, write stars.to_table().",
                path,
            )

    @classmethod
    def load(cls, path: storage.PathLike) -> "Stars":
        """Read the stars that `save` or a fit stored.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        Stars
        """
        columns, header = storage.read_columns(path, "stars")
        return cls(**columns, label=header["label"])


class Listed(Protocol):
    """Sources with a position and a G, such as `Stars` or a record array."""

    @property
    def l(self) -> Array: ...  # noqa: D102, E743
    @property
    def b(self) -> Array: ...  # noqa: D102
    @property
    def g(self) -> Array: ...  # noqa: D102
    def __len__(self) -> int: ...
    def __getitem__(self, which: Any, /) -> Any: ...


def _as_column(name: str, value: Any) -> Array:
    if name == "component":
        return np.asarray(value, dtype=object)
    if name != "source_id":
        unit = (_UNITS | TRAIT_COLUMNS | _TRUTHS)[name]
        return units.as_floats(value, unit, f"Stars: {name}")
    column = np.asarray(np.ma.filled(value, 0))
    if column.size and column.dtype.kind not in "iu":
        raise InputError("Stars: source_id must be integers, as a float loses its last digits")
    return column.astype(np.int64)


def possible_values(name: str, column: Array) -> Mask:
    """Which values a column of `Stars` may hold."""
    return _rule(name, column)[0]


def _rule(name: str, column: Array) -> tuple[Mask, str]:
    good, need = np.isfinite(column), "finite"
    if name.endswith(("_error", "distance")):
        good, need = good & (column > 0), "positive"
    elif name.endswith("_corr"):
        good, need = np.abs(column) < 1, "between −1 and 1"
    elif name == "b":
        good, need = np.abs(column) <= 90, "within ±90°"
    return (good | np.isnan(column), f"{need} or NaN") if name in TRAIT_COLUMNS else (good, need)


def _check_values(name: str, column: Array) -> None:
    if name in ("component", *_TRUTHS):
        return
    good, need = _rule(name, column)
    if not good.all():
        raise InputError(
            f"Stars: {np.sum(~good)} values of {name} are not {need}, the first at index "
            f"{good.argmin()}; remove those stars"
        )


def distance_modulus(distance: Array) -> Array:
    """For a distance in kpc."""
    return 10 + 5 * np.log10(distance)
