"""The steps from stars to results. The command line runs them in a row, and the workflow as
separate jobs. Matplotlib and the network are imported only by the steps that use them.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from vertrace import config as configuration
from vertrace import plan, storage
from vertrace.catalogue.prepare import Prepared, prepare
from vertrace.config import Config
from vertrace.errors import InputError
from vertrace.fitting import FitResult, likelihood_of, survey_of
from vertrace.inference.checkpoint import remove_checkpoints
from vertrace.inference.fit import fit
from vertrace.inference.goodness import check_fit
from vertrace.inference.posterior import Posterior
from vertrace.likelihood.likelihood import Likelihood
from vertrace.parallel import single_threaded_blas
from vertrace.progress import log
from vertrace.storage import PathLike
from vertrace.survey.selection import Selection
from vertrace.survey.sources import selection_table
from vertrace.tables import densities
from vertrace.tables.comparison import comparison_table
from vertrace.tables.fit_summary import diagnostics_text, summary_text
from vertrace.tables.writing import write_csv


def fit_catalogue(
    files: PathLike | Sequence[PathLike],
    out: PathLike,
    config: PathLike | Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> Posterior:
    """Read, cut and fit a catalogue, and write all results to the folder `out`."""
    files = [files] if isinstance(files, str | os.PathLike) else files
    folder, settings = Path(out), configuration.load(config)
    plan.check_fit(settings, "config" if isinstance(config, Mapping | None) else str(config))
    for file in files:
        if Path(file).resolve() == (folder / "stars.parquet").resolve():
            raise InputError(f"{file}: the results would overwrite it; choose another folder")
    rivals = plan.catalogue_fits(settings, "catalogue")
    main = rivals.pop("")
    table = _selection_table(settings)
    prepared = prepare_catalogue(files, settings["catalogue"], main, table)

    def run(fit_settings: Config, place: Path) -> Posterior:
        like = likelihood_of(fit_settings, prepared.stars, table, threads)
        return run_fit(fit_settings, like, place, settings["inference"]["checkpoint_seconds"])

    # An earlier result in the folder stays whole until the new fit has succeeded.
    posterior = run(main, folder)
    for outdated in folder.glob("model_comparison.*"):
        outdated.unlink()
    save_prepared(prepared, folder)
    describe(
        FitResult(posterior, prepared.stars, table),
        folder,
        settings["catalogue"],
        settings["plots"],
    )
    if rivals:
        fitted = {}
        for name, rival in rivals.items():
            log.info("The rival model %s", name)
            fitted[name] = run(rival, folder / "models" / name)
        compare(posterior, fitted, folder, settings["catalogue"]["label"], settings["plots"])
    return posterior


def _selection_table(settings: Config) -> Selection:
    source = settings["selection"]["source"]
    if source != "published":
        return selection_table(source)
    from vertrace.remote.dataverse import fetch_published

    return selection_table(source, fetch_published("selection", settings["downloads"]))


def prepare_catalogue(
    files: Sequence[PathLike], catalogue: Config, survey: Config, table: Selection
) -> Prepared:
    with single_threaded_blas():
        prepared = prepare(files, catalogue, *survey_of(survey, table))
    read = prepared.cuts["remaining"][0]
    log.info("Kept %s of %s rows", f"{len(prepared.stars):,}", f"{read:,}")
    for warning in prepared.warnings:
        log.warning(warning)
    return prepared


def save_prepared(prepared: Prepared, folder: Path) -> None:
    prepared.stars.save(folder / "stars.parquet")
    write_csv(folder / "cuts.csv", prepared.cuts, prepared.stars.label)
    storage.write_text(folder / "warnings.txt", "".join(f"{w}\n" for w in prepared.warnings))


def run_fit(
    settings: Config, like: Likelihood, folder: PathLike, checkpoint_seconds: float
) -> Posterior:
    """Fit, with checkpoints in `folder`, and store the result there."""
    log.info(
        "Fitting %s stars with the %s sampler",
        f"{len(like.stars):,}",
        settings["inference"]["sampler"],
    )
    posterior = fit(
        like,
        settings["seed"],
        **settings["inference"],
        checkpoints=folder,
        checkpoint_seconds=checkpoint_seconds,
    )
    origin = like.selection.origin if like.selection else "none: the sample is complete"
    posterior.provenance.update(config=settings, selection=origin)
    folder = Path(folder)
    posterior.save(folder / "posterior.nc")
    storage.write_text(folder / "diagnostics.txt", diagnostics_text(posterior))
    write_csv(folder / "summary.csv", posterior.summary(), posterior.label)
    remove_checkpoints(folder)
    return posterior


def describe(result: FitResult, folder: Path, catalogue: Config, plots: Config) -> None:
    """Derived quantities, checks of the fit, figures and the readable summary."""
    from vertrace.figures import catalogue as figures
    from vertrace.figures.corner import natural_corner
    from vertrace.figures.style import drawing

    label = result.posterior.label
    with single_threaded_blas():
        goodness = check_fit(result.like, result.mode)
    derived = densities.local_densities(result, catalogue["mass_per_star"])
    profile = densities.density_profile(result, catalogue["mass_per_star"])
    densities.results_table(result, derived, catalogue["label"]).write(folder / "results")
    write_csv(folder / "derived.csv", derived, label)
    write_csv(folder / "density_profile.csv", profile, label)
    write_csv(folder / "goodness_of_fit.csv", goodness.table(), label)
    with drawing(plots, catalogue["label"], label) as save:
        save(natural_corner(result), folder / "corner")
        save(figures.data_against_model(goodness, result.model), folder / "data_vs_model")
        save(figures.goodness_of_fit(goodness), folder / "goodness_of_fit")
        save(figures.density_profile(result), folder / "density_profile")
    cuts = pd.read_csv(folder / "cuts.csv", keep_default_na=False)
    warnings = (folder / "warnings.txt").read_text(encoding="utf-8").splitlines()
    text = summary_text(
        result.posterior, catalogue["label"], cuts, derived, goodness.table(), warnings
    )
    storage.write_text(folder / "summary.txt", text)


def compare(
    main: Posterior, rivals: Mapping[str, Posterior], folder: Path, title: str | None, plots: Config
) -> None:
    from vertrace.figures.catalogue import model_comparison
    from vertrace.figures.style import drawing

    posteriors = {plan.MAIN_MODEL: main, **rivals}
    table = comparison_table(posteriors, title)
    table.write(folder / "model_comparison")
    with drawing(plots, title, main.label) as save:
        fits = {name: FitResult(posterior) for name, posterior in posteriors.items()}
        save(model_comparison(table.data, fits), folder / "model_comparison")
