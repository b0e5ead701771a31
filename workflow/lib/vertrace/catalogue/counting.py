"""From a user's rows to the sources that are set beside a prediction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace.catalogue import guards, query_guards, release, sky_guards, steps, traits
from vertrace.catalogue.columns import GAIA
from vertrace.catalogue.cuts import Cuts, Step
from vertrace.catalogue.prepare import signs_in_any_rows
from vertrace.catalogue.reading import POSITIONS, Reading
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import Caveat, InputError
from vertrace.io.readers.rows import Source
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.measured import measured_selection
from vertrace.survey.selection import Selection

#: A parallax is of use without its error.
_COLUMNS = tuple(
    replace(c, role="", only_without="parallax" * (c.name == "distance"))
    if c.role == "depth"
    else c
    for c in GAIA
)


@dataclass(frozen=True)
class Counted:
    """The rows that remain, and the record of the cuts."""

    #: With `g`, and any of `parallax` and `bp_rp`, which may be NaN. They are not cut in colour.
    rows: pd.DataFrame
    #: The G of all that the selection stands for, with any that a further cut has removed.
    selected_g: Array
    #: As it was given, or as it was measured from the rows.
    selection: Selection
    steps: list[Step]
    caveats: list[Caveat]
    label: str

    def stars(self) -> Stars | None:
        """Those with a parallax and its error, and within any limits in colour."""
        if not {"parallax", "parallax_error"} <= set(self.rows):
            return None
        cuts = Cuts(self.rows)
        cuts.keep(
            "", steps.finite(cuts, "parallax", "parallax_error") & (cuts["parallax_error"] > 0)
        )
        if self.selection.cuts_colour:
            cuts.keep("", self.selection.has_colour(cuts["bp_rp"]))
        names = {"l", "b", "g", "parallax", "parallax_error", "source_id"} & set(self.rows)
        columns: dict[str, Any] = {name: cuts[name] for name in names}
        return Stars(**columns, **traits.measurements(cuts, {}, ""), label=self.label)  # type: ignore[arg-type]


def count(
    sources: Sequence[Source],
    settings: CatalogueSettings,
    footprint: Footprint,
    selection: Selection,
) -> Counted:
    """A complete selection is of all sources. Any other is of those with a sound parallax."""
    reading = Reading.of(sources, settings, GAIA if "distance" in settings.columns else _COLUMNS)
    read, where, releases = reading.rows, reading.where, release.other_releases(reading.rows)
    traits.require(read.data, {}, selection, where)
    cuts, complete = reading.uncut(), selection.kind == "complete"
    steps.locate(cuts, reading.choose(POSITIONS, "a prediction"), settings.drop_duplicates)
    steps.cut_to_survey(cuts, footprint, replace(selection, bp_rp_range=(-np.inf, np.inf)))
    surveyed, depth = cuts.rows, "distance" if "distance" in cuts.rows else "parallax"
    if not complete:
        reading.choose([("parallax",), ("distance",)], f"the selection {selection.kind}")
        cuts.keep(f"no {depth}", steps.finite(cuts, depth))
    ruwe_removed = steps.cut_on_quality(cuts, settings, releases)
    selected = surveyed if complete else cuts.rows
    uncorrected = False
    if depth == "distance":
        steps.check_distances(cuts, where)
        cuts.rows = cuts.rows.assign(parallax=1 / cuts.rows["distance"].where(cuts["distance"] > 0))
    elif depth in cuts.rows:
        steps.check_parallaxes(cuts, where)
        uncorrected = not steps.correct_zero_point(cuts, settings.zero_point, releases)
        wanted = (settings.spurious_sigmas, settings.faint_cut_sigmas) != (None, None)
        if cuts.can_apply("cuts by the parallax's error", wanted, "parallax_error"):
            steps.cut_spurious(cuts, settings.spurious_sigmas)
            steps.cut_faint(cuts, ("parallax",), settings.faint_cut_sigmas, np.inf)
    steps.cut_quasars(cuts, settings.quasar_probability_max)
    if len(cuts.rows) < settings.min_stars:
        raise InputError(
            f"{where}: {cuts.shortage()}, and at least {settings.min_stars} must; check the field "
            "and the selection"
        )
    if selection.origin == "catalogue":
        steps.require_unmeasured_rows(read.data, depth, where)
        l, b, g = surveyed[["l", "b", "g"]].to_numpy().T
        sound = surveyed.index.isin(selected.index)
        selection = selection.as_measured(measured_selection(l, b, g, sound, selection.g_range))
    hidden_cuts = query_guards.hidden_cuts(read.data, settings, selection)
    listed = cuts.rows[["l", "b", "g"]].to_records(index=False)
    crowds = sky_guards.overdensities(listed, footprint)
    caveats = [
        *hidden_cuts,
        *signs_in_any_rows(
            reading, surveyed, footprint, selection, bool(hidden_cuts), bool(crowds)
        ),
        *(guards.estimated_distances(read) if depth == "distance" else []),
        *release.lacking_corrections(releases, selection, uncorrected),
        *crowds,
        *guards.near_duplicates(listed),
        *(
            []
            if complete
            else guards.selection_mismatch(selection, settings.ruwe_max, ruwe_removed)
        ),
        *sky_guards.far_from_the_pole(footprint, selection),
    ]
    return Counted(cuts.rows, selected["g"].to_numpy(), selection, cuts.steps, caveats, read.label)
