from pathlib import Path
from typing import Any

from vertrace.fitting import FitResult
from vertrace.jobs import job
from vertrace.pipeline import describe
from vertrace.progress import log

snakemake: Any

with job(snakemake.log[0]):
    files, summary = snakemake.input, Path(snakemake.output.summary)
    fit = FitResult.load(files.posterior, files.stars, files.selection)
    describe(fit, summary.parent, snakemake.params.catalogue, snakemake.params.plots)
    log.info(summary.read_text(encoding="utf-8"))
