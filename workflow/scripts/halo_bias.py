from functools import partial
from typing import Any

from vertrace.figures.studies import halo_parameters, recovered_density
from vertrace.figures.style import drawing
from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.mock import standin
from vertrace.plan import GUMS_KEYS
from vertrace.studies.halo_bias import halo_bias_table

snakemake: Any

with job(snakemake.log[0]):
    fits = {
        (function, *key): FitResult.load(file)
        for function in ("paper", "flexible")
        for key, file in zip(GUMS_KEYS, snakemake.input[function], strict=True)
    }
    table = halo_bias_table({key: fit.posterior for key, fit in fits.items()})
    table.write(snakemake.output.halo_bias_table)
    known = partial(standin.true_density, snakemake.params.b_min)
    with drawing(snakemake.params.plots, table.label) as save:
        save(halo_parameters(table.data), snakemake.output.halo_bias_parameters)
        figure = recovered_density(fits, known if table.label == standin.LABEL else None)
        save(figure, snakemake.output.halo_bias_density)
