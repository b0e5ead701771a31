"""Which of Gaia's releases some rows are of. The corrections of one are wrong for another."""

from vertrace.errors import Caveat
from vertrace.io.readers.rows import Rows
from vertrace.survey.selection import Selection

_BY_EPOCH = {2015.0: "DR1", 2015.5: "DR2", 2016.0: "DR3", 2017.5: "DR4"}
_ONLY_IN_DR4 = {"tentative_parallax_bias", "astrometric_params"}


def other_releases(read: Rows) -> list[str]:
    """Those besides EDR3 and DR3 that the epochs, the designations or the columns point to."""
    rows, found = read.data, set()
    if "epoch" in rows:
        # Any other epoch is one to which the positions were moved, and says nothing.
        found = {name for epoch, name in _BY_EPOCH.items() if (rows["epoch"] == epoch).any()}
    elif "dr2_colour" in rows:
        found = {"DR2"}
    elif "designation" in rows:
        found = set(
            rows["designation"].astype("string").str.extract(r"^Gaia (\w+)", expand=False).dropna()
        )
    if _ONLY_IN_DR4 & {heading.split()[0].lower() for heading in read.headings.values()}:
        found.add("DR4")
    return sorted(found - {"EDR3", "DR3"})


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
    if "DR4" in releases:
        lacks.append(
            "DR4's gaia_source is only a high-quality subset of its sources, so it is not "
            "complete, and its rows cannot measure the selection."
        )
    if not (releases and lacks):
        return []
    message = f"These rows are of Gaia {' and '.join(releases)}. {' '.join(lacks)}"
    return [Caveat("other_release", message)]
