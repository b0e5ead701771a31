from typing import Any

from vertrace.figures.distributions import gums_distributions
from vertrace.figures.style import drawing
from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.stars import Stars

snakemake: Any

with job(snakemake.log[0]):
    files, plots = snakemake.input, snakemake.params.plots
    fit = FitResult.load(files.posterior, files.stars, files.selection)
    with drawing(plots, fit.posterior.label) as save:
        figure = gums_distributions(fit, Stars.load(files.exact), 10 * plots["posterior_draws"])
        save(figure, snakemake.output.fig7_gums_distributions)
