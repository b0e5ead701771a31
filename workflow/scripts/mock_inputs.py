from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import ModelSettings
from vertrace.config.settings import IsochroneSettings, MockSettings
from vertrace.io import storage
from vertrace.model.model import Model
from vertrace.paper.inputs import mock_inputs

snakemake: Any

with job(snakemake.log[0]):
    params = snakemake.params
    model = Model.from_config(ModelSettings(**params.model))
    theta = mock_inputs(model, MockSettings(**params.mock), IsochroneSettings(**params.isochrones))
    storage.write_json(snakemake.output.inputs, dict(zip(model.names, theta, strict=True)))
