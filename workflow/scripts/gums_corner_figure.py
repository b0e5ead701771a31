from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.paper.figures.corners import gums_corner
from vertrace.paper.plan import GUMS_KEYS
from vertrace.results.figures.style import drawing
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    fits = dict(zip(GUMS_KEYS, map(Posterior.load, snakemake.input.posteriors), strict=True))
    with drawing(PlotSettings(**snakemake.params.plots), fits[GUMS_KEYS[0]].label) as save:
        save(gums_corner(fits), snakemake.output.fig8_gums_corner)
