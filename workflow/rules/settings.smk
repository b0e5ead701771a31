# Reads and checks the configuration, and plans every fit.
import hashlib
import os
import re
import sys
from pathlib import Path

# In a checkout the library need not be installed, which is what lets a conda environment hold
# only its requirements.
_library = Path(str(workflow.current_basedir)).resolve().parent / "lib"
if _library.is_dir():
    sys.path.insert(0, str(_library))
    _search = filter(None, [str(_library), os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(_search))

import vertrace.config
from vertrace import plan
from vertrace.errors import InputError
from vertrace.model.from_config import model_from_config, profile_files
from vertrace.plan import CAPS, GUMS_FITS, MOCK_FITS

IS_MODULE = Path(workflow.basedir).resolve() != _library.parents[1]
ENVIRONMENT = "../../envs/environment.yaml"


def selection_file(source):
    if source not in plan.NAMED_SELECTIONS:
        source = f"file_{hashlib.sha256(source.encode()).hexdigest()[:8]}"
    return f"results/survey/selection_{source}.h5"


def planned_fits():
    """By name: each fit's settings and its stars."""
    stars = {"full": "full", "sf": "selected", "sf_parallax": "observed"}
    fits = {}
    for kind in MOCK_FITS:
        complete = {"selection": None} if kind == "full" else {}
        fits[kind] = (
            plan.fit_settings(settings, kind, "paper", **complete),
            f"results/mock/{stars[kind]}.parquet",
        )
    flexible = plan.flexible_model(settings)
    for cap in CAPS:
        for kind in GUMS_FITS:
            name, survey = f"gums_{cap}_{kind}", plan.gums_survey(settings, cap)
            file = f"results/gums/{cap}_{stars[kind]}.parquet"
            fits[name] = plan.fit_settings(settings, name, "paper", **survey), file
            name = f"{name}_flexible"
            fits[name] = plan.fit_settings(settings, name, "fast", **survey, model=flexible), file
    for name, (_, own) in CATALOGUES.items():
        for fit in plan.catalogue_fits(own, name).values():
            fits[fit["name"]] = fit, f"results/fits/{name}/stars.parquet"
    return fits


try:
    # The shipped config.yaml, then this folder's, then --configfile and --config.
    _local = Path("config.yaml")
    settings = vertrace.config.load(_local if _local.is_file() and not IS_MODULE else None)
    _origin = ", ".join(map(str, workflow.configfiles)) or "config"
    settings = vertrace.config.override(settings, config, _origin)
    plan.check_workflow(settings, _origin)
    LISTED = plan.listed_catalogues(settings)
    CATALOGUES = LISTED | {
        f"gaia_{cap}": ([f"results/gaia/{cap}.parquet"], plan.gaia_config(settings, cap))
        for cap in CAPS
    }
    FITS = planned_fits()
    # Scripts read here what must not cause a rerun, such as time-outs.
    config.update(settings)
except InputError as error:
    print(f"error: {error}", file=sys.stderr, flush=True)
    os._exit(2)  # Snakemake would add a traceback to any exception.

SELECTION = selection_file(settings["selection"]["source"])
SELECTION_SOURCES = {
    selection_file(fit["selection"]["source"]): fit["selection"]["source"]
    for fit, _ in FITS.values()
    if fit["selection"]
}
GUMS_NAMES = [f"gums_{cap}_{kind}" for cap, kind in plan.GUMS_KEYS]
GUMS_CATEGORY = "GUMS-like stand-in" if settings["gums"]["source"] == "standin" else "GUMS"
GAIA_NAMES = [f"gaia_{cap}" for cap in settings["gaia"]["caps"]]
MOCK_MILLIONS = settings["mock"]["n_stars"] / 1e6
GUMS_AREA = ((90 - settings["gums"]["b_min"]) / 10) ** 2
MOCK_INPUTS = {
    "mock": settings["mock"],
    "isochrones": settings["isochrones"] if settings["mock"]["inputs_from"] != "config" else {},
}


wildcard_constraints:
    cap="|".join(CAPS),
    fit="|".join(map(re.escape, FITS)),
    catalogue="|".join(map(re.escape, CATALOGUES)),
    batch=r"\d+",
