from typing import Any

from vertrace.cli.jobs import job
from vertrace.results.table import write_csv
from vertrace.studies.calibration_3d import fit_mocks

snakemake: Any

with job(snakemake.log[0]):
    params = snakemake.params
    fits, checks = fit_mocks(params.seed, tuple(params.sizes), params.inference, params.mocks)
    write_csv(snakemake.output.fits, fits)
    write_csv(snakemake.output.checks, checks)
