from pathlib import Path
from typing import Any

import pandas as pd

from vertrace import storage
from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.survey.spread import Spread
from vertrace.tables.claims import claims_table
from vertrace.tables.overview import data_sources, diagnostics_table, overview

snakemake: Any

with job(snakemake.log[0]):
    files = snakemake.input
    stars = {"sf_parallax": files.mock_stars, "gums_north_sf_parallax": files.gums_stars}
    paths = {Path(path).parent.name: path for path in files.posteriors}
    fits = {
        name: FitResult.load(path, stars.get(name), files.selection) for name, path in paths.items()
    }
    claims = claims_table(fits, *map(pd.read_csv, (files.mock, files.derived, files.agreement)))
    diagnostics = diagnostics_table({name: fit.posterior for name, fit in fits.items()})
    claims.write(snakemake.output.claims_table)
    diagnostics.write(snakemake.output.diagnostics_table)
    origins = fits["sf"].posterior.provenance["selection"], Spread.load(files.spread).origin
    sources = data_sources(*origins, snakemake.params.isochrones, snakemake.params.gums)
    storage.write_text(snakemake.output.page, overview(claims, diagnostics, sources))
