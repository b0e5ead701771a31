from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import ModelSettings
from vertrace.model.from_config import model_from_config
from vertrace.paper.tables import priors_table

snakemake: Any

with job(snakemake.log[0]):
    model = model_from_config(ModelSettings(**snakemake.params.model))
    priors_table(model).write(snakemake.output.priors_table)
