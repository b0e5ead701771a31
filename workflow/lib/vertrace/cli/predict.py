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
from vertrace.model.model import Model
from vertrace.planning import loading, unused
from vertrace.results.densities import THIN_DISCS, groups_of
from vertrace.results.observed import Observed
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import ANYWHERE, DRAWS, Prediction, Survey, check_latitude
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
_MOTION_EDGES = 4 * np.sinh(np.linspace(-3.2, 3.2, 24))
_MOST_WRITTEN = 1e6
_TABLES = (
    "simulated.parquet",
    "counts_g.csv",
    "counts_parallax.csv",
    "counts_bp_rp.csv",
    "star_distances.parquet",
)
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
    dust = {key: getattr(settings.dust, key) for key in changes.get("dust", ())}
    truths = _true_limits(options)
    if options.fields or options.map is not None:
        return _many(options, posterior, settings, changes, dust, truths)
    footprint, selection, counted = _sample(options.stars, settings, posterior)
    survey = Survey.of(posterior.setup, footprint, selection, dust)
    label = ". ".join(
        filter(None, dict.fromkeys([posterior.label, counted.label if counted else ""]))
    )

    # A sample's share that has a measurement is found in the fine bins.
    bins: dict[str, Any] = {"g": _g_edges(survey.selection, fine=bool(folder or counted))} | truths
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
    lines = [*filter(None, [label]), *_heading(survey, options.posterior), *_limits(survey, truths)]
    lines += ["", _text(short, whole, stars), "", *_notes(whole, "selection" in changes)]
    warnings = survey.warnings(found.edges["g"][-1])
    warnings += _unconverged(posterior)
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
    if folder and counted and stars:
        lines += _write_beside_stars(folder, found, posterior, counted, stars, settings, label)
    return _printed(lines, warnings)


def _many(
    options: Namespace,
    posterior: Posterior,
    settings: Settings,
    changes: dict[str, Any],
    dust: dict[str, Any],
    truths: dict[str, Array],
) -> str:
    from vertrace.cli.predict_many import predict_many

    survey = Survey.of(posterior.setup, ANYWHERE, _selection(settings, None), dust)
    lines, warnings = predict_many(options, posterior, survey, truths, settings)
    unused_keys = unused.in_a_prediction(
        changes, settings, stars=False, out=options.map is not None
    )
    warnings += _unconverged(posterior) + [caveat.message for caveat in unused_keys]
    if changes.get("footprint", {}).keys() - ({"masks"} if options.fields else set()):
        warnings.append("Not used, as the command line gives the fields: footprint.")
    g = "{:g} < G < {:g}".format(*survey.selection.g_edges[[0, -1]])
    heading = [*filter(None, [posterior.label]), f"Magnitudes: {g}", *_limits(survey, truths)]
    return _printed([*heading, *lines], warnings)


def _true_limits(options: Namespace) -> dict[str, Array]:
    """One bin of true distance, and one of M_G, if the command line has a limit for it."""
    result = {}
    for name in ("distance", "abs_g"):
        low, high, flag = (
            *(getattr(options, f"{name}_{end}") for end in ("min", "max")),
            name.replace("_", "-"),
        )
        if (low, high) == (None, None):
            continue
        result[name] = np.array([-np.inf if low is None else low, np.inf if high is None else high])
        if not result[name][0] < result[name][1]:
            raise InputError(
                f"no star lies within those limits; set --{flag}-min below --{flag}-max"
            )
        if options.stars:
            raise InputError(
                f"real stars have no true {name}; leave out --stars, or the limits on --{flag}"
            )
    return result


def _limits(survey: Survey, truths: dict[str, Array]) -> list[str]:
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


def _unconverged(posterior: Posterior) -> list[str]:
    text = "The fit is a first look or has not converged, so its intervals are unsure."
    return [] if posterior.diagnostics["converged"] else [text]


def _printed(lines: list[str], warnings: list[str]) -> str:
    wrapped = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in warnings]
    return "\n".join(lines + [""] * bool(wrapped) + wrapped)


def _settings(options: Namespace, changes: dict[str, Any], posterior: Posterior) -> Settings:
    """The command line's field and limits, over the config's, over `_BASE`."""
    given = {key: getattr(options, key) for key in ("ra", "dec", "l", "b", "radius")}
    cone = {key: value for key, value in given.items() if value is not None}
    if options.fields or options.map is not None:
        if (
            options.stars
            or (options.fields and options.map is not None)
            or cone.keys() - {"radius" if options.fields else ""}
        ):
            raise InputError(
                "--fields and --map each take the place of a cone and of --stars; give one of them"
            )
        cone = {}
    elif set(cone) not in ({"ra", "dec", "radius"}, {"l", "b", "radius"}) and (
        cone or "footprint" not in changes
    ):
        raise InputError(
            "give the field as --ra, --dec and --radius, or as --l, --b and --radius, in degrees, "
            "or as the footprint of a --config; or give --fields or --map"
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
    limits = {
        k: v
        for k in ("g_min", "g_max", "bp_rp_min", "bp_rp_max")
        if (v := getattr(options, k)) is not None
    }
    settings = loading.override(settings, {"selection": limits}, "the limits in G or in colour")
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
    selection = _selection(settings, files)
    if not files:
        return footprint, selection, None
    from vertrace.catalogue.counting import count

    counted = count(files, settings.catalogue, footprint, selection)
    return footprint, counted.selection, counted


def _selection(settings: Settings, files: list[str] | None) -> Selection:
    if not files and settings.selection.source == "catalogue":
        raise InputError(
            "selection.source is catalogue, which is measured from a sample; give that with "
            "--stars, or set it to complete"
        )
    return selection_of(settings).configured(settings.selection)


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
    if groups_of(survey.setup.model):
        notes.append(f"{THIN_DISCS} is the sum of the model's thin discs, which trade stars.")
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


def _shown(model: Model) -> list[str]:
    """Its populations, with the thin discs as one."""
    groups = groups_of(model)
    return [
        *groups,
        *(n for i, n in enumerate(model.populations) if i not in groups.get(THIN_DISCS, ())),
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
    names = [name for name in _shown(short.survey.setup.model) if name not in shown]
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
        if axis not in ("g", *_NOUNS):
            continue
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
    with style.drawing(settings.plots, _title(found.survey, settings), label) as save:
        save(counts_in_field(tables, _shown(posterior.setup.model)), folder / "prediction")

    survey, share = (
        found.survey,
        min(1, _MOST_WRITTEN / max(found.counts.sum() / len(found.counts), 1)),
    )
    fewer = replace(survey.selection, probability=survey.selection.probability * share)
    drawn = replace(survey, selection=fewer).simulate(
        posterior.samples, settings.seed, posterior.label
    )
    for name, column in (("distance", "true_distance"), ("abs_g", "abs_g")):
        if np.isfinite(limits := found.edges[name]).any():
            drawn = drawn[
                (getattr(drawn, column) >= limits[0]) & (getattr(drawn, column) <= limits[1])
            ]
    drawn.save(folder / "simulated.parquet")
    part = f", a random {share:.2%}" if share < 1 else ""
    sample = f"one simulated catalogue ({len(drawn):,} sources{part})"
    return [*lines, f"Tables, a figure and {sample} are in {folder}"]


def _write_beside_stars(
    folder: Path,
    found: Prediction,
    posterior: Posterior,
    counted: "Counted",
    stars: Observed,
    settings: Settings,
    label: str,
) -> list[str]:
    """Each star's table, and the figures in two dimensions."""
    from vertrace.results.figures import style
    from vertrace.results.figures.prediction import counts_in_a_plane
    from vertrace.results.folder import STAR_DISTANCES, write_star_distances

    model, survey, tables = posterior.setup.model, found.survey, {}
    if model.has_colours and stars.has("bp_rp"):
        tables["colour_magnitude"] = found.like(stars, "g", "bp_rp").table(stars), "bp_rp", "g"
    if model.has_motions and stars.has("pmra") and stars.has("pmdec"):
        g, bins = _g_edges(survey.selection), dict.fromkeys(["pmra", "pmdec"], _MOTION_EDGES)
        moving = survey.predict(posterior.subsample(DRAWS // 5), g=g, **bins)
        tables["motions"] = moving.like(stars, *bins).table(stars), "pmra", "pmdec"
    for name in (
        "colour_magnitude.png",
        "colour_magnitude.pdf",
        "motions.png",
        "motions.pdf",
        STAR_DISTANCES,
    ):
        (folder / name).unlink(missing_ok=True)  # of an earlier field
    with style.drawing(settings.plots, _title(survey, settings), label) as save:
        for name, (table, *axes) in tables.items():
            save(counts_in_a_plane(table, *axes), folder / name)
    if not (each := counted.stars()):
        return [f"There is no {STAR_DISTANCES}, which needs parallaxes and their errors."]
    # The warnings of a prediction cover those of its stars.
    write_star_distances(posterior.star_table(each, survey.dust), folder, label)
    return [f"{STAR_DISTANCES} has a row for each of the {len(each):,} with a parallax."]


def _title(survey: Survey, settings: Settings) -> str:
    return settings.catalogue.label or f"Sources in {survey.footprint.description}"
