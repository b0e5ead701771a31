"""The `vertrace` command."""

import argparse
import io
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from vertrace import __version__, launcher
from vertrace.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for a terminal without Greek letters
    try:
        if arguments[:1] == ["run"]:
            return launcher.run(arguments[1:])
        return _fit(_parser().parse_args(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from the last checkpoint.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vertrace", description="Measure how the Milky Way's stars are spread above the disc."
    )
    parser.add_argument("--version", action="version", version=f"vertrace {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "run",
        help="run the workflow in this folder, with Snakemake's arguments and the targets "
        + ", ".join(launcher.TARGETS),
    )
    fit = commands.add_parser("fit", help="fit a catalogue of Gaia stars")
    fit.add_argument("catalogue", nargs="+", help="CSV, TSV, ECSV, FITS, VOTable, Parquet or HDF5")
    fit.add_argument("--config", metavar="FILE", help="YAML that overrides the defaults")
    fit.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    fit.add_argument("--threads", metavar="N", type=int, help="default: all")
    return parser


def _fit(options: argparse.Namespace) -> int:
    if options.threads is not None and options.threads < 1:
        raise InputError(f"--threads is {options.threads}, but must be at least 1")
    from vertrace.pipeline import fit_catalogue
    from vertrace.progress import log

    handler = logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        fit_catalogue(options.catalogue, options.out, options.config, options.threads)
    finally:
        log.removeHandler(handler)
    out = Path(options.out)
    print("\n" + (out / "summary.txt").read_text(encoding="utf-8"))
    if (ranking := out / "model_comparison.md").exists():
        print(ranking.read_text(encoding="utf-8"))
    print(f"Tables, figures and the posterior are in {out}")
    return 0
