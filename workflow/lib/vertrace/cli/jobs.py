"""What surrounds each of the workflow's scripts."""

import logging
import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vertrace._util.progress import QUIET, log
from vertrace._util.threads import single_threaded_blas
from vertrace.cli import garbage
from vertrace.errors import InputError

garbage.collect_seldom()  # The script has its other imports still to make.


@contextmanager
def job(log_file: str) -> Iterator[None]:
    """Log to the file and the terminal, and end with one line if the input is at fault."""
    Path(log_file).parent.mkdir(parents=True, exist_ok=True)
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.WARNING if QUIET in os.environ else logging.INFO)
    terminal.setFormatter(logging.Formatter(f"[{Path(log_file).stem}] %(message)s"))
    log.handlers = [terminal, logging.FileHandler(log_file, "w", encoding="utf-8")]
    log.setLevel(logging.DEBUG)
    log.propagate = False
    start = time.monotonic()
    garbage.collect_as_usual()
    try:
        with single_threaded_blas():
            yield
    except InputError as error:
        log.error("error: %s", error)
        sys.exit(1)
    except Exception:
        log.exception("This is a fault in vertrace; please report it.")
        sys.exit(1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    log.debug("Done in %.0f s and %.0f MB", time.monotonic() - start, megabytes)
