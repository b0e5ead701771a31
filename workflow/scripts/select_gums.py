from typing import Any

from vertrace._util.seeds import random_stream
from vertrace.cli.jobs import job
from vertrace.config.settings import GumsSettings
from vertrace.paper.gums import gums_sample
from vertrace.results.table import write_csv
from vertrace.survey.selection import Selection

snakemake: Any

with job(snakemake.log[0]):
    cap, params = snakemake.wildcards.cap, snakemake.params
    limits = params.selection["g_min"], params.selection["g_max"]
    selection = Selection.load(snakemake.input.selection).limited(*limits)
    rng = random_stream(params.seed, "select", f"gums_{cap}")
    stars, cuts = gums_sample(
        [snakemake.input.rows], cap, GumsSettings(**params.gums), selection, rng
    )
    stars.save(snakemake.output.stars)
    write_csv(snakemake.output.cuts, cuts, stars.label)
