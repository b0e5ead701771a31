"""Removing rows, and counting them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from vertrace._util.arrays import Array
from vertrace.catalogue.columns import GAIA

Outcome = Literal["applied", "corrected", "turned off", "no column", "assumed"]


@dataclass(frozen=True)
class Step:
    """One step from the rows that were read to the stars that are fitted."""

    step: str
    removed: int
    remaining: int
    note: str = ""
    outcome: Outcome = "applied"


class Cuts:
    """The remaining rows, with the record of every step."""

    def __init__(self, rows: pd.DataFrame, note: str = "") -> None:
        self.rows = rows
        self.steps = [Step("rows read", 0, len(rows), note)]

    def __getitem__(self, column: str) -> Array:
        return self.rows[column].to_numpy()

    def keep(self, step: str, good: Any, note: str = "") -> None:
        """Remove the rows that are not `good`."""
        good = np.asarray(good)
        if not good.all():
            self.rows = self.rows[good]
        self.steps.append(Step(step, int((~good).sum()), len(self.rows), note))

    def note(self, step: str, note: str, outcome: Outcome) -> None:
        """Record a step that removes nothing."""
        self.steps.append(Step(step, 0, len(self.rows), note, outcome))

    def shortage(self) -> str:
        """How few rows remain, and the step that removed most."""
        worst = max(self.steps, key=lambda step: step.removed)
        cause = f" ({worst.step}: {worst.removed} removed)" if worst.removed else ""
        return f"{len(self.rows)} of {self.steps[0].remaining} rows remain{cause}"

    def can_apply(self, step: str, setting: object, *columns: str) -> bool:
        """Whether a step is turned on and has its columns. If not, the record says why."""
        missing = [c.aliases[0] for c in GAIA if c.name in columns and c.name not in self.rows]
        if setting is None or setting is False:
            self.note(step, "not applied: turned off", "turned off")
        elif missing:
            self.note(step, f"not applied: the file has no {', '.join(missing)}", "no column")
        else:
            return True
        return False


def steps_frame(steps: Sequence[Step]) -> pd.DataFrame:
    """The record as cuts.csv holds it."""
    return pd.DataFrame(map(asdict, steps)).drop(columns="outcome")
