from typing import Any

import pandas as pd

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.results.figures.style import drawing
from vertrace.studies.calibration import coverage_table, with_pulls
from vertrace.studies.figures import ranks_and_pulls

snakemake: Any

with job(snakemake.log[0]):
    fits = pd.concat(map(pd.read_csv, snakemake.input.batches), ignore_index=True)
    coverage_table(fits, "sf_parallax").write(snakemake.output.calibration_table)
    coverage_table(fits, "control").write(snakemake.output.calibration_control_table)
    with drawing(PlotSettings(**snakemake.params.plots)) as save:
        pulls = with_pulls(fits[fits["fit"] == "sf_parallax"])
        save(ranks_and_pulls(pulls), snakemake.output.calibration)
