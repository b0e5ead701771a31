from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.paper.figures.distributions import gums_distributions
from vertrace.results.figures.style import drawing
from vertrace.results.posterior import Posterior
from vertrace.stars import Stars

snakemake: Any

with job(snakemake.log[0]):
    files, plots = snakemake.input, PlotSettings(**snakemake.params.plots)
    fit = Posterior.load(files.posterior)
    with drawing(plots, fit.label) as save:
        figure = gums_distributions(fit, Stars.load(files.exact), 10 * plots.posterior_draws)
        save(figure, snakemake.output.fig7_gums_distributions)
