"""A sample that is ready to be fitted, with the record of how it was made."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from vertrace.catalogue.count_maps import CountMap
from vertrace.catalogue.cuts import Step
from vertrace.errors import Caveat, InputError
from vertrace.io import storage
from vertrace.model.luminosity import FaintStars
from vertrace.stars import Stars
from vertrace.survey.selection import Selection


@dataclass(frozen=True)
class Prepared:
    """The stars, the steps that led to them, and the guards' warnings."""

    stars: Stars
    steps: list[Step]
    caveats: list[Caveat]
    faint_stars: FaintStars | None = None
    #: If it was measured from the rows, before any subsampling. It has a file of its own.
    selection: Selection | None = None
    #: Any maps that go with the stars. The posterior stores them.
    counts: Sequence[CountMap] = ()

    def save(self, path: storage.PathLike) -> None:
        """As a file of stars, with the record in its header."""
        storage.write_columns(
            path,
            "stars",
            self.stars.columns(),
            label=self.stars.label,
            steps=list(map(asdict, self.steps)),
            caveats=list(map(asdict, self.caveats)),
            faint_stars=self.faint_stars and asdict(self.faint_stars),
        )

    @classmethod
    def load(cls, path: storage.PathLike) -> "Prepared":
        """Read what `save` stored."""
        columns, header = storage.read_columns(path, "stars")
        if "steps" not in header:
            raise InputError(f"{path}: it has no record of its cuts; run again with --forceall")
        return cls(
            Stars(**columns, label=header["label"]),
            [Step(**step) for step in header["steps"]],
            [Caveat(**caveat) for caveat in header["caveats"]],
            _faint_stars(header),
        )


def stored_faint_stars(path: storage.PathLike) -> FaintStars | None:
    """Those in any file of stars. A mock's has none."""
    return _faint_stars(storage.read_columns(path, "stars")[1])


def _faint_stars(header: dict[str, Any]) -> FaintStars | None:
    return FaintStars(**header["faint_stars"]) if header.get("faint_stars") else None
