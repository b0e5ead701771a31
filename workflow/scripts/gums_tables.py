from typing import Any

from vertrace.cli.jobs import job
from vertrace.paper.plan import GUMS_KEYS
from vertrace.paper.tables import gums_tables
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    posteriors = dict(zip(GUMS_KEYS, map(Posterior.load, snakemake.input.posteriors), strict=True))
    parameters, agreement = gums_tables(posteriors)
    parameters.write(snakemake.output.gums_parameters_table)
    agreement.write(snakemake.output.gums_agreement_table)
