from typing import Any

from vertrace.figures.distributions import mock_distributions
from vertrace.figures.style import drawing
from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.mock.inputs import load_inputs
from vertrace.plan import MOCK_FITS

snakemake: Any

with job(snakemake.log[0]):
    files, plots = snakemake.input, snakemake.params.plots
    fits = {
        name: FitResult.load(posterior, stars, None if name == "full" else files.selection)
        for name, posterior, stars in zip(MOCK_FITS, files.posteriors, files.stars, strict=True)
    }
    with drawing(plots) as save:
        figure = mock_distributions(fits, load_inputs(files.inputs), plots["posterior_draws"])
        save(figure, snakemake.output.fig5_mock_distributions)
