from pathlib import Path
from typing import Any

from vertrace.catalogue.prepare import ModelLimits
from vertrace.cli.jobs import job
from vertrace.config.sections import CatalogueSettings, FootprintSettings, SelectionSettings
from vertrace.pipeline import prepare_catalogue
from vertrace.results.folder import write_prepared
from vertrace.survey.selection import Selection

snakemake: Any

with job(snakemake.log[0]):
    given = snakemake.params.settings
    prepared = prepare_catalogue(
        given["files"] or snakemake.input.files,  # by the names that the user knows
        CatalogueSettings(**given["catalogue"]),
        FootprintSettings(**given["footprint"]),
        Selection.load(snakemake.input.selection).configured(
            SelectionSettings(**given["selection"])
        ),
        ModelLimits(*given["limits"]),
    )
    write_prepared(prepared, Path(snakemake.output.stars).parent)
