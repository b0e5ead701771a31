"""Gaia's rows from a user's files, with a record of what they were taken to be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vertrace.catalogue import release
from vertrace.catalogue.columns import GAIA, with_mapping
from vertrace.catalogue.cuts import Cuts
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import InputError
from vertrace.io.readers.columns import Column
from vertrace.io.readers.rows import Rows, Source, name_of, read_rows
from vertrace.stars import TRAIT_COLUMNS

POSITIONS: list[tuple[str, ...]] = [("ra", "dec"), ("l", "b")]


@dataclass(frozen=True)
class Reading:
    """The rows of some sources, as one catalogue."""

    rows: Rows
    columns: Sequence[Column]
    #: The sources' names, for messages.
    where: str

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        settings: CatalogueSettings,
        columns: Sequence[Column] = GAIA,
    ) -> "Reading":
        """With `bp_rp` made from other columns, if need be."""
        columns = with_mapping(columns, settings.columns)
        rows = _with_colour(read_rows(sources, columns, settings.decimal))
        return cls(rows, columns, ", ".join(map(name_of, sources)))

    def choose(self, options: list[tuple[str, ...]], purpose: str = "a fit") -> tuple[str, ...]:
        """The first set of columns that the file has, preferring one that the user named."""
        mapped = {column.name for column in self.columns if column.mapped}
        for names in sorted(options, key=lambda names: not mapped.intersection(names)):
            if all(name in self.rows.data for name in names):
                return names
        wanted = ", or ".join(" and ".join(names) for names in options)
        lacking = [name for name in options[0] if name not in self.rows.data]
        raise InputError(
            f"{self.where}: no column {' or '.join(lacking)}, and {purpose} needs {wanted}; add "
            "them, or give your names for them under catalogue.columns"
        )

    def uncut(self) -> Cuts:
        """All the rows, ready to be cut."""
        read = self.rows
        advisory = [c.name for c in self.columns if c.advisory and c.name not in TRAIT_COLUMNS]
        notes = [f"from the columns {', '.join(read.headings.values())}"]
        if read.skipped_lines:
            notes.append(f"besides {read.skipped_lines} blank, comment or header lines")
        if read.fill_values:
            notes.append(f"{read.fill_values} values such as 99.99 or 1e20 taken as missing")
        cuts = Cuts(read.data.drop(columns=advisory, errors="ignore"), "; ".join(notes))
        colour = read.headings.get("bp_rp", "no column")
        cuts.note("columns", f"G from {read.headings['g']}, and colour from {colour}", "assumed")
        named = " and ".join(sorted(release.named_releases(read)))
        said = f"Gaia {named}" if named else "taken as Gaia EDR3 or DR3, as the rows name none"
        cuts.note("release", said, "assumed")
        return cuts


def _with_colour(read: Rows) -> Rows:
    for first, sign, second in (("bp", "−", "rp"), ("bp_g", "+", "g_rp")):
        if "bp_rp" not in read.data and {first, second} <= read.headings.keys():
            colour = read.data[first] + read.data[second] * (1 if sign == "+" else -1)
            # Some exports write a missing magnitude as 0.
            colour = colour.where((np.abs(colour) < 10) & read.data[[first, second]].any(axis=1))
            heading = f"{read.headings[first]} {sign} {read.headings[second]}"
            read = replace(
                read,
                data=read.data.assign(bp_rp=colour),
                headings=read.headings | {"bp_rp": heading},
            )
    return read
