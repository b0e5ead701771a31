from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.paper.figures.distributions import mock_distributions
from vertrace.paper.inputs import load_inputs
from vertrace.paper.plan import MOCK_FITS
from vertrace.results.figures.style import drawing
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    files, plots = snakemake.input, PlotSettings(**snakemake.params.plots)
    fits = dict(zip(MOCK_FITS, map(Posterior.load, files.posteriors), strict=True))
    with drawing(plots) as save:
        figure = mock_distributions(fits, load_inputs(files.inputs), plots.posterior_draws)
        save(figure, snakemake.output.fig5_mock_distributions)
