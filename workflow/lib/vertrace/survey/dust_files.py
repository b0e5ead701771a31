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
    "(?!.*(ERR|SIG|STD|UNC|VAR|FLAG|MASK|QUAL))(.*EBV.*|REDDENING)": 1.0,
    "TAU353": 1.49e4,
    "AVRQ": 1 / 2.742,  # Planck's, corrected by quasars
    "A[V0](DL|MEAN|MEDIAN|TOTAL|MAG)?": 1 / 2.742,
    "AG": 1 / _A_G_PER_EBV,
}
_MAGNITUDES = "(MAG.*|NONE|UNITLESS|DIMENSIONLESS|UNKNOWN|NA|1)?"
_FRAMES = {"G": "galactic", "C": "icrs", "Q": "icrs", "EQ": "icrs", "ICRS": "icrs"}
#: The mean E(B−V) at |b| > 70° is 0.02 in SFD, and a map of A_V has 0.055 or more.
_USUAL_AT_THE_POLES, _AS_A_V_AT_THE_POLES = (0.001, 0.04), 0.052


def read_map(path: storage.PathLike, a_g_per_ebv: float = _A_G_PER_EBV) -> tuple[Array, str]:
    """E(B−V) in RING order, with NaN where it is blank, and the map's frame."""
    from astropy.io import fits
    from astropy_healpix import HEALPix

    with storage.reading(path, "a HEALPix FITS map"), fits.open(path, memmap=False) as parts:
        tables = [part for part in parts if isinstance(part, fits.BinTableHDU)]
        if not tables:
            raise InputError(f"{path}: it holds no table; give a HEALPix map, as healpy writes it")
        header, columns = tables[0].header, tables[0].columns
        place, factor, unit, named = _choose_column(columns.names, columns.units)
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
    stated = f", in {columns.units[place]}," if columns.units[place] else ""
    whose = f"{path}: the values of {columns.names[place]}{stated}"
    _check_values(values * own_scale, frame, named, whose)
    if not (named or re.fullmatch(f"(M|MILLI)?{_MAGNITUDES}", _plain(columns.units[place]))):
        log.warning("%s are taken as E(B−V) in magnitudes. Check dust.a_g_per_ebv.", whose)
    return values, frame


def _choose_column(names: list[str], units: list[str]) -> tuple[int, float, float, bool]:
    """Its place, its factors to E(B−V) and to magnitudes, and whether it says what it holds."""
    known = (
        (place, factor)
        for labels in (names, units[:1])
        for pattern, factor in _QUANTITIES.items()
        for place, label in enumerate(labels)
        if re.fullmatch(pattern, _plain(label))
    )
    place, factor = (found := next(known, None)) or (0, 1.0)
    unit = 1e-3 if re.match("(M|MILLI)MAG", _plain(units[place])) else 1.0
    return place, factor, unit, bool(found)


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text or "").upper()


def _check_values(ebv: Array, frame: str, named: bool, whose: str) -> None:
    """Refuse what is surely another quantity, and warn of what is unlike the sky."""
    from astropy_healpix import healpix_to_xyz

    pixels = np.flatnonzero(np.isfinite(ebv))
    pixels = pixels[:: 1 + len(pixels) // 50_000]
    cure = "give a map of that, or name the column for what it holds: EBV, AV, AG or TAU353"
    if len(pixels) == 0 or np.median(ebv[pixels]) > 2:
        raise InputError(f"{whose} are not E(B−V) in magnitudes; {cure}")
    vectors = np.stack(healpix_to_xyz(pixels, sky.nside_of(len(ebv))), axis=-1)
    polar = ebv[pixels][np.abs(sky.angles(sky.from_frame(vectors, frame))[1]) > 70]
    at_poles, faint = polar.mean() if len(polar) else 0, 0 < ebv[pixels].max() < 0.003
    low, high = _USUAL_AT_THE_POLES
    too_low = 0 < at_poles < low and not named  # Some maps do go to zero there.
    if at_poles < high and not (too_low or faint):
        return
    found = (
        f"{whose} give an E(B−V) of {at_poles:.2g} at the Galactic poles, where the sky has 0.02"
    )
    # Padding with zeros lowers the mean, but not the values that are there.
    tiny = faint or (too_low and np.median(polar[polar > 0]) < low / 10)
    if not named and (tiny or at_poles > _AS_A_V_AT_THE_POLES):
        raise InputError(f"{found}, so they are not E(B−V) in magnitudes; {cure}")
    log.warning("%s. Check what the map holds.", found)
