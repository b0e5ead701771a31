from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import DownloadSettings
from vertrace.io import storage
from vertrace.io.downloads.dataverse import fetch_published

snakemake: Any

with job(snakemake.log[0]):
    files = fetch_published(
        snakemake.wildcards.product, DownloadSettings(**snakemake.config["downloads"])
    )
    storage.write_json(snakemake.output.paths, {role: str(path) for role, path in files.items()})
