"""Reading a HEALPix map of dust, whatever it measures, as E(B−V) on the scale of SFD.

That is Schlegel, Finkbeiner & Davis (1998), for whose scale `dust.a_g_per_ebv` is meant.
"""

import re

import numpy as np

from vertrace._util import sky
from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.config.sections import DustSettings
from vertrace.errors import InputError
from vertrace.io import storage

_A_G_PER_EBV = DustSettings().a_g_per_ebv
#: Names without their punctuation, the best first, and the E(B−V) for one magnitude of each. A_V is
#: from Schlafly & Finkbeiner (2011), and the optical depth from Planck Collaboration XI (2014).
_QUANTITIES = {
    "EBV": 1.0,
    "(?!.*(ERR|SIG|STD|UNC|VAR))(.*EBV.*|REDDENING)": 1.0,
    "TAU353": 1.49e4,
    "AVRQ": 1 / 2.742,  # Planck's, corrected by quasars
    "A[V0](DL|MEAN|MEDIAN|TOTAL|MAG)?": 1 / 2.742,
    "AG": 1 / _A_G_PER_EBV,
}
_MAGNITUDES = "(MAG.*|NONE|UNITLESS|DIMENSIONLESS|UNKNOWN|NA|1)?"
_FRAMES = {"G": "galactic", "C": "icrs", "Q": "icrs", "EQ": "icrs", "ICRS": "icrs"}
#: The mean E(B−V) at |b| > 70° is 0.02 in SFD, and a map of A_V has 0.055 or more.
_LEAST_AT_THE_POLES, _MOST_AT_THE_POLES, _IMPOSSIBLE_AT_THE_POLES = 0.001, 0.04, 0.4


def read_map(path: storage.PathLike, a_g_per_ebv: float = _A_G_PER_EBV) -> tuple[Array, str]:
    """E(B−V) in RING order, with NaN where it is blank, and the map's frame."""
    from astropy.io import fits
    from astropy_healpix import HEALPix

    with storage.reading(path, "a HEALPix FITS map"), fits.open(path, memmap=False) as parts:
        tables = [part for part in parts if isinstance(part, fits.BinTableHDU)]
        if not tables:
            raise InputError(f"{path}: it holds no table; give a HEALPix map, as healpy writes it")
        header, columns = tables[0].header, tables[0].columns
        place, factor, unit, named = _choose_column(columns.names, columns.units, path)
        values = np.array(tables[0].data.field(place), dtype=np.float32).ravel()
    nside, order = sky.nside_of(len(values)), str(header.get("ORDERING")).upper()[:4]
    system = str(header.get("COORDSYS", "G")).upper()
    frame = next((frame for key, frame in _FRAMES.items() if system.startswith(key)), None)
    if nside is None or str(header.get("INDXSCHM")).upper() == "EXPLICIT":
        raise InputError(f"{path}: its {len(values):,} values are no whole HEALPix map; give one")
    if order not in ("RING", "NEST") or frame is None:
        raise InputError(
            f"{path}: its header must have ORDERING (RING or NESTED), and a COORDSYS of G or C if "
            "any; correct it"
        )
    if order == "NEST":
        values = values[HEALPix(nside).ring_to_nested(np.arange(len(values)))]
    # A user's a_g_per_ebv that is far from the default has a conversion in it already.
    own_scale, conversions = a_g_per_ebv / _A_G_PER_EBV, np.array([factor * unit, unit, factor, 1])
    with np.errstate(over="ignore"):
        values *= conversions[np.abs(np.log(own_scale * conversions / conversions[0])).argmin()]
    # HEALPix marks a blank with −1.6e30, and noise can take a real value just below zero.
    sound = (values * own_scale > -1) & (values * own_scale < 1e3)
    values = np.where(sound, np.maximum(values, 0), np.float32("nan"))
    _check_values(values * own_scale, frame, named, f"{path}: the values of {columns.names[place]}")
    return values, frame


def _choose_column(
    names: list[str], units: list[str], path: object
) -> tuple[int, float, float, bool]:
    """Its place, its factors to E(B−V) and to magnitudes, and whether it says what it holds."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text or "").upper()

    known = (
        (place, factor)
        for labels in (names, units[:1])
        for pattern, factor in _QUANTITIES.items()
        for place, label in enumerate(labels)
        if re.fullmatch(pattern, plain(label))
    )
    place, factor = (found := next(known, None)) or (0, 1.0)
    if re.match("(M|MILLI)MAG", plain(units[place])):
        return place, factor, 1e-3, bool(found)
    if found or re.fullmatch(_MAGNITUDES, plain(units[place])):
        return place, factor, 1.0, bool(found)
    raise InputError(
        f"{path}: its column {names[place]} is in {units[place]}, which is not E(B−V) in "
        "magnitudes; give a map of E(B−V), A_V or Planck's TAU353"
    )


def _check_values(ebv: Array, frame: str, named: bool, whose: str) -> None:
    from astropy_healpix import healpix_to_xyz

    pixels = np.arange(0, len(ebv), 1 + len(ebv) // 50_000)
    vectors = np.stack(healpix_to_xyz(pixels, sky.nside_of(len(ebv))), axis=-1)
    pixels, vectors = (part[np.isfinite(ebv[pixels])] for part in (pixels, vectors))
    polar = ebv[pixels][np.abs(sky.angles(sky.from_frame(vectors, frame))[1]) > 70]
    cure = "give a map of that, or name the column for what it holds: EBV, AV, AG or TAU353"
    if len(pixels) == 0 or np.median(ebv[pixels]) > 2 or 0 < ebv[pixels].max() < 0.003:
        raise InputError(f"{whose} are not E(B−V) in magnitudes; {cure}")
    at_poles = polar.mean() if len(polar) else 0
    too_low = 0 < at_poles < _LEAST_AT_THE_POLES and not named  # Some maps do go to zero there.
    if at_poles < _MOST_AT_THE_POLES and not too_low:
        return
    found = (
        f"{whose} give an E(B−V) of {at_poles:.2g} at the Galactic poles, where the sky has 0.02"
    )
    if not named or at_poles > _IMPOSSIBLE_AT_THE_POLES:
        raise InputError(f"{found}, so they are not E(B−V) in magnitudes; {cure}")
    log.warning("%s. Check what the map holds.", found)
