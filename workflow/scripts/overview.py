from pathlib import Path
from typing import Any

import pandas as pd

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.paper.claims import claims_table
from vertrace.paper.overview import data_sources, diagnostics_table, overview
from vertrace.results.posterior import Posterior
from vertrace.survey.spread import Spread

snakemake: Any

with job(snakemake.log[0]):
    files = snakemake.input
    fits = {Path(path).parent.name: Posterior.load(path) for path in files.posteriors}
    claims = claims_table(fits, *map(pd.read_csv, (files.mock, files.derived, files.agreement)))
    diagnostics = diagnostics_table(fits)
    claims.write(snakemake.output.claims_table)
    diagnostics.write(snakemake.output.diagnostics_table)
    origins = fits["sf"].provenance["selection"], Spread.load(files.spread).origin
    sources = data_sources(*origins, snakemake.params.isochrones, snakemake.params.gums)
    storage.write_text(snakemake.output.page, overview(claims, diagnostics, sources))
