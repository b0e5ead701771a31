from typing import Any

from vertrace.cli.jobs import job
from vertrace.paper.inputs import load_inputs
from vertrace.paper.plan import MOCK_FITS
from vertrace.paper.tables import mock_against_paper, mock_table
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    posteriors = dict(zip(MOCK_FITS, map(Posterior.load, snakemake.input.posteriors), strict=True))
    table = mock_table(posteriors, load_inputs(snakemake.input.inputs))
    table.write(snakemake.output.mock_parameters_table)
    mock_against_paper(table.data).write(snakemake.output.mock_parameters_vs_paper_table)
