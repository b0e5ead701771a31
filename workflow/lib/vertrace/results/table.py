"""One table as CSV for programs, and as Markdown, LaTeX and HTML for people."""

import html
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from vertrace.io import storage
from vertrace.results import labels, tex

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ROWS_A_PAGE = 36
_PAGE = """<!DOCTYPE html>
<meta charset="utf-8">
<style>
body {{font: 15px/1.4 system-ui, sans-serif; margin: 2em; color: #222}}
table {{border-collapse: collapse}} p {{max-width: 50em}} th {{border-bottom: 2px solid #222}}
th, td {{padding: .3em .8em; text-align: left}} tr:nth-child(even) {{background: #f3f3f3}}
</style>
<p>{caption}</p>
<table>
{rows}
</table>
"""


@dataclass(frozen=True)
class Cell:
    """Something that is written differently in TeX. Any other value is escaped."""

    text: str
    tex: str

    def __str__(self) -> str:
        return self.text


def parameter(name: str, mark: str = "") -> Cell:
    """Its name, or its symbol in TeX."""
    return Cell(name + mark, f"${labels.symbol(name)}${tex.escaped(mark)}")


def interval(row: Any) -> Cell:
    """A median with its two errors, and with a power of ten if it is very small or large."""
    values = [row[name] for name in ("median", "p16", "p84")]
    size = max(abs(values[0]), values[2] - values[1])
    power = math.floor(math.log10(size)) if 0 < size < 1e-3 or 1e5 <= size < math.inf else 0
    value, down, up = labels.rounded(*(own / 10**power for own in values))
    text, formula = f"{value} +{up} -{down}".replace("-", "−"), f"{value}_{{-{down}}}^{{+{up}}}"
    if power:
        text = f"({text}) × 10{str(power).translate(_SUPERSCRIPTS)}"
        formula = rf"({formula})\times10^{{{power}}}"
    return Cell(text, f"${formula}$")


def number(value: float, form: str = ".4g") -> Cell:
    """With a true minus sign, and blank if it is missing."""
    if pd.isna(value):
        return Cell("", "")
    text = format(value, form)
    return Cell(
        text.replace("-", "−"), "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"
    )


def write_csv(path: storage.PathLike, data: pd.DataFrame, label: str = "") -> None:
    """A stand-in's results carry its label in a last column."""
    data = data.assign(sample=label) if label else data
    storage.write_text(path, data.to_csv(index=False, float_format="%.10g"))


@dataclass(frozen=True)
class Table:
    """A result, with its caption."""

    data: pd.DataFrame
    #: The same, arranged for reading.
    shown: pd.DataFrame
    caption: str
    label: str = ""

    def write(self, stem: storage.PathLike) -> None:
        """In all four forms, each under its own suffix."""
        stem = Path(stem)
        caption = f"{self.label}. {self.caption}" if self.label else self.caption
        rows = [list(self.shown.columns), *self.shown.fillna("").to_numpy().tolist()]
        write_csv(stem.with_suffix(".csv"), self.data, self.label)
        for suffix, form in ((".md", _markdown), (".tex", _latex), (".html", _html)):
            storage.write_text(stem.with_suffix(suffix), form(caption, rows))


def _markdown(caption: str, rows: list[list[Any]]) -> str:
    def escape(cell: Any) -> str:
        # An underscore inside a word is not emphasis.
        return re.sub(r"[\\`*|<>$\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", str(cell))

    # Aligned, as it is also read as plain text.
    cells = [list(map(escape, row)) for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
    return "\n".join([escape(caption), "", *lines, ""])


def _latex(caption: str, rows: list[list[Any]]) -> str:
    def escape(cell: Any) -> str:
        return cell.tex if isinstance(cell, Cell) else tex.escaped(str(cell))

    # A long table stands in two halves, side by side, so that it fits a page.
    if halved := len(rows) > _ROWS_A_PAGE:
        left, right = rows[1 : 1 + len(rows) // 2], rows[1 + len(rows) // 2 :]
        rows = [rows[0] * 2, *(a + b for a, b in zip(left, [*right, []], strict=False))]
    # The empty group keeps a row that starts with [ or * from being read as an option of \\.
    head, *body = ("{}" + " & ".join(map(escape, row)) + r" \\" for row in rows)
    opening = [r"\begin{table*}", r"\centering", rf"\caption{{{escape(caption)}}}"]
    opening += [r"\scriptsize\setlength{\tabcolsep}{2.5pt}"] * halved
    opening += [r"\renewcommand{\arraystretch}{1.3}"] * (len(rows) <= _ROWS_A_PAGE)
    columns = "|".join(["l" * (len(rows[0]) // (1 + halved))] * (1 + halved))
    opening.append(rf"\begin{{tabular}}{{{columns}}}")
    closing = [r"\end{tabular}", r"\end{table*}", ""]
    return "\n".join([*opening, r"\hline", head, r"\hline", *body, r"\hline", *closing])


def _html(caption: str, rows: list[list[Any]]) -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    ]
    return _PAGE.format(caption=html.escape(caption), rows="\n".join(lines))
