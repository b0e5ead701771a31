from typing import Any

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.model import isochrones
from vertrace.paper import standin

snakemake: Any

with job(snakemake.log[0]):
    wanted = [(p["age"], p["metallicity"]) for p in snakemake.params.populations.values()]
    wanted += [(p.age, p.metallicity) for p in standin.INGREDIENTS]
    storage.write_text(snakemake.output.stored, isochrones.extract(wanted))
