from typing import Any

import pandas as pd

from vertrace.catalogue.prepared import Prepared
from vertrace.cli.jobs import job
from vertrace.paper.gaia import gaia_table
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    files, gaia = snakemake.input, snakemake.params.gaia
    gaia_table(
        dict(zip(gaia["caps"], map(Posterior.load, files.posteriors), strict=True)),
        dict(zip(gaia["caps"], map(pd.read_csv, files.derived), strict=True)),
        Prepared.load(*files.stars).steps,
        gaia["release"],
    ).write(snakemake.output.gaia_parameters_table)
