from typing import Any

import numpy as np

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.survey.scanning_law import edr3_transits, scan_geometry

snakemake: Any

with job(snakemake.log[0]):
    geometry = scan_geometry(edr3_transits()).astype(np.float32)
    with storage.atomic_path(snakemake.output.stored) as temporary, temporary.open("wb") as file:
        np.save(file, geometry)
