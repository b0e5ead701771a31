"""Paper II's cuts, as far as Gaia's own columns allow them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vertrace._util import sky
from vertrace._util.arrays import Array, Mask
from vertrace.catalogue import corrections, guards, known_objects, query_guards, release, sky_guards
from vertrace.catalogue.columns import GAIA, with_mapping
from vertrace.catalogue.cuts import Cuts
from vertrace.catalogue.faint_stars import measure_faint_stars
from vertrace.catalogue.prepared import Prepared
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import InputError
from vertrace.io.readers.rows import Rows, Source, name_of, read_rows
from vertrace.model.luminosity import FAINT_LIMIT, FaintStars, largest_parallax
from vertrace.stars import TRAIT_COLUMNS, Stars, distance_modulus
from vertrace.survey.footprint import Footprint
from vertrace.survey.measured import measured_selection
from vertrace.survey.selection import Selection


class ModelLimits(NamedTuple):
    """What the cuts and the guards need to know of the model. The defaults are the paper's."""

    faint_limit: float = FAINT_LIMIT
    dust: bool = False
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
    columns = with_mapping(GAIA, settings.columns)
    read = read_rows(sources, columns, settings.decimal)
    where = ", ".join(map(name_of, sources))
    mapped = {column.name for column in columns if column.mapped}
    position = _choose(read.data, [("ra", "dec"), ("l", "b")], mapped, where)
    depth = _choose(read.data, [("parallax", "parallax_error"), ("distance",)], mapped, where)

    _require_traits(read.data, limits.traits, selection, where)
    releases = release.other_releases(read)
    advisory = [column.name for column in columns if column.advisory]

    cuts = Cuts(read.data.drop(columns=advisory, errors="ignore"), _reading_note(read))
    _locate(cuts, position)
    if cuts.can_apply("duplicate", settings.drop_duplicates):
        cuts.keep("duplicate", ~_duplicated(cuts))
    _cut_to_survey(cuts, footprint, selection)
    surveyed = cuts.rows
    cuts.keep(f"no {depth[0]}", _finite(cuts, *depth))
    cuts.keep(f"{depth[-1]} of zero or less", cuts[depth[-1]] > 0)
    unmeasured = 1 - len(cuts.rows) / max(len(surveyed), 1)
    if selection.cuts_colour:
        cuts.keep("no colour", _finite(cuts, "bp_rp"))
    ruwe_removed = _cut_on_quality(cuts, settings, releases)
    uncorrected = False
    if depth == ("distance",):
        _check_distances(cuts, where)
    else:
        _check_parallaxes(cuts, where)
        uncorrected = not _correct_zero_point(cuts, settings.zero_point, releases)
        _cut_spurious(cuts, settings.spurious_sigmas)
    sound = surveyed.index.isin(cuts.rows.index)
    _cut_quasars(cuts, settings.quasar_probability_max)
    faint = _cut_faint(cuts, depth, settings.faint_cut_sigmas, limits.faint_limit)

    if len(cuts.rows) < settings.min_stars:
        worst = max(cuts.steps, key=lambda step: step.removed)
        cause = f" ({worst.step}: {worst.removed} removed)" if worst.removed else ""
        raise InputError(
            f"{where}: {len(cuts.rows)} of {len(read.data)} rows remain{cause}, and a fit "
            f"needs {settings.min_stars}; check the footprint and selection, add stars, or "
            "lower catalogue.min_stars"
        )
    measured = None
    if selection.origin == "catalogue":  # and not one that was measured before, and stored
        _require_unmeasured_rows(read.data, depth[0], where)
        l, b, g = surveyed[["l", "b", "g"]].to_numpy().T
        measured = measured_selection(l, b, g, sound, tuple(selection.g_edges[[0, -1]]))
        scaled = measured.probability * selection.fraction
        selection = replace(
            measured,
            probability=scaled,
            fraction=selection.fraction,
            bp_rp_range=selection.bp_rp_range,
        )
    kept: dict[str, Any] = {name: cuts[name] for name in ("l", "b", "g", *depth)}
    for name in TRAIT_COLUMNS.keys() & set(cuts.rows):
        kept[name] = np.where(_finite(cuts, name), cuts[name], np.nan)
    if "source_id" in cuts.rows and (cuts["source_id"].any() or not read.spoilt_identifiers):
        kept["source_id"] = cuts["source_id"]
    stars = Stars(**kept, label=read.label)
    hidden_cuts = query_guards.hidden_cuts(read.data, settings, selection)
    caveats = [
        *hidden_cuts,
        *query_guards.row_limit(read),
        *(guards.estimated_distances(read) if depth == ("distance",) else []),
        *release.lacking_corrections(releases, selection, uncorrected),
        *query_guards.cut_in_magnitude(stars, selection, bool(hidden_cuts)),
        *sky_guards.partly_filled(stars, footprint, selection),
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
        *sky_guards.low_latitude(footprint, limits.dust, limits.gradients),
    ]
    return Prepared(stars, cuts.steps, caveats, faint, measured)


def _require_traits(
    rows: pd.DataFrame, traits: Mapping[str, Sequence[str]], selection: Selection, where: str
) -> None:
    """Refuse a file without a measurement that the model or the selection needs."""
    needs = [
        (name, f"this model fits {key}", "use preset: milky_way")
        for key, names in traits.items()
        for name in names
    ]
    if selection.cuts_colour:
        cure = "remove selection.bp_rp_min and bp_rp_max"
        needs.append(("bp_rp", "the selection is cut in colour", cure))
    for name, cause, cure in needs:
        if name not in rows or not np.isfinite(rows[name]).any():
            raise InputError(
                f"{where}: it has no {name}, and {cause}; add that column, give its name as "
                f"catalogue.columns.{name}, or {cure}"
            )


def _reading_note(read: Rows) -> str:
    notes = [f"from the columns {', '.join(read.headings.values())}"]
    notes += [f"besides {read.skipped_lines} blank, comment or header lines"] * bool(
        read.skipped_lines
    )
    notes += [f"{read.fill_values} values such as 99.99 or 1e20 taken as missing"] * bool(
        read.fill_values
    )
    return "; ".join(notes)


def _choose(
    rows: pd.DataFrame, options: list[tuple[str, ...]], mapped: set[str], where: str
) -> tuple[str, ...]:
    """The first set of columns that the file has, preferring one that the user named."""
    for names in sorted(options, key=lambda names: not mapped.intersection(names)):
        if all(name in rows for name in names):
            return names
    wanted = ", or ".join(" and ".join(names) for names in options)
    lacking = [name for name in options[0] if name not in rows]
    raise InputError(
        f"{where}: no column {' or '.join(lacking)}, and a fit needs {wanted}; add them, or give "
        "your names for them under catalogue.columns"
    )


def _finite(cuts: Cuts, *names: str) -> Mask:
    return np.all([np.isfinite(cuts[name]) for name in names], axis=0)


def _locate(cuts: Cuts, position: tuple[str, ...]) -> None:
    cuts.keep("no position or G", _finite(cuts, *position, "g"))
    cuts.keep("latitude beyond ±90°", np.abs(cuts[position[1]]) <= 90)
    if position == ("ra", "dec"):
        l, b = sky.to_galactic(cuts["ra"], cuts["dec"])
        cuts.rows = cuts.rows.assign(l=l, b=b)


def _duplicated(cuts: Cuts) -> Mask:
    """The same position and G, or the same source_id and nearly the same G.

    G takes part because a spreadsheet keeps 15 digits, which can give neighbours one source_id.
    """
    same = cuts.rows.duplicated(["l", "b", "g"]).to_numpy()
    if "source_id" not in cuts.rows:
        return same
    _, first, group = np.unique(cuts["source_id"], return_index=True, return_inverse=True)
    repeated = (first[group] != np.arange(len(group))) & (cuts["source_id"] > 0)
    return same | (repeated & (np.abs(cuts["g"] - cuts["g"][first[group]]) < 0.05))


def _cut_to_survey(cuts: Cuts, footprint: Footprint, selection: Selection) -> None:
    cuts.keep("outside the footprint", Footprint(footprint.regions).contains(cuts["l"], cuts["b"]))
    cuts.keep("under a mask", footprint.contains(cuts["l"], cuts["b"]))
    low, high = selection.g_edges[[0, -1]]
    cuts.keep(f"outside {low:g} < G < {high:g}", (cuts["g"] > low) & (cuts["g"] < high))
    cuts.keep("selection probability of zero", selection(cuts["l"], cuts["b"], cuts["g"]) > 0)
    if selection.cuts_colour:  # Rows without a colour stay for now, so that they count as lost.
        step = "outside {:g} < BP − RP < {:g}".format(*selection.bp_rp_range)
        cuts.keep(step, selection.has_colour(cuts["bp_rp"]) | np.isnan(cuts["bp_rp"]))


def _cut_on_quality(cuts: Cuts, settings: CatalogueSettings, releases: list[str]) -> int | None:
    """Returns how many rows the RUWE cut removed, or None if it was not made."""
    before, removed = len(cuts.rows), None
    if cuts.can_apply("RUWE", settings.ruwe_max, "ruwe"):
        limit = settings.ruwe_max
        cuts.keep("RUWE", cuts["ruwe"] < limit, f"kept below {limit:g}")
        removed = before - len(cuts.rows)
    limit = settings.flux_excess_max
    if releases and limit is not None:
        cuts.note("flux excess", _not_for(releases), "no column")
    elif cuts.can_apply("flux excess", limit, "flux_excess", "bp_rp"):
        excess = corrections.corrected_flux_excess(cuts["flux_excess"], cuts["bp_rp"])
        note = f"kept up to C* = {limit:g}, and {np.isnan(excess).sum()} without a colour"
        cuts.keep("flux excess", ~(excess > limit), note)
    return removed


def _not_for(releases: list[str]) -> str:
    return f"not applied: it is DR3's, and the rows are of {' and '.join(releases)}"


def _correct_zero_point(cuts: Cuts, setting: str | float | None, releases: list[str]) -> bool:
    """Returns False if the one that was asked for is not these rows' own."""
    step = "parallax zero point"
    if "dr4_zero_point" in cuts.rows and (
        setting == "lindegren" or (setting == "column" and "zero_point" not in cuts.rows)
    ):
        cuts.rows, setting = cuts.rows.assign(zero_point=cuts["dr4_zero_point"]), "column"
    if setting == "lindegren" and releases:
        cuts.note(step, _not_for(releases), "no column")
        return False
    if setting == "column" and "zero_point" not in cuts.rows:
        raise InputError(
            "catalogue.zero_point is column, but there is no parallax_zero_point; give its name as "
            "catalogue.columns.zero_point"
        )
    needed = ("nu_eff", "pseudocolour") if setting == "lindegren" else ()
    if not cuts.can_apply(step, setting, *needed):
        return True
    offset: Array | float
    if isinstance(setting, int | float):
        offset, note = setting, f"subtracted {setting:g} mas"
    elif setting == "column":
        cuts.keep("no zero point", np.isfinite(cuts["zero_point"]))
        offset, note = cuts["zero_point"], "subtracted the file's own"
    else:
        # Some exports leave the kind of solution blank, but each kind has its own colour.
        stated = cuts.rows.get("params_solved", np.nan)
        solved = np.where(
            np.isin(stated, [3, 31, 95]),
            stated,
            np.where(np.isfinite(cuts["pseudocolour"]), 95, 31),
        )
        offset, beyond, unknown = corrections.lindegren_zero_point(
            cuts["g"],
            cuts["nu_eff"],
            cuts["pseudocolour"],
            sky.ecliptic_latitude(cuts["l"], cuts["b"]),
            solved,
        )
        note = (
            f"subtracted by gaiadr3-zeropoint; {beyond.sum()} stars beyond its range took the "
            f"value at its edge, and {unknown.sum()} without a colour took "
            f"{corrections.MEDIAN_ZERO_POINT} mas"
        )
    cuts.rows = cuts.rows.assign(parallax=cuts["parallax"] - offset)
    cuts.note(step, note, "corrected")
    return True


def _cut_spurious(cuts: Cuts, sigmas: float | None) -> None:
    """Noise alone all but never gives these, and one of them can move the whole halo."""
    if cuts.can_apply("spurious parallax", sigmas):
        assert sigmas is not None
        sound = cuts["parallax"] > -sigmas * cuts["parallax_error"]
        cuts.keep("spurious parallax", sound, f"more than {sigmas:g} σ below zero")


def _cut_quasars(cuts: Cuts, limit: float | None) -> None:
    if cuts.can_apply("quasar", limit, "quasar_probability"):
        note = f"kept up to a probability of {limit:g}, or without one"
        cuts.keep("quasar", ~(cuts["quasar_probability"] > limit), note)


def _require_unmeasured_rows(rows: pd.DataFrame, depth: str, where: str) -> None:
    if rows[depth].notna().all():
        raise InputError(
            f"{where}: every row has a {depth}, so those without one are already lost, and "
            "selection.source: catalogue cannot count them; fetch the rows with no cut on "
            "parallax or quality, or use another selection"
        )


def _check_distances(cuts: Cuts, where: str) -> None:
    if len(cuts.rows) == 0:
        return
    magnitude = np.median(cuts["g"] - distance_modulus(cuts["distance"]))
    if magnitude < -4:
        raise InputError(
            f"{where}: in kpc, its distances give a median M_G of {magnitude:.0f}, so they are "
            'probably in pc; say so with catalogue.columns: {distance: "NAME [pc]"}'
        )


def _check_parallaxes(cuts: Cuts, where: str) -> None:
    positive = cuts["parallax"] > 0
    if positive.sum() < 10:
        return
    magnitudes = cuts["g"][positive] - distance_modulus(1 / cuts["parallax"][positive])
    # Noise makes many stars look far brighter than they are, but few look far fainter.
    brighter, median, fainter = np.quantile(magnitudes, [0.25, 0.5, 0.75])
    if unit := "arcsec" if fainter < -2.5 else "uas" if brighter > 15 and median > 18 else None:
        raise InputError(
            f"{where}: in mas, its parallaxes give a median M_G of {median:.0f}, so they are "
            f'probably in {unit}; say so with catalogue.columns: {{parallax: "NAME [{unit}]", '
            f'parallax_error: "NAME [{unit}]"}}'
        )


def _cut_faint(
    cuts: Cuts, depth: tuple[str, ...], sigmas: float | None, models_limit: float
) -> FaintStars | None:
    """Returns the stars beyond the cut, if the model lacks them and noise lets some in."""
    faint = None
    # With exact distances and no cut, the stars past the model's end must still go.
    faintest = models_limit if sigmas is None and depth == ("distance",) else FAINT_LIMIT
    step, limit = f"M_G > {faintest:g}", largest_parallax(cuts["g"], faintest)
    if depth == ("distance",):
        cuts.keep(step, 1 / cuts["distance"] < limit, "distances are taken as exact")
    elif cuts.can_apply(step, sigmas):
        assert sigmas is not None
        parallax, error, note = (
            cuts["parallax"],
            cuts["parallax_error"],
            f"by more than {sigmas:g} σ",
        )
        if models_limit == FAINT_LIMIT:
            faint = measure_faint_stars(cuts["g"], cuts["b"], parallax, error)
        if faint:
            note += (
                f"; the fit allows for those that stay, from a φ(12) of {np.exp(faint.step):.2f} "
                f"φ({faint.ANCHOR:g}) with a slope of {faint.slope:g}"
            )
        cuts.keep(step, parallax - sigmas * error < limit, note)
    return faint
