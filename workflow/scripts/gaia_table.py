from typing import Any

from vertrace.catalogue.prepared import Prepared
from vertrace.cli.jobs import job
from vertrace.paper.gaia import gaia_table
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    files, fields = snakemake.input, snakemake.params.fields
    gaia_table(
        dict(zip(fields, map(Posterior.load, files.posteriors), strict=True)),
        Prepared.load(files.stars[0]).steps,
        snakemake.params.release,
    ).write(snakemake.output.gaia_parameters_table)
