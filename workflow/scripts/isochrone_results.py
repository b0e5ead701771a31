from typing import Any

from vertrace.cli.jobs import job
from vertrace.config.sections import PlotSettings
from vertrace.config.settings import IsochroneSettings
from vertrace.paper.figures import isochrones
from vertrace.paper.populations import derive_inputs, load_populations
from vertrace.paper.tables import inputs_table
from vertrace.results.figures.style import drawing

snakemake: Any

with job(snakemake.log[0]):
    output, populations = (
        snakemake.output,
        load_populations(IsochroneSettings(**snakemake.params.isochrones)),
    )
    derived = derive_inputs(populations, snakemake.params.inputs)
    inputs_table(derived).write(output.derived_inputs_table)
    with drawing(PlotSettings(**snakemake.params.plots)) as save:
        save(isochrones.hr_diagram(populations), output.fig1_hr_diagram)
        save(isochrones.mass_to_magnitude(populations), output.fig2_mass_magnitude)
        save(isochrones.luminosity_fits(populations, derived), output.fig3_luminosity_functions)
