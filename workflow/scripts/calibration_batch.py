from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import FitSettings
from vertrace.paper.inputs import load_inputs
from vertrace.results.table import write_csv
from vertrace.studies.calibration import fit_mocks
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread

snakemake: Any

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    survey = Selection.load(files.selection), Spread.load(files.spread)
    inputs = load_inputs(files.inputs)
    fits = fit_mocks(FitSettings(**params.settings), inputs, *survey, params.mocks, params.controls)
    write_csv(snakemake.output.fits, fits)
