from typing import Any

import pandas as pd

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.results.figures.style import drawing
from vertrace.studies.figures import biases
from vertrace.studies.systematics import bias_table

snakemake: Any

with job(snakemake.log[0]):
    table = bias_table(pd.concat(map(pd.read_csv, snakemake.input.batches), ignore_index=True))
    table.write(snakemake.output.systematics_table)
    with drawing(PlotSettings(**snakemake.params.plots)) as save:
        save(biases(table.data), snakemake.output.systematics)
