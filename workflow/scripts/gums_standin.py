from typing import Any

from vertrace._util.seeds import random_stream
from vertrace.cli.jobs import job
from vertrace.paper.standin import write_standin

snakemake: Any

with job(snakemake.log[0]):
    cap = snakemake.wildcards.cap
    rng = random_stream(snakemake.params.seed, "standin", cap)
    write_standin(cap, snakemake.params.b_min, rng, snakemake.output.rows)
