from typing import Any

from vertrace.figures.corner import gums_corner
from vertrace.figures.style import drawing
from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.plan import GUMS_KEYS

snakemake: Any

with job(snakemake.log[0]):
    fits = dict(zip(GUMS_KEYS, map(FitResult.load, snakemake.input.posteriors), strict=True))
    with drawing(snakemake.params.plots, fits[GUMS_KEYS[0]].posterior.label) as save:
        save(gums_corner(fits), snakemake.output.fig8_gums_corner)
