"""The few lines with which `vertrace run` ends: what is in results/, and where to look."""

from pathlib import Path

import pandas as pd

from vertrace.results.labels import unit
from vertrace.results.table import interval

_MAIN = ["thin.h", "thick.h", "halo.n"]


def closing_lines(results: Path) -> list[str]:
    """They describe the folder, and so are the same after a run that had nothing to do."""
    lines = []
    if (mock := results / "tables" / "mock_parameters.csv").exists():
        lines.append("The mock, fitted with its selection and parallax errors:")
        lines += _main_values(pd.read_csv(mock).query("fit == 'sf_parallax'"))
    if (claims := results / "tables" / "claims.csv").exists():
        holds = pd.read_csv(claims)["holds"].dropna().astype(bool)
        lines.append(
            f"{holds.sum()} of the paper's {len(holds)} claims hold: {claims.with_suffix('.md')}"
        )
    for summary in sorted(results.glob("fits/*/summary.txt")):
        lines.append(f"The catalogue {summary.parent.name}: {summary}")
        lines += _main_values(pd.read_csv(summary.with_suffix(".csv")))

    reports = sorted(results.glob("fits/**/diagnostics.txt"))
    unsure = False
    for verdict in ("NOT CONVERGED", "First look"):
        if folders := [file.parent for file in reports if verdict in file.read_text("utf-8")]:
            names, unsure = (
                ", ".join(str(own.relative_to(results / "fits")) for own in folders),
                True,
            )
            lines.append(f"{verdict}: {names}. Each has a diagnostics.txt under {results / 'fits'}")
    if reports and not unsure:
        lines.append("Every fit converged.")

    for name in ("figures", "tables"):
        if (results / name).is_dir():
            lines.append(f"The {name} are in {results / name}")
    if (report := results / "report.html").exists():
        old = any(file.stat().st_mtime > report.stat().st_mtime for file in reports)
        lines.append(f"The report is {report}" + "; the target `report` brings it up to date" * old)
    elif claims.exists():
        lines.append(f"To gather them in {report}, run the target `report`")
    return lines


def _main_values(summary: pd.DataFrame) -> list[str]:
    return [
        f"  {row['parameter']:<8} {interval(row)} {unit(row['parameter'])}".rstrip()
        + (f"  (input {row['input']:g})" if "input" in row else "")
        for _, row in summary[summary["parameter"].isin(_MAIN)].iterrows()
    ]
