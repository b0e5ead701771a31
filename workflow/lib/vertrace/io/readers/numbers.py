"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vertrace._util.arrays import Array, Indices
from vertrace.errors import InputError

NULLS = ["", "null", "none", "nan", "-nan", "na", "n/a", "#n/a", "--", "---", "-", "–", "—", "\\n"]
#: Stands for an identifier that is no exact whole number.
SPOILT = -(2**63)
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"


class NumberParser:
    """One for each file, because a file has one decimal mark."""

    def __init__(self, decimal: str) -> None:
        self._decimal = decimal
        self._example: dict[str, str] = {}

    def floats(self, cells: pa.Array, locate: Callable[[int], str]) -> Array:
        """NaN for a null. `locate` names a cell's file, line and column."""
        self._note_marks(cells, locate)
        if self._decimal == "comma":
            cells = pc.replace_substring(cells, ".", "")
        if "," in self._example:
            cells = pc.replace_substring(cells, ",", "" if self._decimal == "point" else ".")
        try:
            numbers = pc.cast(pc.if_else(pc.equal(cells, ""), None, cells), pa.float64())
        except pa.ArrowInvalid:
            numbers = pc.cast(self._tidy(cells, locate), pa.float64())
        return numbers.to_numpy(zero_copy_only=False)

    def _note_marks(self, cells: pa.Array, locate: Callable[[int], str]) -> None:
        for mark in {".", ","} - self._example.keys():
            row = pc.index(pc.match_substring(cells, mark), True).as_py()
            if row >= 0:
                self._example[mark] = f"{locate(row)} has {cells[row].as_py()!r}"
        if self._decimal == "auto" and len(self._example) == 2:
            raise InputError(
                f"{self._example[',']}, but other numbers have a point, so the decimal mark is "
                "unclear; use one mark, or set catalogue.decimal to point or comma"
            )
        if self._decimal != "auto":
            # The other mark can only separate thousands.
            mark = "," if self._decimal == "point" else r"\."
            grouped = pc.match_substring_regex(
                cells, rf"^\s*[-+]?[1-9]\d?\d?({mark}\d{{3}})+(\D|$)"
            )
            stray = pc.and_not(pc.match_substring_regex(cells, mark), grouped)
            if (row := pc.index(stray, True).as_py()) >= 0:
                raise InputError(
                    f"{locate(row)} has {cells[row].as_py()!r}, but catalogue.decimal is "
                    f"{self._decimal}; correct one of them"
                )

    @staticmethod
    def _tidy(cells: pa.Array, locate: Callable[[int], str]) -> pa.Array:
        tidy = pc.utf8_lower(pc.utf8_trim(pc.utf8_trim_whitespace(cells), "'\""))
        tidy = pc.replace_substring(tidy, "−", "-")
        tidy = pc.if_else(pc.is_in(tidy, pa.array(NULLS)), None, tidy)
        row = pc.index(pc.match_substring_regex(tidy, _NUMBER), False).as_py()
        if row >= 0:
            raise InputError(
                f"{locate(row)} has {cells[row].as_py()!r}, which is not a number; write a plain "
                "decimal (degrees for an angle), or leave it blank"
            )
        return pc.utf8_ltrim(tidy, "+")


def lenient_floats(cells: pa.Array) -> Array:
    """NaN for all that is no plain number."""
    tidy = pc.replace_substring(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), ",", ".")
    tidy = pc.replace_substring(tidy, "−", "-")
    tidy = pc.utf8_ltrim(pc.if_else(pc.match_substring_regex(tidy, _NUMBER), tidy, None), "+")
    return pc.cast(tidy, pa.float64()).to_numpy(zero_copy_only=False)


def identifiers(cells: pa.Array) -> Indices:
    """0 where there is none, and `SPOILT` where it has been rounded, as to 2.3429E+18."""
    cells = pc.utf8_trim_whitespace(cells).fill_null("")
    whole = pc.and_(pc.ascii_is_decimal(cells), pc.less_equal(pc.binary_length(cells), 19))
    result = pc.cast(pc.if_else(whole, cells, "0"), pa.uint64()).to_numpy().astype(np.int64)
    others = ~whole.to_numpy(zero_copy_only=False)
    result[others] = [_identifier(text) for text in cells.filter(others).to_pylist()]
    return result


def _identifier(text: str) -> int:
    if text.lower() in NULLS:
        return 0
    if designation := re.fullmatch(r"Gaia E?DR\d (\d{1,19})", text):
        return int(designation[1]) if int(designation[1]) < 2**63 else SPOILT
    try:
        number = Decimal(text.replace(",", "."))
    except InvalidOperation:
        return SPOILT
    # It must be written to its last digit, and be small enough to have survived as a float.
    in_full = number.is_finite() and int(number.as_tuple().exponent) <= 0
    return int(number) if in_full and abs(number) < 2**53 and number % 1 == 0 else SPOILT


def identifiers_of_floats(values: Any) -> Indices:
    """Likewise, for a column of floats, which may be masked."""
    floats = np.ma.filled(values, np.nan)
    exact = (np.abs(floats) < 2.0 ** (np.finfo(floats.dtype).nmant + 1)) & (
        floats == floats.round()
    )
    return np.where(exact, np.where(exact, floats, 0).astype(np.int64), ~np.isnan(floats) * SPOILT)
