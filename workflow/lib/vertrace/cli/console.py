"""What `vertrace run` shows while Snakemake works: a line for each job, and whatever goes wrong.

Snakemake's own log keeps all that is left out here, as each job's log does.
"""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vertrace._util.progress import QUIET


class _Progress(logging.Filter):
    """For Snakemake's logger. It prints our own lines, and holds the terminal to warnings."""

    def __init__(self) -> None:
        super().__init__()
        self._start, self._names, self._finished = time.monotonic(), dict[int, str](), ""

    def filter(self, record: logging.LogRecord) -> bool:
        """Every record still goes to the log."""
        # Snakemake makes its handlers only once it has started.
        for handler in logging.getLogger(record.name).handlers:
            if handler.name == "DefaultStreamHandler":
                handler.setLevel(logging.WARNING)
        facts = vars(record)
        event = str(getattr(facts.get("event"), "value", ""))
        if event == "job_info":
            if not self._names:
                _say("Running. Each job's log, with a fit's progress, is in results/logs/.")
            logs = [Path(file).with_suffix("").parts for file in facts.get("log") or []]
            own = (
                " ".join(logs[0][logs[0].index("logs") + 1 :]) if logs and "logs" in logs[0] else ""
            )
            self._names[facts["jobid"]] = own or facts["rule_name"]
        elif event == "job_finished":
            self._finished = self._names.get(facts["job_id"], "")
        elif event == "progress" and self._finished:
            minutes, seconds = divmod(round(time.monotonic() - self._start), 60)
            _say(f"{facts['done']:>3}/{facts['total']}  {minutes}:{seconds:02}  {self._finished}")
        elif str(record.msg).startswith(("Nothing to be done", "Creating conda environment")):
            _say(record.getMessage())
        return True


@contextmanager
def progress_only() -> Iterator[None]:
    """For one run of Snakemake in this process."""
    logger, progress = logging.getLogger("snakemake.logging"), _Progress()
    os.environ[QUIET] = "1"
    logger.addFilter(progress)
    try:
        yield
    finally:
        logger.removeFilter(progress)
        del os.environ[QUIET]


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
