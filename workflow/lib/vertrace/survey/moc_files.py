"""Reading a Multi-Order Coverage map (MOC; Fernique et al. 2022), in any of its forms."""

import json
import re
import warnings
from pathlib import Path

import numpy as np

from vertrace._util.arrays import Indices
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.survey.pixels import DEEPEST, Pixels, run_length

_MOST_ROWS, _MOST_BYTES_OF_TEXT = 2_000_000, 30_000_000


def read_moc(path: storage.PathLike) -> Pixels:
    """From FITS, in either of the standard's two layouts, or from its ASCII or JSON."""
    with storage.reading(path, "a MOC"), Path(path).open("rb") as file:
        is_text = re.match(rb"\s*([{\[#]|[st]?\d+/)", file.read(100))
        frame, start, stop = ("icrs", *_from_text(path)) if is_text else _from_fits(path)
    if len(start) == 0:
        raise InputError(f"{path}: this MOC is empty; give the one that the survey covers")
    if len(start) != len(stop) or not np.all(
        (start >= 0) & (start < stop) & (stop <= 12 * run_length(0))
    ):
        raise _not_pixels(path)
    return Pixels.of_runs(frame, start, stop)


def _from_text(path: storage.PathLike) -> tuple[Indices, Indices]:
    """ASCII is like "3/1-3 5 4/40", and JSON like {"3": [1, 2]}."""
    if Path(path).stat().st_size > _MOST_BYTES_OF_TEXT:
        raise InputError(f"{path}: the limit for a MOC as text is 30 MB; save it as FITS")
    text = re.sub("#.*", "", Path(path).read_text(encoding="utf-8")).strip()
    if re.match(r't|[\s\[{]*"[st]"', text):
        raise _not_of_the_sky(path)
    if text.startswith("{"):
        text = " ".join(f"{k}/{' '.join(map(str, v))}" for k, v in json.loads(text).items())
    level, runs = -1, []
    for word in text.removeprefix("s").replace(",", " ").replace("/", "/ ").split():
        if not (found := re.fullmatch(r"(\d+)(/|-\d+)?", word)):
            raise _not_pixels(path)
        if found[2] == "/":
            level = int(found[1])
            continue
        first, last = int(found[1]), abs(int(found[2] or found[1]))
        if not (0 <= level <= DEEPEST and first <= last < 12 * 4**level):
            raise _not_pixels(path)
        runs.append((first * run_length(level), (last + 1) * run_length(level)))
    start, stop = np.array(runs, dtype=np.int64).reshape(-1, 2).T
    return start, stop


def _from_fits(path: storage.PathLike) -> tuple[str, Indices, Indices]:
    from astropy.io import fits

    with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as parts:
        table = next((part for part in parts if isinstance(part, fits.BinTableHDU)), None)
        header = table.header if table else {}
        layout = str(header.get("ORDERING")).upper()
        frame = {"C": "icrs", "G": "galactic"}.get(str(header.get("COORDSYS", "C")).upper())
        if str(header.get("MOCDIM", "SPACE")).upper() != "SPACE" or layout == "RANGE29":
            raise _not_of_the_sky(path)
        if not table or layout not in ("NUNIQ", "RANGE"):
            raise InputError(
                f"{path}: it is no MOC, as it has no table with an ORDERING of NUNIQ or RANGE; "
                "write one with mocpy, or list a map's pixels under footprint.healpix"
            )
        if frame is None:
            raise _not_of_the_sky(path)
        if header["NAXIS2"] > _MOST_ROWS:
            raise InputError(f"{path}: the limit is {_MOST_ROWS:,} rows; lower the MOC's order")
        header.setdefault("TTYPE1", layout)  # The standard does not ask for a name.
        cells = np.array(table.data.field(0)).ravel()
    if len(cells) and cells.dtype.kind not in "iu":
        raise _not_pixels(path)
    numbers = cells.astype(np.int64)
    if layout == "RANGE":  # The deepest level is the deepest that its integers can hold.
        numbers *= run_length({2: 5, 4: 13}.get(cells.itemsize, DEEPEST))
        return frame, numbers[::2], numbers[1::2]
    # Each is 4 × 4^level + pixel.
    level = np.searchsorted(4 * 4 ** np.arange(1, DEEPEST + 1), numbers, side="right")
    start = (numbers - 4 * 4**level) * 4 ** (DEEPEST - level)
    return frame, start, start + 4 ** (DEEPEST - level)


def _not_of_the_sky(path: storage.PathLike) -> InputError:
    return InputError(
        f"{path}: it is no MOC of the sky alone, in ICRS; if it also covers times, take its "
        "projection on the sky, as mocpy's query_by_time gives it"
    )


def _not_pixels(path: storage.PathLike) -> InputError:
    return InputError(f"{path}: its rows are no HEALPix pixels; fetch or make it again")
