"""Finding the wanted columns among a file's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from vertrace.errors import InputError

#: Ten times the size that is benchmarked.
MAX_ROWS = 100_000_000


@dataclass(frozen=True)
class Column:
    """A column that we look for."""

    name: str
    #: Tried in this order, in any letter case.
    aliases: tuple[str, ...]
    #: What values are converted to. A file that states no unit is taken to use it.
    unit: str | None = None
    required: bool = False
    #: "number", "text", or "identifier" for an integer too long for a float.
    kind: str = "number"
    #: The user named it, so it must be there.
    mapped: bool = False
    #: Its later aliases are also other surveys' names, so two candidates are not guessed between.
    contested: bool = False
    #: The user's word for the unit of a file that states none.
    assumed_unit: str = ""


@dataclass
class RawColumns:
    """What a format's reader found, by our column names."""

    values: dict[str, Any]
    units: dict[str, str] = field(default_factory=dict)
    #: Set for a simulation that says what it stands in for.
    label: str = ""
    overflowed: bool = False
    #: Comments, blank lines and repeated headers among the rows of a text file.
    skipped_lines: int = 0


_UNIT_IN_NAME = re.compile(r"(.+?)(?:\s*\[(.*)\]|\s+\((.*)\))")


def split_unit(heading: str) -> tuple[str, str]:
    """ "parallax [mas]" is a name and a unit."""
    found = _UNIT_IN_NAME.fullmatch(heading.strip())
    return (found[1], found[2] or found[3] or "") if found else (heading.strip(), "")


def _simplify(name: str) -> str:
    return re.sub(r"\s+", "_", name.strip()).casefold()


def count_known(headings: Sequence[str], columns: Sequence[Column]) -> int:
    """How many of our columns these headings name."""
    present = {_simplify(name) for h in headings for name in (h, split_unit(h)[0])}
    return sum(any(_simplify(alias) in present for alias in c.aliases) for c in columns)


def match(headings: Sequence[str], columns: Sequence[Column], path: object) -> dict[str, int]:
    """The place of each of our columns that the file has."""
    places: dict[str, int] = {}
    names = [(heading.strip(), split_unit(heading)[0]) for heading in headings]
    for column in sorted(columns, key=lambda column: not column.mapped):
        for alias in column.aliases:
            free = [i for i in range(len(names)) if i not in places.values()]
            found = [i for i in free if alias in names[i]] or [
                i for i in free if _simplify(alias) in map(_simplify, names[i])
            ]
            if len(found) > 1:
                raise InputError(
                    f"{path}: {len(found)} columns are called {alias}; rename all but one"
                )
            if found:
                certain = alias == column.aliases[0] or column.aliases[1] in names[found[0]]
                rivals = [headings[i] for i in free if count_known([headings[i]], [column])]
                if column.contested and not certain and len(rivals) > 1:
                    raise InputError(
                        f"{path}: {' or '.join(rivals)} could be {column.aliases[0]}; say which "
                        f"as catalogue.columns.{column.name}"
                    )
                places[column.name] = found[0]
                break
        if column.required and column.name not in places:
            listed = ", ".join(headings[:12]) + (", …" if len(headings) > 12 else "")
            raise InputError(
                f"{path}: no column {' or '.join(column.aliases)} among {listed}; add it, or give "
                f"its name as catalogue.columns.{column.name}"
            )
    return places


def check_size(rows: float, path: object) -> None:
    """Refuse more than `MAX_ROWS`."""
    if rows > MAX_ROWS:
        raise InputError(
            f"{path}: about {rows:.3g} rows, and the limit is {MAX_ROWS:,}; cut it to the "
            "footprint, or take a random subsample and declare it as selection.fraction"
        )
