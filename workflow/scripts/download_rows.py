from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import DownloadSettings
from vertrace.io.downloads import archive, queries

snakemake: Any

with job(snakemake.log[0]):
    given = snakemake.params
    table = f"{given.release}.gaia_source" if given.release else queries.GUMS_TABLE
    columns = queries.COLUMNS[table]
    query: queries.Query
    if cap := snakemake.wildcards.get("cap"):
        query = queries.CapQuery(table, columns, cap, given.b_min)
    elif given.get("counts"):
        query = queries.CountQuery(table)
    else:
        query = queries.RandomQuery(table, columns, given.fraction, given.b_min)
    archive.fetch(query, DownloadSettings(**snakemake.config["downloads"]), snakemake.output.rows)
