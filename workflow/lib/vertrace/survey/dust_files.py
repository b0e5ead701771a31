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
#: How a column's name begins, without its punctuation, and the E(B−V) for one of its units. A_V is
#: from Schlafly & Finkbeiner (2011), and the optical depth from Planck Collaboration XI (2014).
_QUANTITIES = {
    "(SFD)?EBV|REDDENING": 1.0,
    "TAU353": 1.49e4,
    "A[V0](RQ|DL|MEAN|MEDIAN|TOTAL|MAG|$)": 1 / 2.742,
    "AG$": 1 / _A_G_PER_EBV,
}
_UNITS = {"(MAG(NITUDE)?S?|NONE|UNITLESS|DIMENSIONLESS|UNKNOWN|NA|1)?": 1.0, "(M|MILLI)MAG": 1e-3}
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
        place, factor, named = _choose_column(columns.names, columns.units, path)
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
    # An a_g_per_ebv that is nearer to the converted default has the conversion in it already.
    own_scale = a_g_per_ebv / _A_G_PER_EBV
    if abs(np.log(own_scale / factor)) > abs(np.log(own_scale)):
        with np.errstate(over="ignore"):
            values *= np.float32(factor)
    # HEALPix marks a blank with −1.6e30, and noise can take a real value just below zero.
    sound = (values * own_scale > -1) & (values * own_scale < 1e3)
    values = np.where(sound, np.maximum(values, 0), np.float32("nan"))
    _check_values(values * own_scale, frame, named, f"{path}: the values of {columns.names[place]}")
    return values, frame


def _choose_column(names: list[str], units: list[str], path: object) -> tuple[int, float, bool]:
    """Its place, its factor to E(B−V), and whether the file says what it holds."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text or "").upper()

    place, factor, named = 0, 1.0, False
    for pattern, own_factor in reversed(_QUANTITIES.items()):
        for i, (name, unit) in reversed(list(enumerate(zip(names, units, strict=True)))):
            is_error = re.search("ERR|SIG|STD|UNC", plain(name))
            if not is_error and (re.match(pattern, plain(name)) or re.match(pattern, plain(unit))):
                place, factor, named = i, own_factor, True
    unit = plain(units[place])
    for pattern, scale in (_UNITS | dict.fromkeys((f"({p}).*" for p in _QUANTITIES), 1.0)).items():
        if re.fullmatch(pattern, unit):
            return place, factor * scale, named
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
