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

from vertrace.cli.workflow import Catalogue, listed_catalogues, planned_fits, workflow_settings
from vertrace.planning.plan import fit_settings, is_plane_parallel, model_limits
from vertrace.errors import InputError
from vertrace.io.yaml_files import reread
from vertrace.model.model import Model
from vertrace.model.from_config import profile_files
from vertrace.paper.plan import CAPS, GAIA_COUNTS, GUMS_KEYS, MOCK_FITS, gaia_settings
from vertrace.studies.plan import MILKY_WAY_FILES, split_mocks
from vertrace.survey.dust import NAMED_DUST
from vertrace.survey.sources import NAMED_SELECTIONS

IS_MODULE = Path(workflow.basedir).resolve() != _library.parents[1]
ENVIRONMENT = "../../envs/environment.yaml"


def selection_file(source):
    if source not in NAMED_SELECTIONS:
        source = f"file_{hashlib.sha256(source.encode()).hexdigest()[:8]}"
    return f"results/survey/selection_{source}.h5"


try:
    # The library's defaults, the workflow's config.yaml, this folder's, --configfile and --config.
    _files = [_library.parents[1] / "config.yaml", *([] if IS_MODULE else [Path("config.yaml")])]
    _origin = ", ".join(map(str, workflow.configfiles)) or "config"
    settings = workflow_settings(_files, reread(config, workflow.configfiles), _origin)
    LISTED = listed_catalogues(settings)
    WIDE = ["wide"] if settings.gaia.wide_fraction else []
    CATALOGUES = LISTED | {
        f"gaia_{field}": Catalogue(
            [f"results/gaia/{field}.parquet"], gaia_settings(settings, field)
        )
        for field in [*CAPS, *WIDE]
    }
    FITS = planned_fits(settings, CATALOGUES)
    # Scripts read here what must not cause a rerun, such as time-outs.
    config.update(settings.plain())
except InputError as error:
    print(f"error: {error}", file=sys.stderr, flush=True)
    os._exit(2)  # Snakemake would add a traceback to any exception.

SELECTION = selection_file(settings.selection.source)
SELECTION_SOURCES = {
    selection_file(fit.settings.selection.source): fit.settings.selection.source
    for fit in FITS.values()
    if fit.settings.selection
}
MEASURED = [name for name, c in CATALOGUES.items() if c.settings.selection.source == "catalogue"]
GUMS_NAMES = [f"gums_{cap}_{kind}" for cap, kind in GUMS_KEYS]
GUMS_CATEGORY = "GUMS-like stand-in" if settings.gums.source == "standin" else "GUMS"
GAIA_NAMES = [f"gaia_{field}" for field in [*settings.gaia.caps, *WIDE]]
MOCK_MILLIONS = settings.mock.n_stars / 1e6
GUMS_AREA = ((90 - settings.gums.b_min) / 10) ** 2
MOCK_INPUTS = {
    "mock": settings.mock.plain(),
    "isochrones": settings.isochrones.plain() if settings.mock.inputs_from != "config" else {},
}
# Priorities. With all their inputs made first, the largest fits can start first. Figures come last,
# and fill the core that the last fit leaves idle.
FIRST, SECOND = 2, 1


wildcard_constraints:
    cap="|".join(CAPS),
    fit="|".join(map(re.escape, FITS)),
    catalogue="|".join(map(re.escape, CATALOGUES)),
    batch=r"\d+",
