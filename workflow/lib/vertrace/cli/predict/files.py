"""What a prediction of one field writes."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vertrace.cli.predict.options import g_edges
from vertrace.cli.predict.text import shown_populations
from vertrace.config.settings import Settings
from vertrace.results.observed import Observed
from vertrace.results.posterior import Posterior
from vertrace.results.prediction import DRAWS, Prediction, Survey
from vertrace.results.table import write_csv

if TYPE_CHECKING:
    from vertrace.catalogue.counting import Counted

#: Those of the figures in two dimensions. The colours take in a blue horizontal branch.
_COLOUR_EDGES = [-np.inf, *np.linspace(-0.3, 3.3, 25), np.inf]
_MOTION_EDGES = 4 * np.sinh(np.linspace(-3.2, 3.2, 24))
_MOST_WRITTEN = 1e6
TABLES = (
    "simulated.parquet",
    "counts_g.csv",
    "counts_parallax.csv",
    "counts_bp_rp.csv",
    "star_distances.parquet",
)
_NOUNS = {"parallax": "parallax", "bp_rp": "colour"}


def write(
    folder: Path,
    found: Prediction,
    posterior: Posterior,
    stars: Observed | None,
    settings: Settings,
    label: str,
) -> list[str]:
    """The tables, their figure and a simulated catalogue. Returns what to print of them."""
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
        save(
            counts_in_field(tables, shown_populations(posterior.setup.model)), folder / "prediction"
        )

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


def write_beside_stars(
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
    theta, g = posterior.subsample(DRAWS // 5), found.edges["g"]
    if model.has_colours and stars.has("bp_rp"):
        colours = np.unique(np.clip(_COLOUR_EDGES, *survey.selection.bp_rp_range))
        by_colour = survey.predict(theta, g=g, bp_rp=colours).like(stars, "g", "bp_rp")
        tables["colour_magnitude"] = by_colour.table(stars), "bp_rp", "g"
    if model.has_motions and stars.has("pmra") and stars.has("pmdec"):
        bins = dict.fromkeys(["pmra", "pmdec"], _MOTION_EDGES)
        moving = survey.predict(theta, g=g_edges(survey.selection), **bins)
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
    n_moving = 0 if each.pmra is None else np.isfinite(each.pmra).sum()
    used = f", and uses the motions of {n_moving:,}" * model.has_motions
    return [f"{STAR_DISTANCES} has a row for each of the {len(each):,} with a parallax{used}."]


def _title(survey: Survey, settings: Settings) -> str:
    return settings.catalogue.label or f"Sources in {survey.footprint.description}"
