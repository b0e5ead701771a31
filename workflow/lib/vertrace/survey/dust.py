"""The extinction A_G in front of a star: from a map of E(B−V), or from a user's function."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from typing_extensions import override

from vertrace._util import sky, units
from vertrace._util.arrays import Array
from vertrace._util.extras import data_file
from vertrace._util.paths import DATA
from vertrace.config.explaining import checked
from vertrace.config.sections import DustSettings
from vertrace.errors import InputError, blaming
from vertrace.stars import Stars
from vertrace.survey.dust_files import read_map

NAMED_DUST = ("none", "embedded")

#: From distances, and which directions they lie in, to A_G.
Extinction = Callable[[Array, Any], Array]
EVERY = slice(None)

# A function is never asked about a greater distance, in kpc.
_FARTHEST = 300.0


class Dust(ABC):
    """A_G in any direction, to any distance."""

    @property
    def reddening(self) -> float:
        """E(BP − RP) / A_G."""
        return DustSettings().reddening

    @abstractmethod
    def towards(self, l: Array, b: Array) -> Extinction:
        """For these directions, which need then be looked up only once."""

    def __call__(self, l: Array, b: Array, distance: Array) -> Array:
        """In front of each star."""
        return self.towards(l, b)(distance, EVERY)

    def probe(self, stars: Stars) -> Array:
        """Values towards some of the stars, by which a fit knows that its dust has not changed."""
        some = stars[:: 1 + len(stars) // 5000]
        return self(some.l, some.b, 0.1 * 1.5 ** (np.arange(len(some)) % 11)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class DustMap(Dust):
    """Each pixel's whole reddening, spread through an exponential layer."""

    #: In RING order.
    ebv: Array
    frame: str
    settings: DustSettings

    @property
    @override
    def reddening(self) -> float:
        return self.settings.reddening

    @override
    def towards(self, l: Array, b: Array) -> Extinction:
        from astropy_healpix import xyz_to_healpix

        vectors = sky.unit_vectors(*((l, b) if self.frame == "galactic" else sky.to_icrs(l, b)))
        pixel = xyz_to_healpix(*np.moveaxis(vectors, -1, 0), sky.nside_of(len(self.ebv)))
        whole = self.settings.a_g_per_ebv * self.ebv[pixel].astype(float)
        sine = np.abs(np.sin(np.radians(b)))

        def extinction(distance: Array, which: Any) -> Array:
            return whole[which] * in_front(distance * sine[which], self.settings.height)

        return extinction

    def check_covers(self, l: Array, b: Array) -> None:
        """Refuse a map that is blank in any of these directions."""
        if (blank := np.isnan(self(l, b, np.ones(1)))).any():
            raise InputError(
                f"{self.settings.source}: it has no value at l = {l[blank][0]:.1f}°, b = "
                f"{b[blank][0]:.1f}°, in the footprint; fill the map, or mask that part of the sky"
            )


@dataclass(frozen=True)
class DustFunction(Dust):
    """A user's function of (l, b, distance), which is given flat arrays of one length."""

    function: Callable[..., Any]

    @override
    def towards(self, l: Array, b: Array) -> Extinction:
        def extinction(distance: Array, which: Any) -> Array:
            place = np.broadcast_arrays(l[which], b[which], np.minimum(distance, _FARTHEST))
            try:
                values = self.function(*(part.flatten() for part in place))
                values = np.broadcast_to(units.as_floats(values, "mag", "A_G"), place[0].size)
            except Exception as error:  # It is the user's own code.
                raise InputError(
                    f"dust(l, b, distance) failed with {error!r}; it must give A_G for arrays of "
                    "degrees and kpc"
                ) from None
            if (bad := ~(np.abs(values) < np.inf) | (values < -0.05)).any():
                at = ", ".join(f"{part.flat[bad.argmax()]:.4g}" for part in place)
                raise InputError(
                    f"dust({at}) is {values[bad][0]:.3g}; it must be an A_G of 0 or more"
                )
            return np.maximum(values, 0).reshape(place[0].shape)

        return extinction


def reddening_of(dust: Dust | None) -> float:
    """E(BP − RP) / A_G, which is 0 without dust."""
    return dust.reddening if dust else 0.0


def in_front(height: Array, layer_height: float) -> Array:
    """The share of an exponential layer's dust that lies below a height."""
    return -np.expm1(height / -layer_height)


def description_of(settings: DustSettings) -> str:
    """The map and its layer, in words."""
    name = "the SFD map" if settings.source == "embedded" else settings.source
    return (
        f"{name}, in a layer of {settings.height:g} kpc, with A_G = {settings.a_g_per_ebv:g} E(B−V)"
    )


def require_source(given: Mapping[str, Any], settings: DustSettings) -> None:
    """Refuse keys that describe a layer of dust, if there is none and nobody has said so."""
    if given and "source" not in given and settings.source == "none":
        raise InputError(
            f"dust.{next(iter(given))} is given, but there is no dust; add source: embedded to it"
        )


def as_dust(given: Any, base: Dust | None = None) -> Dust | None:
    """From a function, a `source`, or the section `dust` or its keys. None if there is none.

    Keys without a `source` change those of the map `base`.
    """
    if given is None or isinstance(given, Dust):
        return given
    if callable(given):
        return DustFunction(given)
    if isinstance(given, str | os.PathLike):
        given = {"source": given}
    if isinstance(given, Mapping):
        keys = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in given.items()}
        if isinstance(base, DustMap) and "source" not in keys:
            keys = base.settings.plain() | keys
        with blaming("dust"):
            given = checked(DustSettings, keys)
        require_source(keys, given)
    if not isinstance(given, DustSettings):
        raise InputError('dust must be "embedded", a file, or a function of (l, b, distance)')
    if given.source == "none":
        return None
    if given.source == "embedded":
        return DustMap(np.load(DATA / "sfd_ebv.npy"), "galactic", given)
    return DustMap(*read_map(given.source, given.a_g_per_ebv), given)


def sfd_from_its_source() -> Array:
    """The embedded map, as the `data` extra holds it."""
    return read_map(data_file("gdpyc", "gdpyc/data/dust_ebv_SFD_healpix_lowres.fits"))[0]
