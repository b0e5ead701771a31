from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import SelectionSettings
from vertrace.config.settings import IsochroneSettings, MockSettings, SystematicsSettings
from vertrace.model.model import Model
from vertrace.paper.inputs import mock_inputs
from vertrace.results.table import write_csv
from vertrace.studies.systematics import fit_versions
from vertrace.survey.selection import Selection
from vertrace.survey.spread import Spread

snakemake: Any

with job(snakemake.log[0]):
    files, params = snakemake.input, snakemake.params
    selection = Selection.load(files.selection).configured(SelectionSettings(**params.selection))
    model, mock = Model.paper(), MockSettings(**params.mock)
    mock = mock.replace(inputs={name: mock.inputs[name] for name in model.names})
    inputs = mock_inputs(model, mock, IsochroneSettings(**params.isochrones))
    sizes, spread = SystematicsSettings(**params.sizes), Spread.load(files.spread)
    fits = fit_versions(params.seed, sizes, inputs, selection, spread, params.mocks)
    write_csv(snakemake.output.fits, fits)
