from typing import Any

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.survey.published import published_spread
from vertrace.survey.spread import Spread

snakemake: Any

with job(snakemake.log[0]):
    published = [storage.read_json(file) for file in snakemake.input.published]
    (published_spread(*published) if published else Spread.embedded()).save(snakemake.output.stored)
