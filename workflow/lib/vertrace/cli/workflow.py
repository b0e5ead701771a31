"""What the workflow will do, worked out and checked before any job starts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vertrace.config.sections import FitSettings
from vertrace.config.settings import Settings
from vertrace.errors import InputError, blaming
from vertrace.io.yaml_files import read_yaml
from vertrace.model.model import Model
from vertrace.paper.inputs import mock_inputs, suits_the_paper
from vertrace.paper.plan import GUMS_KEYS, MOCK_FITS, gums_fit
from vertrace.planning import loading
from vertrace.planning.plan import catalogue_fits, check_settings, fit_settings, require_file
from vertrace.studies.plan import flexible_model

_RESERVED = re.compile(r"full|sf|sf_parallax|(gums|gaia)_(north|south).*")
_STARS = {"full": "full", "sf": "selected", "sf_parallax": "observed"}


@dataclass(frozen=True)
class Catalogue:
    """A catalogue's files, and the settings as it sees them."""

    files: list[str]
    settings: Settings


@dataclass(frozen=True)
class PlannedFit:
    """A fit's settings, and the file of its stars."""

    settings: FitSettings
    stars: str


def workflow_settings(files: Sequence[Path], changes: Mapping[str, Any], origin: str) -> Settings:
    """The defaults under each of the files that exists, and then under `changes`."""
    settings = loading.defaults()
    for file in {file.resolve(): file for file in files if file.is_file()}.values():
        settings = loading.override(settings, read_yaml(file), str(file))
    settings = loading.override(settings, changes, origin)
    check_settings(settings, origin)
    with blaming(origin):
        require_file(settings.gums.source, "gums.source", ("standin", "archive"))
        require_file(settings.isochrones.source, "isochrones.source", ("embedded",))
        # Any other model can serve only catalogues, and the paper's first job says so.
        if suits_the_paper(model := Model.from_config(settings.model)):
            mock_inputs(model, settings.mock, settings.isochrones)
    return settings


def listed_catalogues(settings: Settings) -> dict[str, Catalogue]:
    """Those under `catalogues`, by the name of their folder."""
    catalogues: dict[str, Catalogue] = {}
    for title, entry in settings.catalogues.items():
        name, where = re.sub(r"[^A-Za-z0-9_-]+", "_", title).strip("_"), f"catalogues.{title}"
        taken = [*catalogues, *(["gaia_wide"] if settings.gaia.wide_fraction else [])]
        if not name or name in taken or _RESERVED.fullmatch(name):
            raise InputError(f"{where}: the folder name {name!r} is taken; rename it")
        files = [entry["files"]] if isinstance(entry["files"], str) else entry["files"]
        for file in files:
            if not Path(file).is_dir():
                require_file(file, f"{where}.files")
        own = loading.override(settings, {k: v for k, v in entry.items() if k != "files"}, where)
        own = own.replace(catalogue=own.catalogue.replace(label=own.catalogue.label or title))
        check_settings(own, where)
        catalogues[name] = Catalogue(files, own)
    return catalogues


def planned_fits(settings: Settings, catalogues: Mapping[str, Catalogue]) -> dict[str, PlannedFit]:
    """Every fit that a target can ask for, by name."""
    fits = []
    for kind in MOCK_FITS:
        selection = None if kind == "full" else settings.selection
        fit = fit_settings(settings, kind, "paper", selection=selection)
        fits.append(PlannedFit(fit, f"results/mock/{_STARS[kind]}.parquet"))
    flexible = settings.replace(model=flexible_model(settings))
    for cap, kind in GUMS_KEYS:
        name, stars = f"gums_{cap}_{kind}", f"results/gums/{cap}_{_STARS[kind]}.parquet"
        fits.append(PlannedFit(gums_fit(settings, name, cap, "paper"), stars))
        fits.append(PlannedFit(gums_fit(flexible, f"{name}_flexible", cap, "fast"), stars))
    for name, catalogue in catalogues.items():
        for fit in catalogue_fits(catalogue.settings, name).values():
            fits.append(PlannedFit(fit, f"results/fits/{name}/stars.parquet"))
    return {fit.settings.name: fit for fit in fits}


def settings_of_fit(settings: Settings, name: str) -> Settings:
    """The settings as the fit called `name` sees them."""
    catalogue = listed_catalogues(settings).get(name.split("/")[0])
    return catalogue.settings if catalogue else settings
