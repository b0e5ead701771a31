from typing import Any

import pandas as pd

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.results.figures.style import drawing
from vertrace.studies.calibration import coverage_table, with_pulls
from vertrace.studies.calibration_3d import uniformity_table
from vertrace.studies.figures import ranks_and_pulls

snakemake: Any

with job(snakemake.log[0]):
    files, output = snakemake.input, snakemake.output
    fits, checks = (
        pd.concat(map(pd.read_csv, own), ignore_index=True) for own in (files.batches, files.checks)
    )
    coverage_table(fits, "3d").write(output.calibration_3d_table)
    uniformity_table(checks).write(output.calibration_3d_goodness_table)
    with drawing(PlotSettings(**snakemake.params.plots)) as save:
        save(ranks_and_pulls(with_pulls(fits)), output.calibration_3d)
