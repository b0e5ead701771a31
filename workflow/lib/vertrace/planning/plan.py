"""From the settings to those of single fits, with the checks that come before any work."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vertrace._util.seeds import derive_seed
from vertrace.catalogue.columns import GAIA, with_mapping
from vertrace.catalogue.known_objects import with_known_objects
from vertrace.catalogue.prepare import ModelLimits
from vertrace.config.sections import FitSettings, ModelSettings
from vertrace.config.settings import ModelChanges, Settings
from vertrace.errors import InputError, blaming
from vertrace.model.model import Model
from vertrace.planning.loading import override
from vertrace.survey.dust import NAMED_DUST, as_dust, description_of
from vertrace.survey.footprint import Footprint
from vertrace.survey.sources import NAMED_SELECTIONS, load_selection

MAIN_MODEL = "main"


def fit_settings(settings: Settings, name: str, sampler: str, **changes: Any) -> FitSettings:
    """Those of the fit called `name`. `sampler` is used if the settings leave it open."""
    inference = settings.inference
    return FitSettings(
        name=name,
        seed=derive_seed(settings.seed, name),
        config_seed=settings.seed,
        model=settings.model,
        footprint=settings.footprint,
        selection=settings.selection,
        likelihood=settings.likelihood,
        inference=inference.replace(sampler=sampler) if inference.sampler == "auto" else inference,
    ).replace(**changes)


def overridden_model(settings: Settings, changes: ModelChanges, origin: str) -> ModelSettings:
    """`model` with the changes, which `origin` names if the result is no model."""
    model = override(settings, {"model": changes}, origin).model
    with blaming(origin):
        Model.from_config(model)
    return model


def catalogue_fits(settings: Settings, name: str) -> dict[str, FitSettings]:
    """A catalogue's own fit under `MAIN_MODEL`, and each rival's under its name."""
    main = fit_settings(
        settings,
        name,
        "fast",
        footprint=with_known_objects(settings.footprint, settings.catalogue.mask_known_objects),
        faint_cut_sigmas=settings.catalogue.faint_cut_sigmas,
        dust=settings.dust,
        counts=(counts := {title: own for title, own in settings.counts.items() if own}),
        model=_for_counts(settings.model, counts),
        # Not from its name, so that the workflow and the command line give the same chain.
        seed=derive_seed(settings.seed, "catalogue"),
    )
    fits = {MAIN_MODEL: main}
    for rival, changes in settings.compare.items():
        model = overridden_model(settings, changes, f"compare.{rival}")
        if model == settings.model:
            raise InputError(f"compare.{rival} is the same as model; change or remove it")
        ours, theirs = (set(Model.from_config(m).trait_columns) for m in (settings.model, model))
        for key in ours ^ theirs:
            raise InputError(
                f"compare.{rival}: only one of it and model has {key}, so their evidences are of "
                f"different data; give {key} to both, or to neither"
            )
        if rival == MAIN_MODEL:
            raise InputError(f"compare.{rival}: tables give that name to model; choose another")
        fits[rival] = main.replace(name=f"{name}/models/{rival}", model=_for_counts(model, counts))
    return fits


def _for_counts(model: ModelSettings, counts: Mapping[str, Any]) -> ModelSettings:
    """It has a lumpiness if there are maps to measure that, and only then."""
    return model.model_copy(update={"lumpiness": (model.lumpiness or {}) if counts else None})


def model_limits(fit: FitSettings) -> ModelLimits:
    """Those of one fit's model and dust."""
    model = Model.from_config(fit.model)
    dust = "" if fit.dust.source == "none" else description_of(fit.dust)
    return ModelLimits(float(model.edges[-1]), dust, not model.vertical, model.measured_traits)


def is_plane_parallel(fit: FitSettings) -> bool:
    """Whether a fit is of the paper's kind."""
    return Model.from_config(fit.model).plane_parallel and fit.dust.source == "none"


def require_file(path: str, key: str, names: tuple[str, ...] = ()) -> None:
    """Refuse a `key` whose value is neither a file nor one of `names`."""
    if path not in names and not Path(path).is_file():
        instead = f", or use {', '.join(names)}" if names else ""
        raise InputError(f"{path}: no such file; correct {key}{instead}")


def check_settings(settings: Settings, origin: str) -> None:
    """Find the mistakes that no single key shows."""
    selection = settings.selection
    with blaming(origin):
        cut_in_colour = (selection.bp_rp_min, selection.bp_rp_max) != (None, None)
        Model.from_config(settings.model).check_colours(cut_in_colour)
        _ = Footprint.from_config(settings.footprint).rule
        with_mapping(GAIA, settings.catalogue.columns)
        require_file(selection.source, "selection.source", NAMED_SELECTIONS)
        require_file(settings.dust.source, "dust.source", NAMED_DUST)
        as_dust(settings.dust)
        for name, counts in settings.counts.items():
            if counts and not Path(counts.file).is_dir():
                require_file(counts.file, f"counts.{name}.file")
        if selection.g_min >= selection.g_max:
            raise InputError("selection.g_min must be below selection.g_max")
        if selection.source != "published":
            load_selection(selection.source).configured(selection)
        if settings.compare and not settings.inference.evidence_draws:
            raise InputError("compare ranks models by evidence; raise inference.evidence_draws")
        named = {"thin", "thick", "halo", "other"}.union(
            *(fit.model.components for fit in catalogue_fits(settings, "").values())
        )
        for name in settings.catalogue.mass_per_star.keys() - named:
            raise InputError(f"catalogue.mass_per_star.{name} is no component; correct it")
