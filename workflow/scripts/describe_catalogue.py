from pathlib import Path
from typing import Any

from vertrace._util.progress import log
from vertrace.catalogue.prepared import Prepared
from vertrace.cli.jobs import job
from vertrace.config.sections import CatalogueSettings, PlotSettings
from vertrace.results.folder import FIGURES, describe, draw
from vertrace.results.posterior import Posterior

snakemake: Any

with job(snakemake.log[0]):
    files, summary = snakemake.input, Path(snakemake.output.summary)
    catalogue = CatalogueSettings.model_validate_json(snakemake.params.catalogue)
    plots = PlotSettings(**snakemake.params.plots)
    posterior, prepared = Posterior.load(files.posterior), Prepared.load(files.stars)
    log.info(describe(posterior, prepared, summary.parent, catalogue))
    draw(posterior, summary.parent, FIGURES, catalogue.label, plots)
