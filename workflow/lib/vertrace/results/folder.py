"""The files in a fit's folder. Matplotlib is imported only by the steps that draw."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from pathlib import Path

import pandas as pd

from vertrace._util.threads import process_map
from vertrace.catalogue.cuts import steps_frame
from vertrace.catalogue.prepared import Prepared
from vertrace.config.sections import CatalogueSettings, PlotSettings
from vertrace.errors import InputError
from vertrace.fitting.checkpoint import remove_checkpoints
from vertrace.io import storage
from vertrace.model.model import Model
from vertrace.results import fit_summary
from vertrace.results.comparison import comparison_table
from vertrace.results.posterior import Posterior
from vertrace.results.table import write_csv
from vertrace.survey.selection import Selection

FIGURES = ("corner", "data_vs_model", "goodness_of_fit", "density_profile", "luminosity_function")
#: The further figures of a fit that is not plane-parallel.
MAPS = ("density_map", "sky_residuals")
#: And of one with each trait.
OF_TRAITS = {"colour": ("colour_magnitude",), "motion": ("motions", "velocities")}
FURTHER_FIGURES = (*MAPS, "map_residuals", *chain(*OF_TRAITS.values()))

_OF_EVERY_FIT = ("posterior.nc", "diagnostics.txt", "summary.csv")
STAR_DISTANCES, _SELECTION = "star_distances.parquet", "selection.h5"
#: The tables that a fit may write or remove, as patterns.
TABLES = (
    *("stars.parquet", STAR_DISTANCES, "warnings.txt", "summary.txt", "diagnostics.txt"),
    *(f"{name}.csv" for name in ("cuts", "summary", "results", "derived", "density_profile")),
    *("goodness_of_fit.csv", "model_comparison.csv", "details.csv", "luminosity_function.csv"),
)


def write_prepared(prepared: Prepared, folder: Path) -> None:
    """The stars, the cuts, the guards' warnings, and the selection if it was measured."""
    prepared.save(folder / "stars.parquet")
    if prepared.selection:
        prepared.selection.save(folder / _SELECTION)
    write_csv(folder / "cuts.csv", steps_frame(prepared.steps), prepared.stars.label)
    storage.write_text(folder / "warnings.txt", "".join(f"{c.message}\n" for c in prepared.caveats))


def write_fit(posterior: Posterior, folder: Path) -> None:
    """What every fit has."""
    stored, diagnostics, summary = (folder / name for name in _OF_EVERY_FIT)
    posterior.save(stored)
    storage.write_text(diagnostics, fit_summary.diagnostics_text(posterior))
    write_csv(summary, posterior.summary(), posterior.label)


def describe(
    posterior: Posterior,
    prepared: Prepared,
    folder: Path,
    catalogue: CatalogueSettings,
    truth: Mapping[str, float] | None = None,
) -> str:
    """A catalogue's densities and checks of the fit, and its summary, which it returns."""
    label, model = posterior.label, posterior.setup.model
    masses = {name: m for name, m in catalogue.mass_per_star.items() if name in model.components}
    masses["other"] = catalogue.mass_per_star["other"]
    scores, derived = posterior.goodness_of_fit(), posterior.densities(masses)
    for name, table in fit_summary.results_tables(posterior, derived, catalogue.label).items():
        if len(table.data):
            table.write(folder / name)
    write_csv(folder / "luminosity_function.csv", posterior.luminosity_function(), label)
    write_csv(folder / "derived.csv", derived, label)
    write_csv(folder / "density_profile.csv", posterior.density_profile(masses), label)
    write_csv(folder / "goodness_of_fit.csv", scores, label)
    if catalogue.star_distances:
        write_star_distances(posterior.stars(), folder, label)
    text = fit_summary.summary_text(posterior, catalogue.label, prepared, derived, scores, truth)
    storage.write_text(folder / "summary.txt", text)
    return text


def write_star_distances(rows: pd.DataFrame, folder: Path, label: str) -> None:
    """The table of `Posterior.stars`."""
    with storage.atomic_path(folder / STAR_DISTANCES) as temporary:
        (rows.assign(sample=label) if label else rows).to_parquet(temporary, index=False)


def further_figures(model: Model, plane_parallel: bool) -> list[str]:
    """Those that a fit of this model has, besides the `FIGURES`."""
    of_traits = [name for key in model.trait_columns for name in OF_TRAITS.get(key, ())]
    return [
        *(() if plane_parallel else MAPS),
        *of_traits,
        *["map_residuals"] * bool(model.lumpiness),
    ]


def draw(
    posterior: Posterior,
    folder: Path,
    names: Sequence[str],
    title: str | None,
    plots: PlotSettings,
    workers: int = 1,
) -> None:
    """Some of a catalogue's `FIGURES` and `FURTHER_FIGURES`."""
    from vertrace.results.figures import checks, colours, corner, density, maps, motions, style

    goodness, setup = posterior.goodness(), posterior.setup
    makers = {
        "corner": lambda: corner.natural_corner(
            setup.model, posterior.samples, posterior.first_look
        ),
        "data_vs_model": lambda: checks.data_against_model(goodness, setup.model),
        "goodness_of_fit": lambda: checks.residual_maps(goodness),
        "density_profile": lambda: density.density_against_height(setup, posterior.subsample(400)),
        "luminosity_function": lambda: density.luminosity_functions(
            posterior.luminosity_function()
        ),
        "density_map": lambda: maps.density_map(setup, posterior.subsample(200)),
        "colour_magnitude": lambda: colours.colour_magnitude(
            goodness, setup.model, posterior.subsample(400)
        ),
        "sky_residuals": lambda: maps.sky_residuals(goodness, setup.footprint),
        "map_residuals": lambda: maps.map_residuals(setup, posterior.mode),
        "motions": lambda: motions.motions_against_model(goodness),
        "velocities": lambda: motions.velocities_against_height(setup, posterior.subsample(400)),
    }
    with style.drawing(plots, title, posterior.label) as save:
        process_map(lambda name: save(makers[name](), folder / name), names, workers, threads=False)


def compare(
    posteriors: Mapping[str, Posterior], folder: Path, title: str | None, plots: PlotSettings
) -> None:
    """The ranking of a catalogue's models."""
    from vertrace.results.figures import density, style

    table = comparison_table(posteriors, title)
    table.write(folder / "model_comparison")
    with style.drawing(plots, title, table.label) as save:
        fits = {name: (own.setup, own.subsample(400)) for name, own in posteriors.items()}
        save(density.model_comparison(table.data, fits), folder / "model_comparison")


def remove_outdated(folder: Path, rivals: Collection[str]) -> None:
    """An earlier run's files that this one may not write again. A user's own files stay."""
    for suffix in ("csv", "md", "tex", "html", "pdf", "png"):
        for name in ("model_comparison", "details", *FURTHER_FIGURES):
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    (folder / STAR_DISTANCES).unlink(missing_ok=True)
    remove_other_rivals(folder, rivals)


def remove_measured_selection(folder: Path, source: str) -> None:
    """That of an earlier run, unless this one measures its own, or takes it as its `source`."""
    file = folder / _SELECTION
    if source != "catalogue" and file.resolve() != Path(source).resolve():
        with contextlib.suppress(InputError):
            if Selection.load(file).kind == "catalogue":
                file.unlink()


def remove_other_rivals(folder: Path, rivals: Collection[str]) -> None:
    """The fits under models/ that are no longer asked for."""
    for place in (folder / "models").glob("*/"):
        ours = (place / "posterior.nc").exists() or any(place.glob("checkpoint-*.h5"))
        if ours and place.name not in rivals:
            remove_checkpoints(place)
            for name in _OF_EVERY_FIT:
                (place / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):  # if it is not empty
                place.rmdir()
                place.parent.rmdir()
