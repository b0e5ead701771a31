from typing import Any

from vertrace.cli.jobs import job
from vertrace.errors import InputError
from vertrace.io import storage
from vertrace.survey.sources import load_selection

snakemake: Any

with job(snakemake.log[0]):
    if snakemake.params.settings["source"] == "catalogue":
        raise InputError(
            "selection.source is catalogue, but the paper and the studies have no rows to measure "
            "it from; set it under one of `catalogues`, or run the target catalogues"
        )
    published = [storage.read_json(file) for file in snakemake.input.published]
    load_selection(snakemake.params.settings["source"], *published).save(snakemake.output.stored)
