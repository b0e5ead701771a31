"""Delimited text: CSV, TSV, ECSV, VizieR's exports and columns separated by spaces."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import yaml

from vertrace.errors import InputError
from vertrace.io.readers import angles, numbers
from vertrace.io.readers.aligned import aligned_fields, column_spans
from vertrace.io.readers.columns import (
    Column,
    RawColumns,
    best_table,
    check_size,
    count_known,
    match,
    split_unit,
)

_HEADER_WITHIN = 5000
#: A row may begin with one, and is then no comment.
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")
_CHUNK_CHARACTERS = 1 << 23
_LONGEST_LINE = 1 << 20
_TABLE_MARKS = ("#Table", "#RESOURCE")
_MAIN = ("equatorial", "parallax")
_DELIMITERS = (",", ";", "\t", "|", " ")
_SPACED_FIELD = re.compile(r'"[^"]*"|\S+')


@dataclass(frozen=True)
class _Header:
    line: int
    text: str
    delimiter: str
    headings: list[str]


def read_text(
    stream: IO[bytes], path: Path, columns: Sequence[Column], decimal: str, size: float
) -> RawColumns:
    """`size` is the number of bytes to expect from the stream."""
    encoding = _encoding(stream.read(4096))
    stream.seek(0)
    # Names and numbers are ASCII, so a legacy code page can only spoil text that is not used.
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    start_line, remaining = _one_table(text, columns, path)
    top = _first_lines(remaining)
    header = _find_header(top, columns, path)
    places = match(header.headings, columns, path)
    essential = [places[c.name] for c in columns if c.name in places and not c.advisory]
    units, first = _read_units(top, header, places, essential)
    if len(top) > min(_HEADER_WITHIN - 1, first + 100):
        check_size(size / np.mean([len(line.encode(encoding)) for line in top[first:]]), path)

    wanted, as_text = {column.name: column for column in columns}, set()
    heading = [header.text, *(line for line in top[header.line : first] if _is_rule(line))]
    parser = numbers.NumberParser(decimal)
    parts: dict[str, list[Any]] = {name: [] for name in places}
    rows = skipped = 0
    for start, lines in _chunks(top[first:], remaining, start_line + first + 1):
        kept = [i for i, line in enumerate(lines) if _holds_data(line, header)]
        rows, skipped = rows + len(kept), skipped + len(lines) - len(kept)
        check_size(rows, path)
        if not kept:
            continue
        line_numbers = start + np.array(kept)
        cells = _split([lines[i] for i in kept], line_numbers, header, heading, places, path)
        for name, place in places.items():

            def locate(row: int, at: Any = line_numbers, place: int = place) -> str:
                return f"{path}: line {at[row]}, column {header.headings[place].strip()},"

            column, own = cells[str(place)].combine_chunks(), wanted[name]
            if own.sexagesimal and not parts[name] and angles.is_sexagesimal(column):
                as_text.add(name)  # Only the whole column can tell hours from degrees.
            if own.kind == "text" or name in as_text:
                parts[name].append(column.to_numpy(zero_copy_only=False))
            elif own.kind == "identifier":
                parts[name].append(numbers.identifiers(column))
            elif own.advisory:
                parts[name].append(numbers.lenient_floats(column))
            else:
                parts[name].append(parser.floats(column, locate))
    values = {name: np.concatenate(parts.pop(name) or [np.empty(0)]) for name in places}
    headings = {name: header.headings[place].strip() for name, place in places.items()}
    return RawColumns(values, units, headings, skipped_lines=skipped)


def _lines(text: IO[str], path: Path) -> Iterator[str]:
    text.seek(0)
    for number, line in enumerate(iter(partial(text.readline, _LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE:
            raise InputError(
                f"{path}: line {number} is over a million characters long, which is the limit; "
                "save it as a table with a line for each row"
            )
        yield line


def _first_lines(lines: Iterator[str]) -> list[str]:
    """Enough to hold the header, and little enough to search."""
    top, size = [], 0
    for line in islice(lines, _HEADER_WITHIN):
        top.append(line)
        if (size := size + len(line)) > 4 * _LONGEST_LINE:
            break
    return top


def _one_table(text: IO[str], columns: Sequence[Column], path: Path) -> tuple[int, Iterator[str]]:
    """The number of lines before the wanted table, and its lines. VizieR sends several."""
    if not any(line.startswith(_TABLE_MARKS) for line in _first_lines(_lines(text, path))):
        return 0, _lines(text, path)
    starts, headings, in_table = [0], {}, False
    for number, line in enumerate(_lines(text, path)):
        if in_table and line.startswith(_TABLE_MARKS):
            starts.append(number)
            in_table = False
        elif not in_table and line.strip()[:1] not in ("", "#"):
            candidates = (_fields(line, delimiter) for delimiter in _DELIMITERS)
            best = max(candidates, key=lambda fields: count_known(fields, columns))
            headings[f"at line {number + 1}"], in_table = best, True
    index = list(headings).index(best_table(headings, columns, path)) if headings else 0
    return starts[index], islice(_lines(text, path), *[*starts, None][index : index + 2])


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8-sig"


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [field.strip('"') for field in _SPACED_FIELD.findall(line)]
    return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])


def _find_header(top: list[str], columns: Sequence[Column], path: Path) -> _Header:
    """The line before the numbers that names most of our columns, under the best delimiter."""
    best, best_score, numeric_lines = None, (1, False), 0
    for index, line in enumerate(top):
        commented = line.lstrip().startswith("#")
        if not commented and sum(map(str.isdigit, line)) > 0.5 * len(line.strip()) > 3:
            numeric_lines += 1
        if numeric_lines > 20 or "\0" in line:
            break
        following = [
            later for later in top[index + 1 : index + 8] if later.strip()[:1] not in ("", "#")
        ]
        for delimiter in _DELIMITERS:
            headings = _fields(line.lstrip("# \ufeff") if commented else line, delimiter)
            # A title can name columns too, but the rows below do not line up with it.
            sizes = [len(_fields(later, delimiter)) for later in following]
            fits = not sizes or len(headings) in sizes or len(headings) + 1 in sizes
            known = count_known(headings, columns)
            if known > 1 and not fits and delimiter == " ":
                fits = len(column_spans([line], following)) == len(headings)
            score = (known if fits else 0, not commented)
            if score[0] > 1 and (score > best_score or (score == best_score and commented)):
                headings = [""] * _has_row_names(headings, following, delimiter) + headings
                best, best_score = _Header(index, line, delimiter, headings), score
    if best is None:
        examples = ", ".join(c.aliases[0] for c in columns if c.required or c.choice in _MAIN)
        named = " give your names under catalogue.columns," * columns[0].mappable
        raise InputError(
            f"{path}: found no header line that names two of {examples}; add one,{named} or save "
            "it as CSV, FITS, VOTable, Parquet or HDF5"
        )
    return best


def _has_row_names(headings: list[str], following: list[str], delimiter: str) -> bool:
    """R's write.table starts each row with its name, which has no heading."""
    rows = [_fields(line, delimiter) for line in following]
    longer = all(len(row) == len(headings) + 1 and row[-1].strip() for row in rows)
    return delimiter in " \t" and longer and len({row[0] for row in rows}) == len(rows) > 1


def _read_units(
    top: list[str], header: _Header, places: dict[str, int], essential: list[int]
) -> tuple[dict[str, str], int]:
    """From the headings, ECSV's preamble or a row of units. Also where the rows start."""
    units = [split_unit(heading)[1] for heading in header.headings]
    if top[0].startswith("# %ECSV"):
        preamble = "".join(line[2:] for line in top[1 : header.line] if line.startswith("# "))
        described = yaml.load(preamble, yaml.BaseLoader)["datatype"]
        units = [entry.get("unit", "") for entry in described]
    first = header.line + 1
    for line in top[first : first + 2]:
        fields = [*_fields(line.lstrip("#"), header.delimiter), *[""] * len(units)]
        cells = [field.strip().strip("[]()") for field in fields[: len(units)]]
        if not any(cells) or any(re.match(r"[-+−]?[.,]?\d", cells[i]) for i in essential):
            break
        if not all(set(cell) <= set("-=") for cell in cells):  # VizieR rules a line below them
            if line.startswith("#") and not any(cell in ("deg", "mas") for cell in cells):
                break
            stated = ["" if cell.casefold() in numbers.NULLS else cell for cell in cells]
            if not any(stated):
                break
            units = [new or old for new, old in zip(stated, units, strict=True)]
        first += 1
    return {name: units[place] for name, place in places.items()}, first


def _is_rule(line: str) -> bool:
    return bool(re.fullmatch(r"#?[-=\s]*[-=]{2}[-=\s]*", line))


def _chunks(first: list[str], rest: Iterator[str], number: int) -> Iterator[tuple[int, list[str]]]:
    """Lists of lines, each with the number of its first."""

    def more() -> list[str]:
        lines, size = [], 0
        for line in rest:
            lines.append(line)
            if (size := size + len(line)) > _CHUNK_CHARACTERS:
                break
        return lines

    for lines in chain([first], iter(more, [])):
        yield number, lines
        number += len(lines)


def _holds_data(line: str, header: _Header) -> bool:
    if line[0].isdigit():
        return True
    content = line.strip().strip("\ufeff\x1a")
    if content.startswith("#") and not content.startswith(_SPREADSHEET_ERRORS):
        return False
    return bool(content) and content != header.text.strip()


def _split(
    lines: list[str],
    line_numbers: Any,
    header: _Header,
    heading: list[str],
    places: dict[str, int],
    path: Path,
) -> pa.Table:
    """The needed fields, as text. `heading` is the header's line, with any rule below it."""
    delimiter, width = header.delimiter, len(header.headings)
    if delimiter == " ":
        rows = [_SPACED_FIELD.findall(line) for line in lines]
        if any(len(row) != width for row in rows):
            spans = column_spans(heading, lines)
            if len(spans) == width and not any("\t" in line for line in lines):
                rows = [aligned_fields(line, spans) for line in lines]
        delimiter, lines = "\t", ["\t".join(row) + "\n" for row in rows]
    wanted = [str(place) for place in places.values()]

    def parse(content: list[str]) -> pa.Table:
        return pyarrow.csv.read_csv(
            io.BytesIO("".join(content).encode()),
            pyarrow.csv.ReadOptions(column_names=[str(i) for i in range(width)], use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )

    try:
        table = parse(lines)
        if table.num_rows == len(lines):
            return table
    except pa.ArrowInvalid:
        pass
    # Line by line, to mend what is harmless and to name what is not.
    mended = []
    for number, line in zip(line_numbers, lines, strict=True):
        fields = _fields(line, delimiter)
        if not any(field.strip() for field in fields):
            fields = [""] * width
        if len(fields) < width or any(field.strip() for field in fields[width:]):
            cause = "the file is cut off" if not line.endswith("\n") else "it is damaged"
            raise InputError(
                f"{path}: line {number} has {len(fields)} fields and the header has {width}, so "
                f"{cause}, or is not a row; download the file again, or mend or remove that line"
            )
        quoted = ('"' + field.replace('"', '""') + '"' for field in fields[:width])
        mended.append(delimiter.join(quoted) + "\n")
    return parse(mended)
