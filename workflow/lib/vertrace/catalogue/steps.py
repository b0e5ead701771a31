"""Paper II's cuts, as far as Gaia's own columns allow them, and the checks of units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vertrace._util import sky
from vertrace._util.arrays import Array, Mask
from vertrace.catalogue import corrections
from vertrace.catalogue.cuts import Cuts
from vertrace.catalogue.faint_stars import measure_faint_stars
from vertrace.config.sections import CatalogueSettings
from vertrace.errors import InputError
from vertrace.model.luminosity import FAINT_LIMIT, FaintStars, largest_parallax
from vertrace.stars import distance_modulus
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection


def finite(cuts: Cuts, *names: str) -> Mask:
    """Which rows have all these columns."""
    return np.all([np.isfinite(cuts[name]) for name in names], axis=0)


def locate(cuts: Cuts, position: tuple[str, ...], drop_duplicates: bool) -> None:
    """Give each row l and b, or remove it, and keep one row of each source."""
    cuts.keep("no position or G", finite(cuts, *position, "g"))
    cuts.keep("latitude beyond ±90°", np.abs(cuts[position[1]]) <= 90)
    if position == ("ra", "dec"):
        l, b = sky.to_galactic(cuts["ra"], cuts["dec"])
        cuts.rows = cuts.rows.assign(l=l, b=b)
    if cuts.can_apply("duplicate", drop_duplicates):
        cuts.keep("duplicate", ~_duplicated(cuts))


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


def cut_to_survey(cuts: Cuts, footprint: Footprint, selection: Selection) -> None:
    """To the footprint, and to where the selection is not zero."""
    cuts.keep("outside the footprint", replace(footprint, masks=()).contains(cuts["l"], cuts["b"]))
    cuts.keep("under a mask", footprint.contains(cuts["l"], cuts["b"]))
    low, high = selection.g_edges[[0, -1]]
    cuts.keep(f"outside {low:g} < G < {high:g}", (cuts["g"] > low) & (cuts["g"] < high))
    cuts.keep("selection probability of zero", selection(cuts["l"], cuts["b"], cuts["g"]) > 0)
    if selection.cuts_colour:  # Rows without a colour stay for now, so that they count as lost.
        step = "outside {:g} < BP − RP < {:g}".format(*selection.bp_rp_range)
        cuts.keep(step, selection.has_colour(cuts["bp_rp"]) | np.isnan(cuts["bp_rp"]))


def cut_on_quality(cuts: Cuts, settings: CatalogueSettings, releases: list[str]) -> int | None:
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


def correct_zero_point(cuts: Cuts, setting: str | float | None, releases: list[str]) -> bool:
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


def cut_spurious(cuts: Cuts, sigmas: float | None) -> None:
    """Noise alone all but never gives these, and one of them can move the whole halo."""
    if cuts.can_apply("spurious parallax", sigmas):
        assert sigmas is not None
        sound = ~(cuts["parallax"] <= -sigmas * cuts["parallax_error"])
        cuts.keep("spurious parallax", sound, f"more than {sigmas:g} σ below zero")


def cut_quasars(cuts: Cuts, limit: float | None) -> None:
    """By the probability that DR3 gives."""
    if cuts.can_apply("quasar", limit, "quasar_probability"):
        note = f"kept up to a probability of {limit:g}, or without one"
        cuts.keep("quasar", ~(cuts["quasar_probability"] > limit), note)


def require_unmeasured_rows(rows: pd.DataFrame, depth: str, where: str) -> None:
    """A selection can be measured only if the rows without a parallax are still there."""
    if rows[depth].notna().all():
        raise InputError(
            f"{where}: every row has a {depth}, so those without one are already lost, and "
            "selection.source: catalogue cannot count them; fetch the rows with no cut on "
            "parallax or quality, or use another selection"
        )


def check_distances(cuts: Cuts, where: str) -> None:
    """Refuse those that are in another unit."""
    if len(cuts.rows) == 0:
        return
    magnitude = np.median(cuts["g"] - distance_modulus(cuts["distance"]))
    if magnitude < -4:
        raise InputError(
            f"{where}: in kpc, its distances give a median M_G of {magnitude:.0f}, so they are "
            'probably in pc; say so with catalogue.columns: {distance: "NAME [pc]"}'
        )


def check_distances_agree(rows: pd.DataFrame, heading: str, where: str) -> None:
    """Refuse a column that is no distance of these stars, to judge by their parallaxes."""
    parallax = rows.get("unused_parallax", rows.get("parallax"))
    if parallax is None or (known := (parallax > 0) & (rows["distance"] > 0)).sum() < 30:
        return
    if (parallax < 0).mean() > 0.15:  # They are mostly noise.
        return
    nearer = known & (parallax >= parallax[known].median())  # whose parallaxes are the surer
    agreeing = np.mean(np.abs(np.log(parallax[nearer] * rows["distance"][nearer])) < 0.2)
    if agreeing < 0.4 and abs(parallax[known].corr(rows["distance"][known], "spearman")) < 0.3:
        raise InputError(
            f"{where}: its column {heading} is unrelated to its parallaxes, so it is no distance, "
            "but perhaps the angle from a cone's centre; remove it, and add parallax_error"
        )


def check_parallaxes(cuts: Cuts, where: str) -> None:
    """Refuse those that are in another unit."""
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


def cut_faint(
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
        cuts.keep(step, ~(parallax - sigmas * error >= limit), note)
    return faint
