"""The steps from stars to results.

The command line and Python run them in a row, and the workflow as separate jobs. The samplers,
Matplotlib and the network are imported only by the steps that use them.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vertrace import __version__
from vertrace._util import units
from vertrace._util.progress import log
from vertrace._util.threads import single_threaded_blas
from vertrace.catalogue.count_maps import CountMap
from vertrace.catalogue.known_objects import NEWEST, with_known_objects
from vertrace.catalogue.prepare import ModelLimits, prepare
from vertrace.catalogue.prepared import Prepared
from vertrace.config.sections import (
    DEFAULT_SEED,
    CatalogueSettings,
    FitSettings,
    FootprintSettings,
    InferenceSettings,
)
from vertrace.config.settings import Settings
from vertrace.errors import Caveat, InputError
from vertrace.fitting.checkpoint import remove_checkpoints
from vertrace.io.readers.rows import Source
from vertrace.io.storage import PathLike, sole_use, spare_inputs
from vertrace.likelihood.likelihood import Likelihood
from vertrace.likelihood.maps import small_field_factor
from vertrace.model.luminosity import FaintStars
from vertrace.model.model import Model
from vertrace.planning import loading, plan, unused
from vertrace.results import folder as outputs
from vertrace.results.posterior import Posterior
from vertrace.results.real_sky import sources_in_real_sky
from vertrace.results.setup import Setup
from vertrace.stars import Stars
from vertrace.survey.footprint import Footprint
from vertrace.survey.selection import Selection
from vertrace.survey.sources import selection_of

Config = PathLike | Mapping[str, Any] | None

_DEFAULT = InferenceSettings()
_SAMPLERS = ("paper", "fast", "laplace")


def fit(
    like: Likelihood,
    seed: int = DEFAULT_SEED,
    *,
    sampler: str = "fast",
    evidence_draws: int = _DEFAULT.evidence_draws,
    checkpoints: PathLike | None = None,
    checkpoint_seconds: float = _DEFAULT.checkpoint_seconds,
    **settings: float,
) -> Posterior:
    """Find the posterior's mode, and sample the posterior.

    Parameters
    ----------
    like : Likelihood
        It is left as it was.
    seed : int, default 1
        The same seed gives the same chain.
    sampler : {"fast", "paper", "laplace"}
        "fast" runs until it has converged, and "paper" is that of the paper's section 5.2.
        "laplace" is a first look, from the Gaussian at the mode.
    evidence_draws : int, default 5000
        The draws for the evidence. 0 skips it.
    checkpoints : str or Path, optional
        A folder. With one, a fit that was stopped goes on, and ends with the same chain.
    checkpoint_seconds : float, default 20
        The time between checkpoints.
    **settings
        Any key of that sampler under `inference`, such as ``min_ess=5000``.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> fixed = vt.FourPiece(f_G=0.005, alpha_1=-0.11, alpha_2=-0.25)
    >>> disc, cap = vt.Model({"disc": vt.Component(vt.Exponential(), fixed)}), vt.Footprint.caps()
    >>> posterior = vt.fit(vt.Likelihood(disc, vt.simulate(disc, [1000, 0.3], cap), cap))
    >>> print(posterior.summary()["median"][1].round(1))
    0.3
    """
    from vertrace.fitting.sampling import sample

    if not isinstance(like, Likelihood):
        raise InputError("vt.fit takes a vt.Likelihood; for a table, use vt.fit_catalogue")
    if sampler not in _SAMPLERS:
        raise InputError(f"sampler is {sampler!r}; use one of {', '.join(_SAMPLERS)}")
    common = {"evidence_draws": evidence_draws, "checkpoint_seconds": checkpoint_seconds}
    changes = {"inference": {**common, "sampler": sampler, sampler: settings}}
    own = loading.override(loading.defaults(), changes, "vt.fit").inference
    seed = units.in_unit(seed, "", "seed")
    found = sample(like, own, seed, checkpoints)
    posterior = Posterior(list(like.model.names), **vars(found), setup=Setup.of(like))
    if like.counts:
        factor = small_field_factor(like.method.problem, like.counts, posterior.mode)
        posterior.setup.record["small_field_factor"] = factor
    return posterior


def fit_catalogue(
    files: Source | Sequence[Source],
    out: PathLike,
    config: Config = None,
    threads: int | None = None,
) -> Posterior:
    """Read, cut and fit a catalogue, and write its tables and figures, as `vertrace fit` does.

    Parameters
    ----------
    files : str, Path, astropy Table or DataFrame, or a list of them
        Rows with the Gaia archive's columns. Several are read as one.
    out : str or Path
        The folder for the results.
    config : str, Path or dict, optional
        Changes to the default settings, as a YAML file or as its content.
    threads : int, optional
        The default is all.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> config = {"footprint": {"caps": "north"}, "selection": {"fraction": 0.01}}
    >>> posterior = vt.fit_catalogue("north.csv", "north", config)  # doctest: +SKIP
    """
    return fit_with_settings(files, Path(out), load_settings(config), threads)


def fit_with_settings(
    files: Any,
    folder: Path,
    settings: Settings,
    threads: int | None,
    show: Callable[[str], object] = str,
    truth: Mapping[str, float] | None = None,
) -> Posterior:
    """`fit_catalogue`, once its settings are checked. `show` gets the summary when it is known."""
    with sole_use(folder):
        return _fit_into(folder, files, settings, threads, show, truth)


def _fit_into(
    folder: Path,
    files: Any,
    settings: Settings,
    threads: int | None,
    show: Callable[[str], object],
    truth: Mapping[str, float] | None,
) -> Posterior:
    selection, files = selection_of(settings), _listed(files)
    settings = _as_begun(files, folder, settings, selection)
    fits = plan.catalogue_fits(settings, "catalogue")
    prepared = _prepare(files, folder, settings, selection)
    places = {name: folder / "models" / name for name in fits} | {plan.MAIN_MODEL: folder}

    # An earlier result in the folder stays whole until the new fit has succeeded.
    posteriors = {}
    for name, own in fits.items():
        if name != plan.MAIN_MODEL:
            log.info("The rival model %s", name)
        like = likelihood_of(
            own,
            prepared.stars,
            prepared.selection or selection,
            threads,
            prepared.faint_stars,
            prepared.counts,
        )
        posteriors[name] = _finished(own, like, places[name], settings) or run_fit(
            own, like, places[name], settings
        )
        if name == plan.MAIN_MODEL:
            outputs.remove_outdated(folder, fits)
            outputs.remove_measured_selection(folder, settings.selection.source)
            outputs.write_prepared(prepared, folder)
            show(outputs.describe(posteriors[name], prepared, folder, settings.catalogue, truth))
            figures = [*outputs.FIGURES, *outputs.further_figures(like.model, like.plane_parallel)]
            title = settings.catalogue.label
            outputs.draw(posteriors[name], folder, figures, title, settings.plots, like.threads)
    if len(fits) > 1:
        outputs.compare(posteriors, folder, settings.catalogue.label, settings.plots)
    for name, posterior in posteriors.items():
        remove_checkpoints(places[name], posterior.provenance["checkpoint"])
    return posteriors[plan.MAIN_MODEL]


def check_catalogue(files: Sequence[Source], out: PathLike | None, config: Config) -> Prepared:
    """Read and cut a catalogue without fitting it, and write what remains to `out`, if given."""
    settings, folder = load_settings(config), None if out is None else Path(out)
    if folder and (folder / "posterior.nc").exists():
        raise InputError(
            f"{folder}: it holds a fit, whose stars would be lost; choose another folder"
        )
    with sole_use(folder):
        prepared = _prepare(_listed(files), folder, settings, selection_of(settings))
        if folder:
            outputs.remove_measured_selection(folder, settings.selection.source)
            outputs.write_prepared(prepared, folder)
    return prepared


def read_stars(files: Source | Sequence[Source], config: Config = None) -> Stars:
    """Read and cut a catalogue as a fit would, without fitting it.

    It logs how many rows each cut removed, and any warnings.

    Parameters
    ----------
    files : str, Path, astropy Table or DataFrame, or a list of them
        Rows with the Gaia archive's columns. Several are read as one.
    config : str, Path or dict, optional
        Changes to the default settings, as a YAML file or as its content. The default footprint is
        |b| > 80°, so give your own.

    Returns
    -------
    Stars

    Examples
    --------
    >>> stars = vt.read_stars("north.csv", {"footprint": {"caps": "north"}})  # doctest: +SKIP
    """
    prepared = check_catalogue(_listed(files), None, config)
    if lost := [f"{step.removed:,} for {step.step}" for step in prepared.steps if step.removed]:
        log.warning("Rows removed: %s.", "; ".join(lost))
    return prepared.stars


def load_settings(config: Config) -> Settings:
    """The defaults under a user's changes, with all checked that can be before any work."""
    settings = loading.load(config)
    plan.check_settings(settings, "config" if isinstance(config, Mapping | None) else str(config))
    return settings


def prepare_catalogue(
    sources: Sequence[Source],
    catalogue: CatalogueSettings,
    footprint: FootprintSettings,
    selection: Selection,
    limits: ModelLimits,
) -> Prepared:
    """Read and cut. `selection` already has its limits."""
    field = Footprint.from_config(footprint)
    with single_threaded_blas():
        prepared = prepare(sources, catalogue, field, selection, limits, sources_in_real_sky)
    log.info("Kept %s of %s rows", f"{len(prepared.stars):,}", f"{prepared.steps[0].remaining:,}")
    for caveat in prepared.caveats:
        log.warning(caveat.message)
    return prepared


def likelihood_of(
    settings: FitSettings,
    stars: Stars,
    selection: Selection | None,
    threads: int | None = 1,
    faint_stars: FaintStars | None = None,
    counts: Sequence[CountMap] | None = None,
) -> Likelihood:
    """That of one fit. `selection` is as its source gives it. By default, it reads the `counts`."""
    return Likelihood(
        Model.from_config(settings.model).with_faint_stars(faint_stars),
        stars,
        Footprint.from_config(settings.footprint),
        selection.configured(settings.selection) if selection and settings.selection else None,
        dust=settings.dust,
        counts=maps_of(settings) if counts is None else counts,
        **dict(settings.likelihood),
        faint_cut_sigmas=settings.faint_cut_sigmas,
        threads=threads,
    )


def maps_of(settings: FitSettings) -> list[CountMap]:
    """Read its maps of counts, and log their warnings."""
    maps = [
        CountMap.from_config(name, own, sources_in_real_sky)
        for name, own in settings.counts.items()
    ]
    for caveat in (caveat for own in maps for caveat in own.caveats):
        log.warning(caveat.message)
    return maps


def run_fit(
    own: FitSettings,
    like: Likelihood,
    folder: Path,
    settings: Settings,
    stars_file: PathLike | None = None,
) -> Posterior:
    """Fit, with checkpoints in `folder`, and store the result there.

    `settings` gives only what does not change the chain.
    """
    log.info("Fitting %s stars with the %s sampler", f"{len(like.stars):,}", own.inference.sampler)
    posterior = fit(
        like,
        own.seed,
        **own.plain()["inference"],
        checkpoints=folder,
        checkpoint_seconds=settings.inference.checkpoint_seconds,
    )
    origin = like.selection.origin if like.selection else "none: the sample is complete"
    posterior.provenance.update(config=own.plain(), selection=origin)
    posterior.setup.record["mass_per_star"] = settings.catalogue.mass_per_star
    if stars_file:
        posterior.setup.record["stars_file"] = str(Path(stars_file).absolute())
    outputs.write_fit(posterior, folder)
    return posterior


def _finished(
    own: FitSettings, like: Likelihood, folder: Path, settings: Settings
) -> Posterior | None:
    """The posterior that a stopped run, whose checkpoint is still there, stored for this fit."""
    with contextlib.suppress(InputError):
        if any(folder.glob("checkpoint-*.h5")):
            stored = Posterior.load(folder / "posterior.nc", like)
            made = stored.provenance
            same = (made["fingerprint"], made.get("config")) == (like.fingerprint(), own.plain())
            current = made["versions"]["vertrace"] == __version__ and "checkpoint" in made
            if same and current and (folder / made["checkpoint"]).exists():
                log.info("This fit had finished: using %s", folder / "posterior.nc")
                stored.setup.record["mass_per_star"] = settings.catalogue.mass_per_star
                outputs.write_fit(stored, folder)
                return stored
    return None


def _as_begun(
    sources: list[Source], folder: Path, settings: Settings, selection: Selection
) -> Settings:
    """A stopped fit that was begun without the newest masks goes on without them."""
    if not any(folder.glob("checkpoint-*.h5")):
        return settings
    from vertrace.fitting.sampling import was_begun

    masking = settings.footprint, settings.catalogue.mask_known_objects
    if (field := with_known_objects(*masking, without=NEWEST)) == with_known_objects(*masking):
        return settings
    catalogue = settings.catalogue.replace(mask_known_objects=False)
    then = settings.replace(footprint=field, catalogue=catalogue)
    main = plan.catalogue_fits(then, "catalogue")[plan.MAIN_MODEL]
    survey = Footprint.from_config(field), selection.configured(settings.selection)
    found = prepare(sources, catalogue, *survey, plan.model_limits(main), real_sky=None)
    like = likelihood_of(main, found.stars, found.selection or selection, 1, found.faint_stars)
    if not was_begun(like, main.inference, main.seed, folder):
        return settings
    log.warning("This fit goes on as it was begun, without masks on %s.", ", ".join(NEWEST))
    return then


def _listed(files: Any) -> list[Source]:
    single = isinstance(files, str | Mapping) or hasattr(files, "columns")
    sources = list(files) if isinstance(files, Iterable) and not single else [files]
    if not sources:
        raise InputError("the list of catalogues is empty; give at least one")
    return sources


def _prepare(
    sources: list[Source], folder: Path | None, settings: Settings, selection: Selection
) -> Prepared:
    if folder:
        spare_inputs(
            [
                *sources,
                settings.selection.source,
                *(own.file for own in settings.counts.values() if own),
            ],
            folder,
            outputs.TABLES,
        )
    main = plan.catalogue_fits(settings, "catalogue")[plan.MAIN_MODEL]
    limited = selection.configured(settings.selection)
    prepared = prepare_catalogue(
        sources, settings.catalogue, main.footprint, limited, plan.model_limits(main)
    )
    caveats = unused.in_a_fit(settings)
    if settings.compare and settings.inference.sampler == "laplace":
        message = (
            "A first look can seldom measure the evidence, so compare may rank the models by "
            "Δ ln L and χ² alone. For their probabilities, set inference.sampler to fast."
        )
        caveats.append(Caveat("compare_first_look", message))
    for caveat in caveats:
        log.warning(caveat.message)
    return replace(prepared, caveats=[*prepared.caveats, *caveats], counts=maps_of(main))
