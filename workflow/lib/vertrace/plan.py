"""Turn the configuration into the settings of single fits, and check it before any work starts.

Settings are plain data, and hold only what their fit depends on, so that Snakemake can tell
which fits a change affects.
"""

import re
from pathlib import Path
from typing import Any

from vertrace import config as configuration
from vertrace.catalogue.columns import GAIA, with_mapping
from vertrace.catalogue.known_objects import with_known_objects
from vertrace.config import Config
from vertrace.errors import InputError, blaming
from vertrace.mock.inputs import mock_inputs
from vertrace.model.from_config import model_from_config
from vertrace.seeds import derive_seed
from vertrace.survey.footprint import Footprint
from vertrace.survey.sources import selection_table

NAMED_SELECTIONS = ("embedded", "published", "complete")
MOCK_FITS = ("full", "sf", "sf_parallax")
GUMS_FITS = ("sf", "sf_parallax")
MAIN_MODEL = "main"
CAPS = ("north", "south")
GUMS_KEYS = [(cap, fit) for cap in CAPS for fit in GUMS_FITS]

_RESERVED = re.compile(r"full|sf|sf_parallax|(gums|gaia)_(north|south).*")


def fit_settings(config: Config, name: str, sampler: str, **changes: Any) -> Config:
    """`sampler` is the one to use if the configuration leaves it open."""
    inference = config["inference"]
    sampler = sampler if inference["sampler"] == "auto" else inference["sampler"]
    return {
        "name": name,
        "seed": derive_seed(config["seed"], name),
        "config_seed": config["seed"],
        **{key: config[key] for key in ("model", "footprint", "selection", "likelihood")},
        "inference": {
            "sampler": sampler,
            "evidence_draws": inference["evidence_draws"],
            **inference[sampler],
        },
        "faint_cut_sigmas": None,
    } | changes


def gums_survey(config: Config, cap: str) -> Config:
    """Its subsample is part of the selection, so that weights count the whole simulation."""
    gums, selection = config["gums"], config["selection"]
    return {
        "footprint": {"caps": cap, "b_min": gums["b_min"], "cones": [], "masks": []},
        "selection": selection
        | {"g_max": min(selection["g_max"], gums["g_max"]), "fraction": gums["fraction"]},
    }


def systematics_settings(config: Config) -> Config:
    """One cap, because the Sun's height would nearly cancel between the two."""
    sizes = {k: v for k, v in config["systematics"].items() if k not in ("n_mocks", "batch_size")}
    return {
        "seed": config["seed"],
        "footprint": {"caps": "north", "b_min": 80, "cones": [], "masks": []},
        "selection": config["selection"],
        "sizes": sizes,
    }


def overridden_model(config: Config, changes: Config, origin: str) -> Config:
    model = configuration.override(config, {"model": changes}, origin)["model"]
    with blaming(origin):
        model_from_config(model)
    return model


def flexible_model(config: Config) -> Config:
    """That of `halo_bias`. A component that `model` lacks, or has made flexible, stays so."""
    changes, present = config["halo_bias"]["flexible"], config["model"]["components"]

    def applies(name: str, change: Config | None) -> bool:
        if not present.get(name):
            return "profile" in (change or {})
        return present[name].get("luminosity", {}).get("type") != "flexible"

    kept = {k: v for k, v in changes.get("components", {}).items() if applies(k, v)}
    return overridden_model(config, changes | {"components": kept}, "halo_bias.flexible")


def catalogue_fits(config: Config, name: str) -> dict[str, Config]:
    """The main fit of a catalogue under the key "", and each rival model under its name."""
    catalogue = config["catalogue"]
    shared = {
        "footprint": with_known_objects(config["footprint"], catalogue["mask_known_objects"]),
        "faint_cut_sigmas": catalogue["faint_cut_sigmas"],
        # Not from its name, so that the workflow and the command line give the same chain.
        "seed": derive_seed(config["seed"], "catalogue"),
    }
    fits = {"": fit_settings(config, name, "fast", **shared)}
    for rival, changes in config["compare"].items():
        model = overridden_model(config, changes, f"compare.{rival}")
        if model == config["model"]:
            raise InputError(f"compare.{rival} is the same as model; change or remove it")
        if rival == MAIN_MODEL:
            raise InputError(f"compare.{rival}: tables give that name to model; choose another")
        fits[rival] = fit_settings(config, f"{name}/models/{rival}", "fast", **shared, model=model)
    return fits


def listed_catalogues(config: Config) -> dict[str, tuple[list[str], Config]]:
    """By folder name: each catalogue's files, and the configuration that it sees."""
    catalogues = {}
    for title, entry in config["catalogues"].items():
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", title).strip("_")
        if not name or name in catalogues or _RESERVED.fullmatch(name):
            raise InputError(f"catalogues.{title}: the folder name {name!r} is taken; rename it")
        files = [entry["files"]] if isinstance(entry["files"], str) else entry["files"]
        for file in files:
            require_file(file, f"catalogues.{title}.files")
        changes = {key: value for key, value in entry.items() if key != "files"}
        own = configuration.override(config, changes, f"catalogues.{title}")
        own["catalogue"]["label"] = own["catalogue"]["label"] or title
        check_fit(own, f"catalogues.{title}")
        catalogues[name] = files, own
    return catalogues


def gaia_config(config: Config, cap: str) -> Config:
    gaia = config["gaia"]
    changes: Config = {
        "footprint": {"caps": cap, "b_min": gaia["b_min"], "cones": []},
        "catalogue": {"label": f"{gaia['release']}, {cap} cap", "columns": {}},
        "selection": {"fraction": 1},
    }
    if gaia["halo_z_max"] and config["model"]["components"].get("halo"):
        changes["model"] = {"components": {"halo": {"profile": {"z_max": gaia["halo_z_max"]}}}}
    return configuration.override(config, changes, "gaia")


def require_file(path: str, key: str, names: tuple[str, ...] = ()) -> None:
    if path not in names and not Path(path).is_file():
        instead = f", or use {', '.join(names)}" if names else ""
        raise InputError(f"{path}: no such file; correct {key}{instead}")


def check_fit(config: Config, origin: str) -> None:
    """What the schema cannot see."""
    selection = config["selection"]
    with blaming(origin):
        model_from_config(config["model"])
        _ = Footprint.from_config(config["footprint"]).rule
        with_mapping(GAIA, config["catalogue"]["columns"])
        require_file(selection["source"], "selection.source", NAMED_SELECTIONS)
        if selection["g_min"] >= selection["g_max"]:
            raise InputError("selection.g_min must be below selection.g_max")
        if selection["source"] != "published":
            selection_table(selection["source"]).configured(selection)
        if config["compare"] and not config["inference"]["evidence_draws"]:
            raise InputError("compare ranks models by evidence; raise inference.evidence_draws")
        named = {"thin", "thick", "halo", "other"}.union(
            *(fit["model"]["components"] for fit in catalogue_fits(config, "").values())
        )
        for name in config["catalogue"]["mass_per_star"].keys() - named:
            raise InputError(f"catalogue.mass_per_star.{name} is no component; correct it")


def check_workflow(config: Config, origin: str) -> None:
    check_fit(config, origin)
    with blaming(origin):
        require_file(config["gums"]["source"], "gums.source", ("standin", "archive"))
        require_file(config["isochrones"]["source"], "isochrones.source", ("embedded",))
        mock_inputs(model_from_config(config["model"]), config["mock"], config["isochrones"])


def batches(total: int, size: int) -> list[list[int]]:
    return [list(range(start, min(start + size, total))) for start in range(0, total, size)]
