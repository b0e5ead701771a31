from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import DownloadSettings
from vertrace.io.downloads import archive

snakemake: Any

with job(snakemake.log[0]):
    release = snakemake.params.release
    table = f"{release}.gaia_source" if release else archive.GUMS_TABLE
    columns = archive.GAIA_COLUMNS if release else archive.GUMS_COLUMNS
    query = archive.CapQuery(table, columns, snakemake.wildcards.cap, snakemake.params.b_min)
    archive.fetch_cap(
        query, DownloadSettings(**snakemake.config["downloads"]), snakemake.output.rows
    )
