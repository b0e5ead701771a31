from typing import Any

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.model import isochrones
from vertrace.model.populations import POPULATIONS
from vertrace.paper import standin

snakemake: Any

with job(snakemake.log[0]):
    wanted = [(p["age"], p["metallicity"]) for p in snakemake.params.populations.values()]
    wanted += [(p.age, p.metallicity) for p in standin.INGREDIENTS]
    wanted += [(age, metals) for own in POPULATIONS.values() for age, metals, _ in own]
    storage.write_text(snakemake.output.stored, isochrones.extract(wanted))
