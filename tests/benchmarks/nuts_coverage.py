"""The mocks of `calibration_3d`, fitted by NUTS, which their 18 parameters would not call for.

.venv/bin/python tests/benchmarks/nuts_coverage.py [MOCKS]
"""

import sys

import pandas as pd

from vertrace._util.threads import available_threads, process_map
from vertrace.fitting import schemes
from vertrace.studies.calibration import coverage_table, with_pulls
from vertrace.studies.calibration_3d import fit_mocks

schemes.MANY_PARAMETERS = 1
SETTINGS = {"sampler": "fast", "starts": 1, "min_ess": 100, "max_r_hat": 1.1}

mocks = range(int(sys.argv[1]) if sys.argv[1:] else 20)
parts = process_map(
    lambda i: fit_mocks(1, (200_000, 300), SETTINGS, [i]), mocks, available_threads()
)
fits = pd.concat(part[0] for part in parts)
table = coverage_table(fits, "3d")
print(table.data.to_string(), table.caption, table.data.mean(numeric_only=True), sep="\n")
print("The pulls' standard deviation:", with_pulls(fits)["pull"].std())
print(pd.concat(part[1] for part in parts).groupby(["n_stars", "check"])["p_value"].describe())
