from functools import partial
from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.paper import standin
from vertrace.paper.plan import GUMS_KEYS
from vertrace.results.figures.style import drawing
from vertrace.results.posterior import Posterior
from vertrace.studies.figures import halo_parameters, recovered_density
from vertrace.studies.halo_bias import halo_bias_table

snakemake: Any

with job(snakemake.log[0]):
    fits = {
        (function, *key): Posterior.load(file)
        for function in ("paper", "flexible")
        for key, file in zip(GUMS_KEYS, snakemake.input[function], strict=True)
    }
    table = halo_bias_table(fits)
    table.write(snakemake.output.halo_bias_table)
    known = partial(standin.true_density, snakemake.params.b_min)
    with drawing(PlotSettings(**snakemake.params.plots), table.label) as save:
        save(halo_parameters(table.data), snakemake.output.halo_bias_parameters)
        figure = recovered_density(fits, known if table.label == standin.LABEL else None)
        save(figure, snakemake.output.halo_bias_density)
