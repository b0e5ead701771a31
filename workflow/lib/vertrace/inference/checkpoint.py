"""A fit's state on disk."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.errors import InputError
from vertrace.io import storage


@dataclass
class State:
    """All that a fit needs to go on."""

    mode: Array
    #: Parameters on which the likelihood was focused. Empty if it was not.
    focus: Array
    likelihood_error: Array
    #: The walkers' starting points come first, so there is one row more than there are steps.
    chain: Array
    log_posterior: Array
    #: Within a stretch: the steps of it that are done, and then the random generator's state.
    #: Empty between stretches, which is where version 1 was always saved.
    stretch: Array = field(default_factory=lambda: np.empty(0))
    #: These three are as `Mode.scale`, `rival_mode` and `binning_shift` give them. The first is
    #: empty unless the mode was found in the smooth coordinates.
    scale: Array = field(default_factory=lambda: np.empty(0))
    rival: Array = field(default_factory=lambda: np.empty(0))
    binning: Array = field(default_factory=lambda: np.empty(0))


class Checkpoint:
    """Each fingerprint has its own file, so one fit never reads or overwrites another's."""

    def __init__(self, folder: storage.PathLike, fingerprint: str) -> None:
        self._fingerprint = fingerprint
        self.path = Path(folder) / f"checkpoint-{fingerprint[:16]}.h5"

    def load(self) -> State | None:
        """The stored state, if there is a sound one."""
        if not self.path.exists():
            return None
        try:
            arrays, attributes = storage.read_arrays(self.path, "checkpoint")
        except InputError as error:
            log.warning("Starting afresh. %s", error)
            return None
        if attributes["fingerprint"] != self._fingerprint:
            log.warning("Starting afresh. %s belongs to other data or settings.", self.path)
            return None
        state = State(**arrays)
        log.info("Resuming from step %d of %s", len(state.chain) - 1, self.path)
        return state

    def save(self, state: State) -> None:
        """Replace the stored state."""
        storage.write_arrays(
            self.path, "checkpoint", vars(state), {"fingerprint": self._fingerprint}
        )


def remove_checkpoints(folder: storage.PathLike) -> None:
    """Once the posterior is stored: checkpoints, and what a kill left half written."""
    for pattern in ("checkpoint-*.h5", ".checkpoint-*.part", ".posterior.nc.*.part"):
        for path in Path(folder).glob(pattern):
            path.unlink(missing_ok=True)


def has_checkpoint(folder: storage.PathLike) -> bool:
    """Whether a run in this folder was stopped."""
    return any(Path(folder).glob("checkpoint-*.h5"))
