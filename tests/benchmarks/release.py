"""Time this checkout beside an earlier release, in one run.

.venv/bin/python tests/benchmarks/release.py OTHER_CHECKOUT/.venv/bin/python [STEP ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import vertrace as vt
from support.data import BOTH, INPUT, MODEL, OTHER, POLE, as_archive_rows, mock, scaled

# Each uses only what every release has, and prints its seconds.
START = f"""
import time, timeit
import numpy as np
import vertrace as vt
stars = lambda name: vt.Stars(**np.load(name + ".npz"))
caps = vt.Footprint.caps("both")
selection = vt.Selection.from_bins({POLE.g_edges.tolist()}, {POLE.probability[0].tolist()})
"""
EVALUATION = f"""
like = vt.Likelihood(vt.Model.paper(), stars("many"), caps, selection, threads=1)
rows = {INPUT.tolist()} * np.random.default_rng(1).normal(1, 0.003, (22, 11))
like(rows)
print(min(timeit.repeat(lambda: like(rows), number=20, repeat=100)) / 440)
"""
FLEXIBLE = """
shape = vt.Flexible(share="dwarfs", share_from=5)
paper = vt.Model.paper().components
model = vt.Model({name: vt.Component(own.profile, shape) for name, own in paper.items()})
start = time.perf_counter()
posterior = vt.fit(vt.Likelihood(model, stars(NAME), caps, selection, threads=1))
assert posterior.diagnostics["converged"]
print(time.perf_counter() - start)
"""


def side_by_side(pythons, program, folder):
    """Each on its own core at the same time, as a shared machine's speed drifts."""
    options = {"cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    options["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    runs = [subprocess.Popen([python, "-c", START + program], **options) for python in pythons]
    return [float(run.communicate()[0]) for run in runs]


def whole_fit(python, folder):
    start, command = time.perf_counter(), ["-m", "vertrace", "fit", "many.csv", "--out", "out"]
    subprocess.run([python, *command], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main(folder, other, *steps):
    pythons = [other, sys.executable]
    np.savez(folder / "many", **mock()[1].columns())
    np.savez(folder / "few", **mock(0.082)[1].columns())
    # Nearly Paper II's Galaxy. In the paper's mock, so few stars hardly tell thick disc from halo.
    np.savez(folder / "real", **vt.simulate(MODEL, scaled(OTHER, 0.005), BOTH, POLE).columns())
    as_archive_rows(mock()[1]).to_csv(folder / "many.csv", index=False)

    def in_turns():
        rounds = [[whole_fit(python, folder) for python in pythons] for _ in range(2)]
        return map(min, zip(*rounds, strict=True))

    measures = {
        "evaluation": lambda: side_by_side(pythons, EVALUATION, folder),
        "command": in_turns,
        "flexible": lambda: side_by_side(pythons, "NAME = 'real'" + FLEXIBLE, folder),
        "skewed": lambda: side_by_side(pythons, "NAME = 'few'" + FLEXIBLE, folder),
    }
    for step in steps or measures:
        old, new = measures[step]()
        print(
            f"{step:<12}{old:10.3g} s then, {new:10.3g} s now: {old / new:.2f} times as fast",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
