from typing import Any

from vertrace._util.seeds import random_stream
from vertrace.cli.jobs import job
from vertrace.mock.sample import observe
from vertrace.stars import Stars
from vertrace.survey.spread import Spread

snakemake: Any

with job(snakemake.log[0]):
    stars, spread = Stars.load(snakemake.input.stars), Spread.load(snakemake.input.spread)
    rng = random_stream(snakemake.params.seed, "observe", snakemake.params.name)
    observe(stars, spread, rng).save(snakemake.output.stars)
