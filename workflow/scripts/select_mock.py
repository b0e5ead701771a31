from typing import Any

from vertrace._util.seeds import random_stream
from vertrace.cli.jobs import job
from vertrace.config.sections import SelectionSettings
from vertrace.mock.sample import select
from vertrace.stars import Stars
from vertrace.survey.selection import Selection

snakemake: Any

with job(snakemake.log[0]):
    limits = SelectionSettings(**snakemake.params.selection)
    selection = Selection.load(snakemake.input.selection).configured(limits)
    rng = random_stream(snakemake.params.seed, "select", "mock")
    select(Stars.load(snakemake.input.stars), selection, rng).save(snakemake.output.stars)
