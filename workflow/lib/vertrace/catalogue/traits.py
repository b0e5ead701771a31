"""The columns that measure a model's traits, such as colours and proper motions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace._util.sky import KM_PER_S
from vertrace.catalogue.cuts import Cuts
from vertrace.errors import InputError
from vertrace.model.component import TRAITS
from vertrace.stars import possible_values
from vertrace.survey.selection import Selection

#: For each trait that a model fits, the columns that a measurement needs.
Needed = Mapping[str, Sequence[str]]


def require(rows: pd.DataFrame, needed: Needed, selection: Selection, where: str) -> None:
    """Refuse a file without a measurement that the model or the selection needs."""
    needs = [
        (name, f"this model fits {key}", f"use a model without {key}, such as preset: milky_way")
        for key, names in needed.items()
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


def measurements(cuts: Cuts, needed: Needed, where: str) -> dict[str, Array]:
    """The columns of `Stars` for each trait that the rows have. A row has all of one, or none."""
    result: dict[str, Array] = {}
    for key, trait in TRAITS.items():
        if not set(trait.columns) <= set(cuts.rows):
            continue
        names = [name for name in (*trait.columns, *trait.optional_columns) if name in cuts.rows]
        whole = np.all([possible_values(name, cuts[name]) for name in names], axis=0)
        whole &= np.all([~np.isnan(cuts[name]) for name in trait.columns], axis=0)
        result |= {name: np.where(whole, cuts[name], np.nan) for name in names}
        if key in needed and not whole.any():
            raise InputError(
                f"{where}: no star that remains has a sound {key}; check {', '.join(names)}"
            )
        if key in needed and not whole.all():
            note = f"{np.sum(~whole):,} stars have none, and are fitted by their other measurements"
            cuts.note(key, note, "assumed")
    if "motion" in needed:
        _check_motions(cuts, result, where)
    return result


def _check_motions(cuts: Cuts, motions: Mapping[str, Array], where: str) -> None:
    """Refuse those that are in another unit."""
    if "parallax_error" not in cuts.rows:
        return
    total, parallax = np.hypot(motions["pmra"], motions["pmdec"]), cuts["parallax"]
    known = ~np.isnan(total)
    near = known & (parallax > 5 * cuts["parallax_error"])
    speed = np.median(KM_PER_S * total[near] / parallax[near]) if near.sum() >= 10 else 50
    ratio = np.median(motions["pmra_error"][known] / cuts["parallax_error"][known])
    if not 1 < speed < 3000:
        sign = f"give a median speed of {speed:.2g} km/s"
    elif not 0.01 < ratio < 100:
        sign = f"have errors {ratio:.2g} times those of the parallaxes"
    else:
        return
    raise InputError(
        f"{where}: in mas/yr, its proper motions {sign}, so they are probably in another unit; say "
        'which, as in catalogue.columns: {pmra: "NAME [arcsec/yr]"}, and likewise for pmdec, '
        "pmra_error and pmdec_error"
    )
