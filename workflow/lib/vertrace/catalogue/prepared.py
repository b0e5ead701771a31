"""A sample that is ready to be fitted, with the record of how it was made."""

from dataclasses import asdict, dataclass

from vertrace.catalogue.cuts import Step
from vertrace.errors import Caveat, InputError
from vertrace.io import storage
from vertrace.stars import Stars


@dataclass(frozen=True)
class Prepared:
    """The stars, the steps that led to them, and the guards' warnings."""

    stars: Stars
    steps: list[Step]
    caveats: list[Caveat]

    def save(self, path: storage.PathLike) -> None:
        """As a file of stars, with the record in its header."""
        record = {key: list(map(asdict, getattr(self, key))) for key in ("steps", "caveats")}
        storage.write_columns(path, "stars", self.stars.columns(), label=self.stars.label, **record)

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
        )
