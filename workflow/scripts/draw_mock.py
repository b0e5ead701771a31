from typing import Any

from vertrace._util.seeds import random_stream
from vertrace.cli.jobs import job
from vertrace.config.sections import FootprintSettings, ModelSettings
from vertrace.mock.sample import draw
from vertrace.model.model import Model
from vertrace.paper.inputs import load_inputs
from vertrace.survey.footprint import Footprint

snakemake: Any

with job(snakemake.log[0]):
    params = snakemake.params
    model = Model.from_config(ModelSettings(**params.model))
    footprint = Footprint.from_config(FootprintSettings(**params.footprint))
    inputs, rng = load_inputs(snakemake.input.inputs), random_stream(params.seed, "draw", "mock")
    size = round(model.at(inputs).weights.sum())
    draw(model, inputs, footprint, rng, size).save(snakemake.output.stars)
