"""Time whole commands of this checkout beside those of an earlier release, in one run.

.venv/bin/python tests/benchmarks/release.py OTHER_CHECKOUT OUT --galaxia FOLDER --fields FOLDER
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml


def measured(python, arguments, folder):
    """Seconds, and the largest process's memory in GB."""
    folder.mkdir(parents=True)
    start = time.perf_counter()
    with (folder / "log").open("w") as log:
        run = subprocess.Popen(
            [python, "-m", "vertrace", *arguments], cwd=folder, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(run.pid, 0)
    assert status == 0, f"see {folder / 'log'}"
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("other", "out", "--galaxia", "--fields"):
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    parser.add_argument("--steps", nargs="+", help="some of paper, fields, laplace and preset")
    parser.add_argument("--rounds", type=int, default=1, help="more, if the machine's speed varies")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    def fit(stars, config):
        return ["fit", stars, "--config", config, "--out", "."]

    steps = {"paper": ["run"]}
    if fields := options.fields:
        steps["fields"] = fit(fields / "wide_fields.csv", fields / "wide_fields.yaml")
    if galaxia := options.galaxia:
        config = yaml.safe_load((galaxia / "galaxia.yaml").read_text())
        first_look = options.out / "laplace.yaml"
        first_look.write_text(yaml.safe_dump(config | {"inference": {"sampler": "laplace"}}))
        steps["laplace"] = fit(galaxia / "galaxia.parquet", first_look)
        steps["preset"] = fit(galaxia / "galaxia.parquet", galaxia / "galaxia.yaml")
    pythons = {"then": options.other / ".venv/bin/python", "now": sys.executable}
    for step in options.steps or steps:
        runs = {when: [] for when in pythons}
        for turn in range(options.rounds):
            for when in sorted(pythons, reverse=turn % 2 == 0):  # so that a drift cancels
                folder = options.out / step / f"{when}_{turn}"
                runs[when].append(measured(pythons[when], steps[step], folder))
        (old, was), (new, memory) = (np.mean(runs[when], axis=0) for when in pythons)
        print(
            f"{step:<8}{old:6.0f} s and {was:.2f} GB then, {new:4.0f} s and {memory:.2f} GB "
            f"now: {old / new:.2f} times as fast",
            flush=True,
        )


if __name__ == "__main__":
    main()
