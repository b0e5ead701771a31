from pathlib import Path
from typing import Any

from vertrace.cli.jobs import job
from vertrace.studies.milky_way import make

snakemake: Any

with job(snakemake.log[0]):
    make(Path(snakemake.params.folder), Path(snakemake.output.shipped), snakemake.threads)
