from pathlib import Path
from typing import Any

import vertrace.fitting.sampling  # noqa: F401  An import is quicker before the job starts.
from vertrace.catalogue.prepared import stored_faint_stars
from vertrace.cli.jobs import job
from vertrace.cli.workflow import settings_of_fit
from vertrace.config.sections import FitSettings
from vertrace.config.settings import Settings
from vertrace.fitting.checkpoint import remove_checkpoints
from vertrace.pipeline import likelihood_of, run_fit
from vertrace.stars import Stars
from vertrace.survey.selection import Selection

snakemake: Any

with job(snakemake.log[0]):
    files, own = snakemake.input, FitSettings(**snakemake.params.settings)
    selection = Selection.load(*files.selection) if files.selection else None
    stars, faint = Stars.load(files.stars), stored_faint_stars(files.stars)
    like = likelihood_of(own, stars, selection, snakemake.threads, faint)
    folder = Path(snakemake.output.posterior).parent
    settings = settings_of_fit(Settings(**snakemake.config), own.name)
    posterior = run_fit(own, like, folder, settings, files.stars)
    remove_checkpoints(folder, posterior.provenance["checkpoint"])
