from typing import Any

from vertrace.figures.corner import mock_corner
from vertrace.figures.style import drawing
from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.mock.inputs import load_inputs
from vertrace.plan import MOCK_FITS

snakemake: Any

with job(snakemake.log[0]):
    fits = dict(zip(MOCK_FITS, map(FitResult.load, snakemake.input.posteriors), strict=True))
    with drawing(snakemake.params.plots) as save:
        save(
            mock_corner(fits, load_inputs(snakemake.input.inputs)),
            snakemake.output.fig6_mock_corner,
        )
