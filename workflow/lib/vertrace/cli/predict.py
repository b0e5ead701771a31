"""`vertrace predict`: the sources that a fit expects in a field."""

import textwrap
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace.catalogue.known_objects import with_known_objects
from vertrace.config.sections import CatalogueSettings, FootprintSettings
from vertrace.config.settings import Settings
from vertrace.errors import InputError, blaming
from vertrace.io.storage import sole_use, spare_inputs
from vertrace.io.yaml_files import read_yaml
from vertrace.planning import loading, unused
from vertrace.results.observed import Observed
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import DRAWS, Prediction, Survey, check_latitude
from vertrace.results.table import write_csv
from vertrace.survey.dust import DustMap, description_of
from vertrace.survey.footprint import Footprint
from vertrace.survey.regions import Circle
from vertrace.survey.selection import Selection
from vertrace.survey.sources import selection_of

if TYPE_CHECKING:
    from vertrace.catalogue.counting import Counted

#: Under a user's config: every source, and no cut that the prediction would not know of.
_BASE = {
    "selection": {"source": "complete", "g_min": 5, "g_max": 20},
    "catalogue": {
        **dict.fromkeys(
            ["ruwe_max", "flux_excess_max", "quasar_probability_max", "spurious_sigmas"]
        ),
        **{"faint_cut_sigmas": None, "mask_known_objects": False, "min_stars": 1},
    },
}
_PARALLAX_EDGES = [-np.inf, -0.5, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, np.inf]
_COLOUR_EDGES = [-np.inf, *np.arange(0.4, 3.01, 0.2).round(1), np.inf]
_MOST_WRITTEN = 1e6
_TABLES = ("simulated.parquet", "counts_g.csv", "counts_parallax.csv", "counts_bp_rp.csv")
_NOUNS = {"parallax": "parallax", "bp_rp": "colour"}
#: These explain a shortfall, which a `fraction` would only hide.
_LOSING_ROWS = {"row_limit", "hidden_cut", "partly_filled"}


def predict(options: Namespace) -> str:
    """Write any files, and return what to print."""
    folder = Path(options.out) if options.out else None
    with sole_use(folder):
        if folder:
            spare_inputs(options.stars or (), folder, _TABLES)
        return _predict(options, folder)


def _predict(options: Namespace, folder: Path | None) -> str:
    posterior = Posterior.load(options.posterior) if options.posterior else Posterior.milky_way()
    changes = read_yaml(options.config) if options.config else {}
    settings = _settings(options, changes, posterior)
    footprint, selection, counted = _sample(options.stars, settings, posterior)
    dust = {key: getattr(settings.dust, key) for key in changes.get("dust", ())}
    survey = Survey.of(posterior.setup, footprint, selection, dust)
    label = ". ".join(
        filter(None, dict.fromkeys([posterior.label, counted.label if counted else ""]))
    )

    # A sample's share that has a measurement is found in the fine bins.
    bins: dict[str, Any] = {"g": _g_edges(survey.selection, fine=bool(folder or counted))}
    if folder:
        bins["parallax"] = _PARALLAX_EDGES
        if posterior.setup.model.has_colours:
            bins["bp_rp"] = np.unique(np.clip(_COLOUR_EDGES, *survey.selection.bp_rp_range))
    found = survey.predict(posterior.subsample(DRAWS), **bins)

    stars = None
    if counted:
        measured = {n: counted.rows[n].to_numpy() for n in found.edges if n in counted.rows}
        stars = Observed(measured, counted.selected_g)
    by_g = found.like(stars, "g") if stars else found.summed("g")
    short, whole = by_g.joined(_g_edges(survey.selection)), by_g.summed()
    lines = [*filter(None, [label]), *_heading(survey, options.posterior)]
    lines += ["", _text(short, whole, stars), "", *_notes(whole, "selection" in changes)]
    warnings = survey.warnings(found.edges["g"][-1])
    if not posterior.diagnostics["converged"]:
        warnings.append(
            "The fit is a first look or has not converged, so its intervals are unsure."
        )
    if counted:
        from vertrace.results.fit_summary import cut_lines

        lines.append("The excess is the chance of the count under those three errors, in σ.")
        if (share := whole.counts.sum() / found.counts.sum()) < 1 - 1e-9:
            lines.append(
                f"The prediction, like the stars, loses {1 - share:.1%} to cuts and blank colours."
            )
        lines += ["", *cut_lines(counted.steps, "counted")]
        if not any(caveat.kind in _LOSING_ROWS for caveat in counted.caveats):
            warnings += _shortfall(whole.table(stars).iloc[0])
        warnings += [caveat.message for caveat in counted.caveats]
    unused_keys = unused.in_a_prediction(changes, settings, stars=bool(counted), out=bool(folder))
    warnings += [caveat.message for caveat in unused_keys]
    if options.radius is not None and changes.get("footprint", {}).keys() - {"masks"}:
        warnings.append("The cone of the command line takes the place of the config's field.")
    if folder:
        lines += ["", *_write(folder, found, posterior, stars, settings, label)]
    wrapped = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in warnings]
    return "\n".join(lines + [""] * bool(wrapped) + wrapped)


def _settings(options: Namespace, changes: dict[str, Any], posterior: Posterior) -> Settings:
    """The command line's field and limits, over the config's, over `_BASE`."""
    given = {key: getattr(options, key) for key in ("ra", "dec", "l", "b", "radius")}
    cone = {key: value for key, value in given.items() if value is not None}
    if set(cone) not in ({"ra", "dec", "radius"}, {"l", "b", "radius"}) and (
        cone or "footprint" not in changes
    ):
        raise InputError(
            "give the field as --ra, --dec and --radius, or as --l, --b and --radius, in degrees, "
            "or as the footprint of a --config"
        )
    # A fit's config will serve, but its model is not that of the prediction.
    kept = {k: v for k, v in changes.items() if k not in ("preset", "model", "compare")}
    if cone:
        with blaming("the field"):
            lowest = Circle.of(cone).lowest_latitude
        check_latitude(lowest, posterior.setup)
    origin = options.config or "the field"
    settings = loading.override(loading.load(_BASE), kept, origin)
    if cone:
        field = FootprintSettings(caps=None, cones=(cone,), masks=settings.footprint.masks)
        settings = settings.replace(footprint=field)
    if settings.selection.source in ("embedded", "published"):  # They are of stars that pass this.
        cut = {"ruwe_max": CatalogueSettings().ruwe_max} | kept.get("catalogue", {})
        settings = loading.override(settings, {"catalogue": cut}, origin)
    limits = {k: v for k in ("g_min", "g_max") if (v := getattr(options, k)) is not None}
    settings = loading.override(settings, {"selection": limits}, "--g-min or --g-max")
    if (own := settings.selection).g_min >= own.g_max:
        raise InputError(
            f"no star has {own.g_min:g} < G < {own.g_max:g}; set --g-min below --g-max"
        )
    return settings


def _sample(
    files: list[str] | None, settings: Settings, posterior: Posterior
) -> tuple[Footprint, Selection, "Counted | None"]:
    """The footprint and the selection, and any stars after their cuts."""
    footprint = Footprint.from_config(
        with_known_objects(settings.footprint, settings.catalogue.mask_known_objects)
    )
    check_latitude(footprint.lowest_latitude, posterior.setup)
    if not files and settings.selection.source == "catalogue":
        raise InputError(
            "selection.source is catalogue, which is measured from a sample; give that with "
            "--stars, or set it to complete"
        )
    selection = selection_of(settings).configured(settings.selection)
    if not files:
        return footprint, selection, None
    from vertrace.catalogue.counting import count

    counted = count(files, settings.catalogue, footprint, selection)
    return footprint, counted.selection, counted


def _g_edges(selection: Selection, fine: bool = False) -> Array:
    """Wider where the stars are few. The `fine` ones include the others."""
    inner = np.arange(10, 30, 0.5) if fine else [12, 14, 16, *range(17, 30)]
    return np.unique(np.clip([-5, *inner, 30], *selection.g_edges[[0, -1]]))


def _heading(survey: Survey, file: str | None) -> list[str]:
    fit = file or "the fit to Gaia EDR3 that comes with vertrace"
    seen = "" if _is_complete(survey.selection) else ", after the selection"
    field = f"{survey.footprint.area:,.5g} deg² at |b| > {survey.footprint.lowest_latitude:.1f}°"
    dust = description_of(survey.dust.settings) if isinstance(survey.dust, DustMap) else "none"
    return [
        f"Sources expected in {field}{seen}, by {fit}",
        f"Field: {survey.footprint.description}",
        f"Dust: {dust}",
    ]


def _is_complete(selection: Selection | None) -> bool:
    return not selection or (bool(np.all(selection.probability == 1)) and not selection.cuts_colour)


def _notes(whole: Prediction, selected: bool) -> list[str]:
    """How to read the table. It is `selected` if the user gave a selection."""
    survey, scatter = whole.survey, whole.scatter(*whole.edges["g"])
    notes = [
        "± is the fit's 68% interval. A real count also varies by its square root, and by "
        f"{scatter:.1%} more.",
        "That last figure is the sky's lumpiness, as the fit measured it in its maps of counts."
        if survey.setup.counts
        else "This fit has no maps to measure that last figure. It is that of Gaia's counts at\n"
        "|b| > 30° about milky_way_colour, fitted to stars alone.",
    ]
    if {"young", "thin", "outer"} <= set(survey.setup.model.populations):
        notes.append(
            "young, thin and outer are parts of one thin disc, which trade stars: use their sum."
        )
    if not (selected or _is_complete(survey.setup.selection)):
        notes.append(
            "The fit's own selection is not applied. For that, give its config as --config."
        )
    return notes


def _shortfall(total: pd.Series) -> list[str]:
    """No real field is so empty, so the rows must be a part of it."""
    if total["excess"] > -3 or (share := total["observed"] / total["total"]) > 0.6:
        return []
    return [
        f"The stars are only {share:.1%} of those expected. If they are a random subsample, set "
        "selection.fraction in a --config. Otherwise check that their query covered this field."
    ]


def _text(short: Prediction, whole: Prediction, stars: Observed | None) -> str:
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
    names = [name for name in short.survey.setup.model.populations if name not in shown]
    table = pd.DataFrame(shown | {name: rows[name].map(count) for name in names})
    return table.to_string(index=False, col_space=7)


def _write(
    folder: Path,
    found: Prediction,
    posterior: Posterior,
    stars: Observed | None,
    settings: Settings,
    label: str,
) -> list[str]:
    from vertrace.results.figures import style
    from vertrace.results.figures.prediction import counts_in_field

    tables, lines = {}, []
    for axis, edges in found.edges.items():
        file = folder / f"counts_{axis}.csv"
        if not np.isfinite(edges).any():
            file.unlink(missing_ok=True)  # of an earlier field
            continue
        if stars and stars.has(axis):
            tables[axis] = found.like(stars, axis).table(stars)
            if lacking := np.isnan(stars.columns[axis]).sum():
                lines.append(
                    f"{file.name} lacks the {lacking:,} without a {_NOUNS[axis]}, "
                    "and the prediction's share of those."
                )
        else:
            tables[axis] = found.summed(axis).table()
        write_csv(file, tables[axis], label)
    with style.drawing(settings.plots, settings.catalogue.label, label) as save:
        save(counts_in_field(tables, posterior.setup.model.populations), folder / "prediction")

    survey, share = (
        found.survey,
        min(1, _MOST_WRITTEN / max(found.counts.sum() / len(found.counts), 1)),
    )
    fewer = replace(survey.selection, probability=survey.selection.probability * share)
    drawn = replace(survey, selection=fewer).simulate(
        posterior.samples, settings.seed, posterior.label
    )
    drawn.save(folder / "simulated.parquet")
    part = f", a random {share:.2%}" if share < 1 else ""
    sample = f"one simulated catalogue ({len(drawn):,} sources{part})"
    return [*lines, f"Tables, a figure and {sample} are in {folder}"]
