"""Progress bars on a terminal, and an occasional line in a log."""

import io
import logging
import sys
from typing import Any

from tqdm import tqdm

log = logging.getLogger("vertrace")
#: Set in the environment, it keeps all but the warnings of jobs off the terminal.
QUIET = "VERTRACE_QUIET_JOBS"


class _ToLog(io.StringIO):
    def write(self, text: str) -> int:
        if text.strip():
            log.info(text.strip())
        return len(text)


def progress(label: str, total: int | None, unit: str, **options: Any) -> "tqdm[Any]":
    # Jobs that run side by side log to files, and would overwrite each other's bars.
    in_job = any(isinstance(handler, logging.FileHandler) for handler in log.handlers)
    if sys.stderr.isatty() and not in_job:
        return tqdm(desc=label, total=total, unit=unit, delay=1, leave=False, **options)
    return tqdm(
        desc=label, total=total, unit=unit, file=_ToLog(), delay=10, mininterval=10, **options
    )
