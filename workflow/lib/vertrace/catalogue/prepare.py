"""From a user's rows to the stars of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from vertrace.catalogue import (
    guards,
    known_objects,
    query_guards,
    release,
    sky_guards,
    steps,
    traits,
)
from vertrace.catalogue.columns import with_needed
from vertrace.catalogue.prepared import Prepared
from vertrace.catalogue.reading import POSITIONS, Reading
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import Caveat, InputError
from vertrace.io.readers.rows import Source
from vertrace.model.luminosity import FAINT_LIMIT
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.measured import measured_selection
from vertrace.survey.selection import Selection


class ModelLimits(NamedTuple):
    """What the cuts and the guards need to know of the model. The defaults are the paper's."""

    faint_limit: float = FAINT_LIMIT
    #: In words. It is empty if there is none.
    dust: str = ""
    gradients: bool = False
    #: For each of its traits, the columns that measure it.
    traits: Mapping[str, Sequence[str]] = {}


def prepare(
    sources: Sequence[Source],
    settings: CatalogueSettings,
    footprint: Footprint,
    selection: Selection,
    limits: ModelLimits,
    real_sky: sky_guards.RealSky | None,
) -> Prepared:
    """Read the sources as one catalogue, cut it, and look for signs of trouble.

    Without a `real_sky`, the number of stars is left for the caller to judge.
    """
    needed = [name for names in limits.traits.values() for name in names]
    reading = Reading.of(sources, settings, with_needed(needed))
    read, where, position = reading.rows, reading.where, reading.choose(POSITIONS)
    depth = reading.choose([("parallax", "parallax_error"), ("distance",)])
    traits.require(read.data, limits.traits, selection, where)
    releases = release.other_releases(read)

    cuts = reading.uncut()
    cuts.note("field", footprint.description, "assumed")
    cuts.note("dust", limits.dust or "none", "assumed")
    steps.locate(cuts, position, settings.drop_duplicates)
    steps.cut_to_survey(cuts, footprint, selection)
    surveyed = cuts.rows
    cuts.keep(f"no {depth[0]}", steps.finite(cuts, *depth))
    cuts.keep(f"{depth[-1]} of zero or less", cuts[depth[-1]] > 0)
    unmeasured = 1 - len(cuts.rows) / max(len(surveyed), 1)
    if selection.cuts_colour:
        cuts.keep("no colour", steps.finite(cuts, "bp_rp"))
    ruwe_removed = steps.cut_on_quality(cuts, settings, releases)
    uncorrected = False
    if depth == ("distance",):
        steps.check_distances_agree(read.data, read.headings["distance"], where)
        steps.check_distances(cuts, where)
        for key in ("zero_point", "spurious_sigmas"):
            if getattr(settings, key) not in (None, getattr(CatalogueSettings(), key)):
                cuts.note(key, "not applied: the rows have distances", "no column")
    else:
        steps.check_parallaxes(cuts, where)
        uncorrected = not steps.correct_zero_point(cuts, settings.zero_point, releases)
        steps.cut_spurious(cuts, settings.spurious_sigmas)
    sound = surveyed.index.isin(cuts.rows.index)
    steps.cut_quasars(cuts, settings.quasar_probability_max)
    faint = steps.cut_faint(cuts, depth, settings.faint_cut_sigmas, limits.faint_limit)

    if len(cuts.rows) < settings.min_stars:
        raise InputError(
            f"{where}: {cuts.shortage()}, and a fit needs {settings.min_stars}; check the "
            "footprint and selection, add stars, or lower catalogue.min_stars"
        )
    measured = None
    if selection.origin == "catalogue":  # and not one that was measured before, and stored
        steps.require_unmeasured_rows(read.data, depth[0], where)
        l, b, g = surveyed[["l", "b", "g"]].to_numpy().T
        measured = measured_selection(l, b, g, sound, selection.g_range)
        selection = selection.as_measured(measured)
    kept: dict[str, Any] = {name: cuts[name] for name in ("l", "b", "g", *depth)}
    kept |= traits.measurements(cuts, limits.traits, where)
    if "source_id" in cuts.rows and (cuts["source_id"].any() or not read.spoilt_identifiers):
        kept["source_id"] = cuts["source_id"]
    stars = Stars(**kept, label=read.label)
    hidden_cuts = query_guards.hidden_cuts(read.data, settings, selection)
    caveats = [
        *hidden_cuts,
        *signs_in_any_rows(reading, surveyed, footprint, selection, bool(hidden_cuts)),
        *(guards.estimated_distances(read) if depth == ("distance",) else []),
        *release.lacking_corrections(releases, selection, uncorrected),
        *(
            sky_guards.unlike_the_sky(stars, footprint, selection, real_sky, bool(hidden_cuts))
            if real_sky
            else []
        ),
        *(known_objects.unmasked(footprint) if settings.mask_known_objects else []),
        *sky_guards.overdensities(stars, footprint),
        *guards.near_duplicates(stars),
        *guards.spoilt_identifiers(read),
        *guards.selection_mismatch(selection, settings.ruwe_max, ruwe_removed),
        *guards.unmeasured(selection, unmeasured),
        *sky_guards.far_from_the_pole(footprint, selection),
        *sky_guards.low_latitude(footprint, bool(limits.dust), limits.gradients),
    ]
    return Prepared(stars, cuts.steps, caveats, faint, measured)


def signs_in_any_rows(
    reading: Reading,
    surveyed: pd.DataFrame,
    footprint: Footprint,
    selection: Selection,
    other_cut: bool,
    crowded: bool = False,
) -> list[Caveat]:
    """The warnings that a fit and a prediction share. `surveyed` has had no cut on quality."""
    read, listed = reading.rows, surveyed[["l", "b", "g"]].to_records(index=False)
    g_is_named = any(column.mapped for column in reading.columns if column.name == "g")
    return [
        *query_guards.row_limit(read),
        *([] if g_is_named else guards.other_surveys_g(read)),
        *release.large_errors(read, surveyed),
        *query_guards.cut_in_magnitude(listed, selection, other_cut),
        *sky_guards.partly_filled(listed, footprint, selection, crowded),
    ]
