"""Which of Gaia's releases some rows are of. The corrections of one are wrong for another."""

import numpy as np
import pandas as pd

from vertrace.errors import Caveat
from vertrace.io.readers.rows import Rows
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread

_BY_EPOCH = {2015.0: "DR1", 2015.5: "DR2", 2016.0: "DR3", 2017.5: "DR4"}
#: DR2's errors are about 1.6 times EDR3's.
_TOO_LARGE = 1.35


def named_releases(read: Rows) -> set[str]:
    """Those that the epochs, the designations or the columns point to."""
    rows, found = read.data, set()
    if "epoch" in rows:
        # Any other epoch is one to which the positions were moved, and says nothing.
        found = {name for epoch, name in _BY_EPOCH.items() if (rows["epoch"] == epoch).any()}
    if not found and "designation" in rows:
        found = set(
            rows["designation"].astype("string").str.extract(r"^Gaia (\w+)", expand=False).dropna()
        )
    # Beside an epoch or a name, such a column may come from a cross-match.
    if not found and "dr2_colour" in rows:
        found = {"DR2"}
    if "dr4_params" in rows or "dr4_zero_point" in rows:
        found.add("DR4")
    return found


def other_releases(read: Rows) -> list[str]:
    """Those besides EDR3 and DR3."""
    return sorted(named_releases(read) - {"EDR3", "DR3"})


def large_errors(read: Rows, rows: pd.DataFrame) -> list[Caveat]:
    """Do some rows, which name no release, have errors like those of an earlier one?"""
    if named_releases(read) or "parallax_error" not in rows:
        return []
    some = rows[rows["g"].between(14, 20) & (rows["parallax_error"] > 0)][:20_000]
    if len(some) < 30:
        return []
    usual = Spread.embedded()(*some[["l", "b", "g"]].to_numpy().T)
    if (ratio := np.median(some["parallax_error"] / usual)) < _TOO_LARGE:
        return []
    message = (
        f"The parallax errors are {ratio:.1f} times EDR3's, as those of DR2 are, but the rows were "
        "taken for EDR3 or DR3. Add the column ref_epoch, which tells the release."
    )
    return [Caveat("large_errors", message)]


def lacking_corrections(
    releases: list[str], selection: Selection, zero_point: bool
) -> list[Caveat]:
    """What a fit to another release lacks. `zero_point` says that none could be subtracted."""
    lacks = []
    if selection.kind in ("embedded", "published"):
        lacks.append(
            f"The {selection.kind} selection holds only for EDR3 and DR3, so give this release's "
            "own as selection.source."
        )
    if zero_point:
        column = "the column tentative_parallax_bias, or " * (releases == ["DR4"])
        lacks.append(
            f"No parallax zero point was subtracted, as DR3's would be wrong. Give {column}this "
            "release's own as catalogue.zero_point."
        )
    if {"DR1", "DR2"} & set(releases):
        lacks.append("Its errors and passbands are not EDR3's, which our models and fit have.")
    if "DR4" in releases:
        lacks.append(
            "DR4's gaia_source is only a high-quality subset of its sources, so it is not "
            "complete, and its rows cannot measure the selection. The others are in "
            "all_source_astrometry and all_source_photometry. Its passbands are revised too, so "
            "its G and colours are not quite those of our models."
        )
    if not (releases and lacks):
        return []
    message = f"These rows are of Gaia {' and '.join(releases)}. {' '.join(lacks)}"
    return [Caveat("other_release", message)]
