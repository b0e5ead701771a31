"""The `vertrace` command."""

import argparse
import difflib
import io
import logging
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from vertrace import __version__
from vertrace.cli import garbage, launcher
from vertrace.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if arguments is None:  # The process is our own.
        garbage.collect_seldom()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for a terminal without Greek letters
    try:
        if arguments[:1] == ["run"]:
            return launcher.run(arguments[1:])
        options = _options(arguments)
        commands = {"fit": _fit, "check": _check, "example": _example, "predict": _predict}
        status = commands[options.command](options)
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # A reader such as `head` has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        resumes = arguments[:1] in (["fit"], ["run"])
        goes_on = " The same command goes on from the last checkpoint." * resumes
        print(f"Stopped.{goes_on}", file=sys.stderr)
        return 130


def _options(arguments: list[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in arguments:  # argparse takes -30:00 or -1e-3 for a flag.
        if (
            joined
            and re.match(r"-[\d.]", word)
            and re.fullmatch("--(ra|dec|l|b|[a-z-]+-m..)", joined[-1])
        ):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    options, unknown = _parser().parse_known_args(joined)
    if unknown:
        named = vars(options).keys() - {"command", "catalogue", "folder"}
        flags = [f"--{name.replace('_', '-')}" for name in named]
        close = difflib.get_close_matches(unknown[0], flags, n=1, cutoff=0.75)
        cure = f"did you mean {close[0]}?" if close else f"see `{options.command} --help`"
        raise InputError(f"`{options.command}` does not take {unknown[0]}; {cure}")
    return options


def _degrees(name: str, text: str) -> float:
    from vertrace.config.fields import degrees

    try:
        return float(degrees(text, name))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not in decimal degrees, such as 201.7, or a position such as 13:26:47"
        ) from None


def _parser() -> argparse.ArgumentParser:
    about = "Fit the Milky Way's discs and halo to Gaia's stars, and predict those of any field."
    parser = argparse.ArgumentParser(prog="vertrace", description=about)
    parser.add_argument("--version", action="version", version=f"vertrace {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "run",
        help="run the workflow in this folder, with Snakemake's arguments and the targets "
        + ", ".join(launcher.TARGETS),
    )
    fit = commands.add_parser("fit", help="fit a catalogue of Gaia stars")
    check = commands.add_parser("check", help="read and cut a catalogue, and warn, without a fit")
    for command in (fit, check):
        formats = "CSV, TSV, ECSV, FITS, VOTable, Parquet, HDF5 and others"
        command.add_argument("catalogue", nargs="+", help=formats)
        command.add_argument("--config", metavar="FILE", help="YAML that overrides the defaults")
    check.add_argument("--out", metavar="DIR", help="a folder for the stars, cuts and warnings")
    fit.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    fit.add_argument("--threads", metavar="N", type=int, help="default: all")
    fit.add_argument("--stars", action="store_true", help="also write each star's distance")
    example = commands.add_parser("example", help="write a small simulated catalogue to fit")
    example.add_argument("folder", nargs="?", default="example", help="default: example")
    example.add_argument("--wide", action="store_true", help="|b| > 30°, for the preset")
    _add_predict(commands.add_parser("predict", help="predict the stars of any field"))
    return parser


def _add_predict(command: argparse.ArgumentParser) -> None:
    for name, meaning in {
        "ra": "the right ascension of a cone's centre (ICRS)",
        "dec": "its declination",
        "l": "or its Galactic longitude",
        "b": "and its latitude",
        "radius": "its radius",
    }.items():
        command.add_argument(f"--{name}", metavar="DEG", type=partial(_degrees, name), help=meaning)
    command.add_argument("--g-min", metavar="G", type=float, help="the bright limit; default: 5")
    command.add_argument("--g-max", metavar="G", type=float, help="the faint limit; default: 20")
    for name, unit, meaning in (
        ("bp-rp", "MAG", "measured BP − RP"),
        ("distance", "KPC", "true distance"),
        ("abs-g", "MAG", "true absolute magnitude"),
    ):
        for end, word in (("min", "least"), ("max", "greatest")):
            command.add_argument(
                f"--{name}-{end}", metavar=unit, type=float, help=f"the {word} {meaning}"
            )
    command.add_argument(
        "--fields", metavar="FILE", help="a table of cones: name, position and radius"
    )
    command.add_argument("--map", metavar="NSIDE", type=int, help="map the whole sky, as HEALPix")
    command.add_argument("--config", metavar="FILE", help="YAML with a footprint or a selection")
    command.add_argument(
        "--posterior", metavar="FILE", help="your own fit's folder or posterior.nc"
    )
    command.add_argument("--stars", metavar="FILE", nargs="+", help="real stars to set beside it")
    command.add_argument("--out", metavar="DIR", help="for tables, a figure and simulated stars")


def _predict(options: argparse.Namespace) -> int:
    from vertrace.cli.predict.command import predict

    print(predict(options))
    return 0


def _example(options: argparse.Namespace) -> int:
    from vertrace.cli.example import write_example
    from vertrace.io.storage import sole_use

    with sole_use(folder := Path(options.folder)):
        print(write_example(folder, options.wide))
    return 0


def _check(options: argparse.Namespace) -> int:
    from vertrace._util.progress import log
    from vertrace.pipeline import check_catalogue
    from vertrace.results.fit_summary import check_text

    log.addHandler(logging.NullHandler())  # The text has the warnings.
    print(check_text(check_catalogue(options.catalogue, options.out, options.config)))
    return 0


def _fit(options: argparse.Namespace) -> int:
    if options.threads is not None and options.threads < 1:
        raise InputError(f"--threads is {options.threads}, but must be at least 1")
    from vertrace._util.progress import log
    from vertrace.cli.example import truth_of
    from vertrace.pipeline import fit_with_settings, load_settings

    garbage.collect_as_usual()
    settings = load_settings(options.config)
    if options.stars:
        settings = settings.replace(catalogue=settings.catalogue.replace(star_distances=True))
    handler = logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    out, show = Path(options.out), partial(print, "\n", sep="", flush=True)
    try:
        fit_with_settings(
            options.catalogue, out, settings, options.threads, show, truth_of(options.catalogue)
        )
    finally:
        log.removeHandler(handler)
    if (ranking := out / "model_comparison.md").exists():
        print(ranking.read_text(encoding="utf-8"))
    print(f"Tables, figures and the posterior are in {out}")
    return 0
