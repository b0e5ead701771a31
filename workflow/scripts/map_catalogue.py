import json
from pathlib import Path
from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.results.folder import FURTHER_FIGURES, draw
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    stored, params = Path(snakemake.input.posterior), snakemake.params
    plots = PlotSettings(**params.plots)
    names = [name for name in FURTHER_FIGURES if snakemake.output.get(name)]
    draw(Posterior.load(stored), stored.parent, names, json.loads(params.catalogue)["label"], plots)
