"""`vertrace run`: start Snakemake on our workflow."""

import argparse
import contextlib
import os
import re
import runpy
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
    "milky_way",
)
# Snakemake's options that run no job.
_ONLY_LOOKS = re.compile(
    r"-([pFk]*n[pFk]*|[hlvSD])|--(dry|lint|list|dag|d3dag|\w+graph|(detailed-)?summary|unlock|delete"
    r"|cleanup|help|version|report|archive|export|print-compilation|containerize).*"
)
# And those by which a user chooses what it prints.
_OWN_OUTPUT = re.compile(r"-[pq]|--(verbose|quiet|printshellcmds|logger|debug).*")
# The jobs' glibc then keeps freed memory for the next array, which saves a fault on each page.
_KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def run(arguments: list[str]) -> int:
    """Snakemake, with our Snakefile and default profile. Then `report`, and a summary."""
    arguments = _tidied(arguments)
    # Our defaults would override a user's profile, so they step aside for one.
    profiled = "SNAKEMAKE_PROFILE" in os.environ or any(
        argument.startswith(("--profile", "--workflow-profile")) for argument in arguments
    )
    options = [*([] if profiled else _default_profile()), "--snakefile", str(paths.SNAKEFILE)]
    makes_results = not any(map(_ONLY_LOOKS.fullmatch, arguments))
    quiet = makes_results and not profiled and not any(map(_OWN_OUTPUT.fullmatch, arguments))
    options += ["all" if argument == "report" else argument for argument in arguments]
    # Jobs must find this environment's Python first, even if it has not been activated.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    os.environ.update(_KEEP_MEMORY | dict(os.environ))

    place = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    place.add_argument("--directory", "-d", type=Path, default=Path())
    place.add_argument("--report", nargs="?", type=Path, const=Path("report.html"))
    given = place.parse_known_args(options)[0]
    from vertrace.cli.console import progress_only

    with contextlib.chdir(Path.cwd()), progress_only() if quiet else contextlib.nullcontext():
        status = _snakemake(options)
    if not status and given.report and given.report.suffix == ".html":
        _with_text_as_text(given.directory / given.report, given.directory / given.report)
    if status or not makes_results:
        return status
    results = given.directory / "results"
    if "report" in arguments and (status := _report(options, results / "report.html")):
        return status
    from vertrace.cli.ending import closing_lines

    print("", *closing_lines(results), sep="\n")
    return 0


def _snakemake(options: list[str]) -> int:
    """`python -m snakemake`, but in this process, so that a signal to it reaches Snakemake."""
    sys.argv = ["snakemake", *options]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(bool(ending.code))
    return 0


def _report(options: list[str], report: Path) -> int:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "report.html"
        own = ["--report", str(draft), "--report-stylesheet", str(paths.REPORT_STYLE)]
        command = [sys.executable, "-m", "snakemake", *options, *own]
        if (done := subprocess.run(command, stderr=subprocess.PIPE)).returncode:
            sys.stderr.buffer.write(done.stderr)
            return done.returncode
        _with_text_as_text(draft, report)
    return 0


def _with_text_as_text(draft: Path, report: Path) -> None:
    """Snakemake puts settings and file names into scripts as they are, where a < could end one."""
    if not draft.is_file():  # after a dry run
        return
    page = draft.read_text(encoding="utf-8")
    data = re.compile(r"^\s*var (results|categories|rules) = .*$", re.MULTILINE)
    storage.write_text(report, data.sub(lambda line: line[0].replace("<", r"\u003c"), page))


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
