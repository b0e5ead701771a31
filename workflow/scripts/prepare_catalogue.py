from pathlib import Path
from typing import Any

from vertrace.catalogue.prepare import ModelLimits
from vertrace.cli.jobs import job
from vertrace.config.sections import CatalogueSettings, FootprintSettings, SelectionSettings
from vertrace.pipeline import prepare_catalogue
from vertrace.results.folder import write_prepared
from vertrace.survey.selection import Selection
from vertrace.survey.sources import load_selection

snakemake: Any

with job(snakemake.log[0]):
    given = snakemake.params.settings
    wanted, stored = SelectionSettings(**given["selection"]), snakemake.input.selection
    selection = Selection.load(stored) if stored else load_selection(wanted.source)
    prepared = prepare_catalogue(
        given["files"] or snakemake.input.files,  # by the names that the user knows
        CatalogueSettings(**given["catalogue"]),
        FootprintSettings(**given["footprint"]),
        selection.configured(wanted),
        ModelLimits(*given["limits"]),
    )
    write_prepared(prepared, Path(snakemake.output.stars).parent)
