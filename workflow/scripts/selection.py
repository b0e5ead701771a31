from typing import Any

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.survey.sources import load_selection

snakemake: Any

with job(snakemake.log[0]):
    published = [storage.read_json(file) for file in snakemake.input.published]
    load_selection(snakemake.params.settings["source"], *published).save(snakemake.output.stored)
