"""`vertrace run`: start Snakemake on our workflow."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from itertools import chain
from pathlib import Path

from vertrace._util import paths
from vertrace.io import storage
from vertrace.io.yaml_files import read_yaml

TARGETS = (
    "all",
    "report",
    "catalogues",
    "gaia",
    "calibration",
    "calibration_3d",
    "systematics",
    "halo_bias",
)


def run(arguments: list[str]) -> int:
    """Snakemake, with our Snakefile and default profile. `report` is a second pass."""
    arguments = _tidied(arguments)
    # Our defaults would override a user's profile, so they step aside for one.
    profiled = "SNAKEMAKE_PROFILE" in os.environ or any(
        argument.startswith(("--profile", "--workflow-profile")) for argument in arguments
    )
    command = [sys.executable, "-m", "snakemake", *([] if profiled else _default_profile())]
    command += ["--snakefile", str(paths.SNAKEFILE)]
    # Jobs must find this environment's Python first, even if it has not been activated.
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    environment = os.environ | {"PATH": search}
    if "report" not in arguments:
        os.execve(sys.executable, command + arguments, environment)
    command += ["all" if argument == "report" else argument for argument in arguments]
    status = subprocess.call(command, env=environment)
    if status or {"-n", "--dry-run", "--dryrun"} & set(arguments):
        return status
    return _report(command, environment)


def _report(command: list[str], environment: dict[str, str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "report.html"
        options = ["--report", str(draft), "--report-stylesheet", str(paths.REPORT_STYLE)]
        if status := subprocess.call([*command, *options], env=environment):
            return status
        page = draft.read_text(encoding="utf-8")
    # Snakemake puts labels and file names into scripts as they are, where a < could end one.
    data = re.compile(r"^\s*var (results|categories|rules) = .*$", re.MULTILINE)
    place = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    place.add_argument("--directory", "-d", type=Path, default=Path())
    report = place.parse_known_args(command)[0].directory / "results" / "report.html"
    storage.write_text(report, data.sub(lambda line: line[0].replace("<", r"\u003c"), page))
    print(f"The report is {report}")
    return 0


def _default_profile() -> list[str]:
    """As arguments, which the user's own then override."""
    profile = read_yaml(paths.PROFILES / "default" / "config.yaml")
    return [f"--{key}" if value is True else f"--{key}={value}" for key, value in profile.items()]


def _tidied(arguments: list[str]) -> list[str]:
    """Spare the user three of Snakemake's sharp edges."""
    rest: list[str] = []
    targets, option = [], ""
    split = [re.split(r"(?<=^--configfile)=|(?<=^--profile)=", argument) for argument in arguments]
    for argument in chain.from_iterable(split):
        if argument.startswith("-"):
            option = argument
        elif option in ("--configfile", "--configfiles", "--config", "-C") and (
            argument in TARGETS or (argument.startswith("results/") and rest[-1] != option)
        ):
            targets.append(argument)  # These options would swallow it.
            continue
        elif option in ("--configfile", "--configfiles"):
            read_yaml(argument)  # A missing or broken file would end in a traceback.
        elif option == "--profile" and argument == "slurm":
            argument = str(paths.PROFILES / "slurm")
        rest.append(argument)
    return targets + rest
