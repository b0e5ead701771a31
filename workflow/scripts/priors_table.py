from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import ModelSettings
from vertrace.model.model import Model
from vertrace.paper.tables import priors_table

snakemake: Any

with job(snakemake.log[0]):
    model = Model.from_config(ModelSettings(**snakemake.params.model))
    priors_table(model).write(snakemake.output.priors_table)
