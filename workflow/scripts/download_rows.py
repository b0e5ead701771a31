from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import DownloadSettings
from vertrace.io.downloads import archive

snakemake: Any

with job(snakemake.log[0]):
    given = snakemake.params
    table = f"{given.release}.gaia_source" if given.release else archive.GUMS_TABLE
    columns = archive.COLUMNS[table]
    query: archive.Query
    if cap := snakemake.wildcards.get("cap"):
        query = archive.CapQuery(table, columns, cap, given.b_min)
    else:
        query = archive.RandomQuery(table, columns, given.fraction, given.b_min)
    archive.fetch(query, DownloadSettings(**snakemake.config["downloads"]), snakemake.output.rows)
