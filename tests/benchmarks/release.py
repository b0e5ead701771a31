"""Time whole commands of this checkout beside those of an earlier release, in one run.

.venv/bin/python tests/benchmarks/release.py OTHER_CHECKOUT OUT --galaxia FOLDER --fields FOLDER

The steps moving, dusty and real fit `milky_way_colour`, and also compare the samplers and results.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import vertrace as vt

#: The command line, with a record of the sampler's time and gradients at each step of its bar.
COUNTING = """
import atexit, json, multiprocessing, sys, time
from vertrace.cli import main
from vertrace.inference import diagnostics
try:
    from vertrace.fitting.log_posterior import LogPosterior
except ImportError:
    from vertrace.inference.log_posterior import LogPosterior

calls, record = multiprocessing.Value("q"), []
gradient, converged = LogPosterior.value_and_gradient, diagnostics.Progress.converged

def counted(self, y):
    with calls.get_lock():
        calls.value += 1
    return gradient(self, y)

def noted(self, *arguments):
    record.append((int(self.bar.n), calls.value, time.perf_counter()))
    return converged(self, *arguments)

LogPosterior.value_and_gradient, diagnostics.Progress.converged = counted, noted
atexit.register(lambda: json.dump(record, open("sampler.json", "w")))
sys.exit(main())
"""
COLOUR_STEPS = ("moving", "dusty", "real")


def measured(python, arguments, folder, counting):
    """Seconds, and the largest process's memory in GB."""
    folder.mkdir(parents=True)
    start, program = time.perf_counter(), ["-c", COUNTING] if counting else ["-m", "vertrace"]
    with (folder / "log").open("w") as log:
        run = subprocess.Popen([python, *program, *arguments], cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(run.pid, 0)
    assert status == 0, f"see {folder / 'log'}"
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def check_alike(python):
    """Two builds of one version of Python can differ in speed by a fifth."""
    version = subprocess.check_output([python, "-c", "import sys; print(sys.version)"], text=True)
    if version.strip() != sys.version:
        sys.exit(f"{python} is another build; make it anew, with PYTHON set to this one's")


def sampler_of(folder):
    """After the warm-up, so that the stopping rule plays no part. And the structural parameters."""
    posterior = vt.Posterior.load(folder / "posterior.nc")
    summary = posterior.summary().set_index("parameter").iloc[posterior.setup.model.structural]
    record = np.array(json.loads((folder / "sampler.json").read_text()))
    record = record[record[:, 0] >= posterior.diagnostics["steps"] - len(posterior.chain)]
    steps, gradients, seconds = record[-1] - record[0]
    cost = {
        "gradients in all": record[-1, 1],
        "ms a gradient, on all cores": 1e3 * seconds / gradients,
        "gradients an effective draw": gradients
        / steps
        * len(posterior.chain)
        / summary["ess"].min(),
    }
    return cost, summary


def compare_samplers(then, now):
    (old, before), (new, after) = map(sampler_of, (then, now))
    print(pd.DataFrame({"then": old, "now": new}).eval("ratio = then / now").round(2))
    shift = (after["median"] - before["median"]) / ((before["p84"] - before["p16"]) / 2)
    table = {"then": before["median"], "now": after["median"], "shift in σ": shift.round(2)}
    print(pd.DataFrame(table).to_string(float_format="{:.4g}".format), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("other", "out", "--galaxia", "--fields"):
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    parser.add_argument(
        "--steps", nargs="+", help="some of paper, fields, laplace, preset, moving, dusty and real"
    )
    parser.add_argument("--rounds", type=int, default=1, help="more, if the machine's speed varies")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    def fit(stars, config):
        return ["fit", stars, "--config", config, "--out", "."]

    def with_colours(name, stars, config):
        path = options.out / f"{name}.yaml"
        path.write_text(yaml.safe_dump(config | {"preset": "milky_way_colour"}))
        return fit(stars, path)

    steps = {"paper": ["run"]}
    if fields := options.fields:
        steps["fields"] = fit(fields / "wide_fields.csv", fields / "wide_fields.yaml")
        config = yaml.safe_load((fields / "wide_fields.yaml").read_text())
        del config["model"]
        steps["real"] = with_colours("real", fields / "wide_fields.csv", config)
    if galaxia := options.galaxia:
        config = yaml.safe_load((galaxia / "galaxia.yaml").read_text())
        first_look = options.out / "laplace.yaml"
        first_look.write_text(yaml.safe_dump(config | {"inference": {"sampler": "laplace"}}))
        steps["laplace"] = fit(galaxia / "galaxia.parquet", first_look)
        steps["preset"] = fit(galaxia / "galaxia.parquet", galaxia / "galaxia.yaml")
        for name, dust in (("moving", "none"), ("dusty", "embedded")):
            changed = config | {"dust": {"source": dust}}
            steps[name] = with_colours(name, galaxia / f"{name}.parquet", changed)
    pythons = {"then": options.other / ".venv/bin/python", "now": sys.executable}
    check_alike(pythons["then"])
    for step in options.steps or steps:
        runs = {when: [] for when in pythons}
        for turn in range(options.rounds):
            for when in sorted(pythons, reverse=turn % 2 == 0):  # so that a drift cancels
                folder = options.out / step / f"{when}_{turn}"
                runs[when].append(
                    measured(pythons[when], steps[step], folder, step in COLOUR_STEPS)
                )
        (old, was), (new, memory) = (np.mean(runs[when], axis=0) for when in pythons)
        print(
            f"{step:<8}{old:6.0f} s and {was:.2f} GB then, {new:4.0f} s and {memory:.2f} GB "
            f"now: {old / new:.2f} times as fast",
            flush=True,
        )
        if step in COLOUR_STEPS:
            compare_samplers(*(options.out / step / f"{when}_0" for when in pythons))


if __name__ == "__main__":
    main()
