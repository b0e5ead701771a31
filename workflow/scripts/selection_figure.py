from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.io import storage
from vertrace.paper.figures.selection import selection_function
from vertrace.results.figures.style import drawing
from vertrace.survey.selection import Selection
from vertrace.survey.sources import source_catalogue_at_pole

snakemake: Any

with job(snakemake.log[0]):
    section = snakemake.params.selection
    selection = Selection.load(snakemake.input.selection).limited(
        section["g_min"], section["g_max"]
    )
    published = [storage.read_json(file) for file in snakemake.input.published]
    source = source_catalogue_at_pole(section["source"], *published)
    with drawing(PlotSettings(**snakemake.params.plots)) as save:
        save(selection_function(selection, source), snakemake.output.fig4_selection)
