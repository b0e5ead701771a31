"""What a prediction prints."""

import textwrap

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace.model.model import Model
from vertrace.results.densities import THIN_DISCS, groups_of
from vertrace.results.observed import Observed
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import Prediction, Survey
from vertrace.survey.dust import DustMap, description_of
from vertrace.survey.selection import Selection


def heading(survey: Survey, file: str | None) -> list[str]:
    """The fit, the field and the dust."""
    fit = file or "the fit to Gaia that comes with vertrace"
    seen = "" if _is_complete(survey.selection) else ", after the selection"
    field = f"{survey.footprint.area:,.5g} deg² at |b| > {survey.footprint.lowest_latitude:.1f}°"
    dust = description_of(survey.dust.settings) if isinstance(survey.dust, DustMap) else "none"
    return [
        f"Sources expected in {field}{seen}, by {fit}",
        f"Field: {survey.footprint.description}",
        f"Dust: {dust}",
    ]


def limit_lines(survey: Survey, truths: dict[str, Array]) -> list[str]:
    """Any limits besides those in G."""
    titles = {"bp_rp": "BP − RP", "distance": "true distance (kpc)", "abs_g": "true M_G"}
    limits = {"bp_rp": np.array(survey.selection.bp_rp_range)} | truths
    stated = [
        f"{low:g} < " * bool(np.isfinite(low))
        + titles[name]
        + f" < {high:g}" * bool(np.isfinite(high))
        for name, (low, high) in limits.items()
        if np.isfinite([low, high]).any()
    ]
    return [f"Limits: {', '.join(stated)}"] * bool(stated)


def _is_complete(selection: Selection | None) -> bool:
    return not selection or (bool(np.all(selection.probability == 1)) and not selection.cuts_colour)


def counts_text(short: Prediction, whole: Prediction, stars: Observed | None) -> str:
    """A row for each bin of G, and one for all."""
    rows = pd.concat([short.table(stars), whole.table(stars)], ignore_index=True)

    def count(value: float) -> str:
        return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}"

    shown = {
        "G": [*(f"{row.g_min:g} to {row.g_max:g}" for row in rows[:-1].itertuples()), "all"],
        "total": rows["total"].map(count),
        "±": ((rows["total_p84"] - rows["total_p16"]) / 2).map(count),
    }
    if stars is not None:
        shown["observed"] = rows["observed"].map("{:,}".format)
        shown["excess"] = rows["excess"].map("{:+.1f}σ".format).str.replace("-", "−")
    names = [name for name in shown_populations(short.survey.setup.model) if name not in shown]
    table = pd.DataFrame(shown | {name: rows[name].map(count) for name in names})
    return table.to_string(index=False, col_space=7)


def shown_populations(model: Model) -> list[str]:
    """Its populations, with the thin discs as one."""
    groups = groups_of(model)
    return [
        *groups,
        *(n for i, n in enumerate(model.populations) if i not in groups.get(THIN_DISCS, ())),
    ]


def notes(whole: Prediction, selected: bool) -> list[str]:
    """How to read the table. It is `selected` if the user gave a selection."""
    survey, scatter = whole.survey, whole.scatter(*whole.edges["g"])
    lines = [
        "± is the fit's 68% interval. A real count also varies by its square root, and by "
        f"{scatter:.1%} more.",
        "That last figure is the sky's lumpiness, as the fit measured it in its maps of counts."
        if survey.setup.counts
        else "This fit has no maps to measure that last figure. It is that of Gaia's counts at\n"
        "|b| > 30° about milky_way_colour, fitted to stars alone.",
    ]
    if groups_of(survey.setup.model):
        lines.append(f"{THIN_DISCS} is the sum of the model's thin discs, which trade stars.")
    if not (selected or _is_complete(survey.setup.selection)):
        lines.append(
            "The fit's own selection is not applied. For that, give its config as --config."
        )
    return lines


def shortfall(total: pd.Series) -> list[str]:
    """No real field is so empty, so the rows must be a part of it."""
    if total["excess"] > -3 or (share := total["observed"] / total["total"]) > 0.6:
        return []
    return [
        f"The stars are only {share:.1%} of those expected. If they are a random subsample, set "
        "selection.fraction in a --config. Otherwise check that their query covered this field."
    ]


def unconverged(posterior: Posterior) -> list[str]:
    """A warning, if it is so."""
    text = "The fit is a first look or has not converged, so its intervals are unsure."
    return [] if posterior.diagnostics["converged"] else [text]


def with_warnings(lines: list[str], warnings: list[str]) -> str:
    """The whole text."""
    wrapped = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in warnings]
    return "\n".join(lines + [""] * bool(wrapped) + wrapped)
