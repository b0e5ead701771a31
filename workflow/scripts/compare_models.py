import json
from pathlib import Path
from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.planning.plan import MAIN_MODEL
from vertrace.results.folder import compare, remove_other_rivals
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    rivals = {Path(file).parent.name: Posterior.load(file) for file in snakemake.input.rivals}
    main, params = Path(snakemake.input.main), snakemake.params
    posteriors = {MAIN_MODEL: Posterior.load(main)} | rivals
    compare(
        posteriors, main.parent, json.loads(params.catalogue)["label"], PlotSettings(**params.plots)
    )
    remove_other_rivals(main.parent, rivals)
