from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.paper.figures.corners import mock_corner
from vertrace.paper.inputs import load_inputs
from vertrace.paper.plan import MOCK_FITS
from vertrace.results.figures.style import drawing
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    fits = dict(zip(MOCK_FITS, map(Posterior.load, snakemake.input.posteriors), strict=True))
    with drawing(PlotSettings(**snakemake.params.plots)) as save:
        save(
            mock_corner(fits, load_inputs(snakemake.input.inputs)),
            snakemake.output.fig6_mock_corner,
        )
