"""Signs, in the file and its cuts, that a fit would run and be wrong.

Each guard returns its warnings, if any.
"""

import numpy as np
from scipy.special import ndtr

from vertrace._util.arrays import Array
from vertrace.errors import Caveat
from vertrace.io.readers.rows import Rows
from vertrace.stars import Stars
from vertrace.survey.selection import SOURCES_COMPLETE_TO, Selection

# The archive's, those of VizieR's form, and a spreadsheet's rows with and without a header.
_ROW_LIMITS = {2000, 3_000_000, 999, 9999, 99_999, 999_999, 65_535, 65_536, 1_048_575, 1_048_576}
_RELEASES = {2015.0: "DR1", 2015.5: "DR2", 2016.0: "DR3", 2017.5: "DR4"}


def row_limit(read: Rows, selection: Selection) -> list[Caveat]:
    """Does a file look cut off at some number of rows?"""
    warnings = []
    for path, rows in read.by_source.items():
        round_number = rows >= 500 and len(str(rows).rstrip("0")) == 1
        if path in read.overflowed:
            cause = "says that its query overflowed"
        elif rows in _ROW_LIMITS or (round_number and selection.fraction == 1):
            cause = f"has exactly {rows:,} rows, which looks like a row limit"
        else:
            continue
        message = (
            f"{path} {cause}. Fetch all the rows with an asynchronous query or, if they are a "
            "random subsample, declare it as selection.fraction."
        )
        warnings.append(Caveat("row_limit", message))
    return warnings


def other_release(read: Rows, selection: Selection, corrected: bool) -> list[Caveat]:
    """Is the selection or the zero point of EDR3 and DR3 used on another release's rows?"""
    rows, found = read.data, set()
    if "epoch" in rows:
        epochs = rows["epoch"].dropna().unique()
        found = {_RELEASES.get(epoch, f"the epoch {epoch:g}") for epoch in epochs[:10]}
    elif "dr2_colour" in rows:
        found = {"DR2"}
    elif "designation" in rows:
        found = set(rows["designation"].str.extract(r"^Gaia (\w+)", expand=False).dropna())
    used = [f"the {selection.kind} selection"] * (selection.kind in ("embedded", "published"))
    used += ["the corrections"] * corrected
    if not (used and (others := sorted(found - {"EDR3", "DR3"}))):
        return []
    message = (
        f"These rows are of Gaia {' and '.join(others)}, but {' and '.join(used)} hold only for "
        "EDR3 and DR3. Use one of those, or give this release's own selection and zero point."
    )
    return [Caveat("other_release", message)]


def cut_in_magnitude(stars: Stars, selection: Selection) -> list[Caveat]:
    """Compare the half magnitude at each end of the stars with the half magnitude beyond it."""
    sample = stars[:: max(1, len(stars) // 500)]

    def selected(low: float, high: float) -> float:
        steps = np.linspace(low, high, 21)[1::2]
        return float(np.mean([selection(sample.l, sample.b, sample.g * 0 + g) for g in steps]))

    warnings = []
    # Counts rise towards the faint end, and at most double in half a magnitude.
    for end, outwards, trend, key in (
        (stars.g.max(), 0.5, 1.0, "g_max"),
        (stars.g.min(), -0.5, 0.5, "g_min"),
    ):
        last = np.sum(np.abs(stars.g - end) < 0.5)
        limit = selection.g_edges[-1 if outwards > 0 else 0]
        reach = np.clip(limit - end, -0.5, 0.5)
        beyond = selected(end, end + reach) * reach / outwards
        if abs(reach) > 0.01 and last * trend * beyond > 15 * selected(end - outwards, end):
            message = (
                f"The stars stop at G = {end:.2f}, but the selection goes on to {limit:g}. If the "
                f"file was cut in magnitude, set selection.{key} to that cut."
            )
            warnings.append(Caveat("cut_in_magnitude", message))
    return warnings


def cut_in_parallax(stars: Stars) -> list[Caveat]:
    """Were stars removed by their parallax or its error?"""
    if stars.parallax is None or stars.parallax_error is None:
        return []
    faint = stars.g > 17
    # Even if every faint star were as near as 2 kpc, noise would make this many negative.
    due = ndtr(-0.5 / stars.parallax_error[faint]).sum()
    ratio = stars.parallax[faint] / stars.parallax_error[faint]
    if due > 10 and np.sum(ratio < 0) < 0.2 * due:
        sign = (
            f"Only {np.sum(ratio < 0)} of the {faint.sum()} faint stars have a negative parallax, "
            "too few unless nearly all lie within 2 kpc"
        )
    elif edge := _sharp_edge(stars.parallax, stars.parallax_error):
        sign = f"The stars stop sharply at {edge}"
    else:
        return []
    message = (
        f"{sign}, so the file looks cut in parallax. That biases "
        "everything: fetch the stars without that cut."
    )
    return [Caveat("cut_in_parallax", message)]


def _sharp_edge(parallax: Array, error: Array) -> str | None:
    """Detect a hard cut by comparing the range of the 40 most extreme values with the next 360's.

    In a natural tail the two are alike. Against a cut the first is a ninth of the second.
    """
    last = min(40, len(parallax) // 20)
    ends = {f"a parallax of {parallax.max():.3g} mas": -np.arcsinh(parallax / 1e-3)}
    if np.min(parallax / error) > -3:
        ends[f"a parallax of {parallax.min():.3g} mas"] = parallax
        ends[f"a parallax of {np.min(parallax / error):.3g} σ"] = parallax / error
    for name, values in ends.items():
        ordered = np.sort(np.log(values) if values.min() > 0 else values)
        if last >= 15 and 4 * (ordered[last] - ordered[0]) < ordered[10 * last] - ordered[last]:
            return name
    return None


def unmeasured(selection: Selection, share: float) -> list[Caveat]:
    """Is a sample declared complete, though this `share` of it has no parallax?"""
    if selection.kind != "complete" or share < 0.02:
        return []
    message = (
        f"The selection is declared complete, but {share:.0%} of the stars have no usable "
        "parallax or distance. Lower selection.g_max, or give a selection function."
    )
    return [Caveat("unmeasured", message)]


def selection_mismatch(
    selection: Selection, ruwe_max: float | None, ruwe_removed: int | None
) -> list[Caveat]:
    """Was the selection function made for other cuts than these?"""
    kind, warnings = selection.kind, []
    if kind in ("embedded", "published") and (ruwe_removed is None or ruwe_max != 1.4):
        made = "no RUWE cut was made here" if ruwe_removed is None else f"the cut is {ruwe_max:g}"
        message = (
            f"The {kind} selection function is for RUWE < 1.4, but {made}. Unless the file is "
            "already cut so, add the ruwe column and set catalogue.ruwe_max to 1.4."
        )
        warnings.append(Caveat("ruwe_differs", message))
    if kind == "complete" and ruwe_removed:
        message = (
            f"The selection is declared complete, but the RUWE cut removed {ruwe_removed} stars. "
            "Use the embedded selection, or set catalogue.ruwe_max to null."
        )
        warnings.append(Caveat("ruwe_with_complete", message))
    if kind == "complete" and selection.g_edges[-1] > 20.7:
        message = (
            f"The selection is declared complete to G = {selection.g_edges[-1]:g}, but Gaia's "
            "parallaxes are not beyond 20.7. Lower selection.g_max, or use the embedded selection."
        )
        warnings.append(Caveat("complete_too_faint", message))
    if kind == "catalogue" and selection.g_edges[-1] > SOURCES_COMPLETE_TO:
        message = (
            f"The selection is measured to G = {selection.g_edges[-1]:g}, but Gaia's list of "
            f"sources is complete only to {SOURCES_COMPLETE_TO:g}. Lower selection.g_max."
        )
        warnings.append(Caveat("complete_too_faint", message))
    return warnings
