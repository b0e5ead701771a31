"""How time and memory grow with the number of stars, in `vertrace fit` and in reading.

.venv/bin/python tests/benchmarks/scaling.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from astropy.table import Table

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.data import as_archive_rows, mock

# Linux's own count of the peak, because ru_maxrss is inherited from the parent.
PEAK = "print(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
FIT = "import sys; from vertrace.cli import main; assert main(sys.argv[1:]) == 0; " + PEAK
READ = (
    "import sys; from vertrace.io.readers.rows import read_rows; "
    "from vertrace.catalogue.columns import GAIA; read_rows(sys.argv[1:], GAIA); " + PEAK
)
WRITERS = {
    "csv": lambda rows, path: pyarrow.csv.write_csv(pa.Table.from_pandas(rows), path),
    "fits": lambda rows, path: Table.from_pandas(rows).write(path, overwrite=True),
    "parquet": pd.DataFrame.to_parquet,
    "hdf5": lambda rows, path: Table.from_pandas(rows).write(path, path="t", overwrite=True),
}


def measure(title, program, *arguments):
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", program, *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    cost = np.array([time.perf_counter() - start, int(output.split()[-1]) / 1024])
    print(f"{title:<44}{cost[0]:8.1f} s{cost[1]:8.0f} MB", flush=True)
    return cost


def report_growth(small, large, factor):
    slower, bigger = large / small
    print(f"  {factor:.1f} × the rows: {slower:.1f} × the time, {bigger:.1f} × the memory")


def main(folder):
    costs = {}
    for factor in (1, 8.75):
        rows = as_archive_rows(mock(factor)[1])
        WRITERS["csv"](rows, folder / "stars.csv")
        arguments = ["fit", folder / "stars.csv", "--out", folder / "out"]
        costs[len(rows)] = measure(f"vertrace fit, {len(rows):,} stars", FIT, *arguments)
        print(f"  smallest ESS {pd.read_csv(folder / 'out/summary.csv')['ess'].min():.0f}")
    report_growth(*costs.values(), max(costs) / min(costs))
    measure("the same on one thread", FIT, *arguments, "--threads", 1)

    for suffix, write in WRITERS.items():
        costs = []
        for size in (10**6, 10**7):
            table = rows.sample(size, replace=True, random_state=1, ignore_index=True)
            write(table.assign(pmra=1.5, pmdec=2.5), folder / f"table.{suffix}")
            costs.append(
                measure(f"read {size:,} rows of {suffix}", READ, folder / f"table.{suffix}")
            )
        report_growth(*costs, 10)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
