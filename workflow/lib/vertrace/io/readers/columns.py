"""Finding the wanted columns among a file's."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
    #: Columns that tell the same thing have one `role`. Only one `choice` of them is read, and
    #: the columns of a choice list their aliases in step.
    role: str = ""
    choice: str = ""
    #: 99.99 and the like are no possible value of it, and so stand for none.
    no_nines: bool = False
    #: `catalogue.columns` can name it.
    mappable: bool = False
    #: It only serves a warning, so nothing about it may stop a file from being read.
    advisory: bool = False
    #: Of several files, only some need have it.
    patchy: bool = False
    #: It is not read if the column of this name is.
    only_without: str = ""
    #: It is an angle that may be written in sexagesimal: "degrees", or "hours" if it may be those.
    sexagesimal: str = ""


@dataclass
class RawColumns:
    """What a format's reader found, by our column names."""

    values: dict[str, Any]
    units: dict[str, str] = field(default_factory=dict)
    #: The file's own name for each.
    headings: dict[str, str] = field(default_factory=dict)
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
    return "_".join(name.split()).casefold()


def count_known(headings: Sequence[str], columns: Sequence[Column]) -> int:
    """How many of our columns these headings name."""
    present = {_simplify(name) for h in headings for name in (h, split_unit(h)[0])}
    return sum(any(_simplify(alias) in present for alias in c.aliases) for c in columns)


def match(headings: Sequence[str], columns: Sequence[Column], path: object) -> dict[str, int]:
    """The place of each of our columns that is to be read."""
    places: dict[str, int] = {}
    for column in sorted(_chosen(headings, columns), key=lambda column: not column.mapped):
        if column.only_without in places:
            continue
        free = [i for i in range(len(headings)) if i not in places.values()]
        if (place := _find(column, headings, free, path)) is not None:
            places[column.name] = place
        elif column.required:
            listed = ", ".join(headings[:12]) + (", …" if len(headings) > 12 else "")
            other = f", or give its name as catalogue.columns.{column.name}" * column.mappable
            raise InputError(
                f"{path}: no column {' or '.join(column.aliases)} among {listed}; add it{other}"
            )
    return places


def _chosen(headings: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    """For each role the first whole choice, preferring one that the user named."""
    result = [column for column in columns if not column.role]
    for role in dict.fromkeys(column.role for column in columns if column.role):
        own = [column for column in columns if column.role == role]
        choices = [[c for c in own if c.choice == k] for k in dict.fromkeys(c.choice for c in own)]
        choices.sort(key=lambda choice: not any(column.mapped for column in choice))
        whole = [choice for choice in choices if count_known(headings, choice) == len(choice)]
        chosen = _in_step(headings, whole[0]) if whole else own
        result += chosen + [column for column in own if column.mapped and column not in chosen]
    order = [column.name for column in columns]
    return sorted(result, key=lambda column: order.index(column.name))


def _in_step(headings: Sequence[str], choice: list[Column]) -> list[Column]:
    """A value and its error should be one catalogue's, as Plx and e_Plx are."""
    if not any(column.mapped for column in choice):
        for aliases in zip(*(column.aliases for column in choice), strict=True):
            narrowed = [replace(c, aliases=(a,)) for c, a in zip(choice, aliases, strict=True)]
            if count_known(headings, narrowed) == len(choice):
                return narrowed
    return choice


def _find(column: Column, headings: Sequence[str], free: list[int], path: object) -> int | None:
    names = {i: (headings[i].strip(), split_unit(headings[i])[0]) for i in free}
    for alias in column.aliases:
        found = [i for i in free if alias in names[i]] or [
            i for i in free if _simplify(alias) in map(_simplify, names[i])
        ]
        if len(found) > 1 and not column.advisory:
            raise InputError(f"{path}: {len(found)} columns are called {alias}; rename all but one")
        if not found:
            continue
        if (
            column.contested
            and alias != column.aliases[0]
            and column.aliases[1] not in names[found[0]]
        ):
            # A cross-match gives the archive's name a prefix or a suffix.
            altered = re.compile(rf"(?<!\be_){column.aliases[0]}(?!_err)", re.IGNORECASE)
            rivals = [
                headings[i]
                for i in free
                if count_known([headings[i]], [column]) or altered.search(headings[i])
            ]
            if len(rivals) > 1:
                raise InputError(
                    f"{path}: {' or '.join(rivals)} could be {column.aliases[0]}; say which as "
                    f"catalogue.columns.{column.name}"
                )
        return found[0]
    return None


def best_table(tables: Mapping[str, Sequence[str]], columns: Sequence[Column], path: object) -> str:
    """Of a file's tables, given by their headings, the one that has most of our columns."""
    required = [column for column in columns if column.required]
    used = [column for column in columns if not column.advisory]
    scores = {
        name: (count_known(headings, required), count_known(headings, used))
        for name, headings in tables.items()
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]][1] > 1:
        raise InputError(
            f"{path}: it holds several tables with these columns ({', '.join(best[:8])}); save "
            "each to a file of its own, and give those that you want"
        )
    return best[0]


def check_size(rows: float, path: object) -> None:
    """Refuse more than `MAX_ROWS`."""
    if rows > MAX_ROWS:
        raise InputError(
            f"{path}: about {rows:.3g} rows, and the limit is {MAX_ROWS:,}; cut it to the "
            "footprint, or take a random subsample and declare it as selection.fraction"
        )


def check_width(size: float, rows: int, path: object) -> None:
    """Refuse a column whose `size` in bytes is that of no numbers or names."""
    if size > 1000 * rows + 2**24:
        raise InputError(
            f"{path}: a column takes over 1,000 bytes a row, which is the limit; export numbers"
        )
