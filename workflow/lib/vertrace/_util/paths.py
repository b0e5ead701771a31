"""Where the shipped files are, in a checkout or in an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
DATA = PACKAGE / "data"

_IN_WHEEL = PACKAGE / "_project"
PROJECT = _IN_WHEEL if _IN_WHEEL.is_dir() else PACKAGE.parents[2]
SNAKEFILE = PROJECT / "Snakefile"
REPORT_STYLE = PROJECT / "workflow" / "report" / "report.css"
PROFILES = PROJECT / "workflow" / "profiles"
