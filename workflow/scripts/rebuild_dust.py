from typing import Any

import numpy as np

from vertrace.cli.jobs import job
from vertrace.io import storage
from vertrace.survey.dust import sfd_from_its_source

snakemake: Any

with job(snakemake.log[0]):
    ebv = sfd_from_its_source()
    with storage.atomic_path(snakemake.output.stored) as temporary, temporary.open("wb") as file:
        np.save(file, ebv)
