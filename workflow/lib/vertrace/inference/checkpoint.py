"""A fit's state on disk."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.errors import InputError
from vertrace.io import storage

_EMPTY = partial(np.empty, 0)


@dataclass
class State:
    """All that a fit needs to go on. Points are in the priors' own coordinates."""

    mode: Array
    #: Parameters on which the likelihood was focused. Empty if it was not.
    focus: Array
    likelihood_error: Array
    #: (steps + 1, walkers, parameters), as the starting points come first.
    chain: Array
    log_posterior: Array
    #: Within one of emcee's stretches: the steps that are done, and its random generator's state.
    stretch: Array = field(default_factory=_EMPTY)
    #: These three are as `Mode.scale`, `rival_mode` and `binning_shift` give them.
    scale: Array = field(default_factory=_EMPTY)
    rival: Array = field(default_factory=_EMPTY)
    binning: Array = field(default_factory=_EMPTY)
    #: Of the No-U-Turn sampler: `Valleys.coefficients`, the warm-up's gradients, and each
    #: draw's statistics.
    valleys: Array = field(default_factory=_EMPTY)
    gradients: Array = field(default_factory=_EMPTY)
    statistics: Array = field(default_factory=_EMPTY)


class Checkpoint:
    """One fit's file in a folder. It never reads or overwrites another fit's.

    `identity` is all that decides the chain. It cannot tell that an upgrade has changed the
    likelihood's code, so `load` also checks that the stored values are still found.
    """

    def __init__(self, folder: storage.PathLike, identity: dict[str, Any], seconds: float) -> None:
        self._folder, self._seconds, self._saved = Path(folder), seconds, time.monotonic()
        versions = identity["versions"]
        libraries = {name: version for name, version in versions.items() if name != "vertrace"}
        self._fingerprint = _digest(identity | {"versions": libraries})
        # Format versions 1 and 2 were all stamped as of the first release.
        self._former = _digest(identity | {"versions": versions | {"vertrace": "0.1.0"}})
        names = (f"checkpoint-{self._fingerprint[:16]}{f'-{i}' * (i > 1)}.h5" for i in count(1))
        self.path = next(path for name in names if not (path := self._folder / name).exists())

    def load(self, still_holds: Callable[[State], bool]) -> State | None:
        """This fit's stored state, if there is one that can be continued."""
        refusals = []
        for path in sorted(self._folder.glob("checkpoint-*.h5")):
            try:
                state, fingerprint = read_checkpoint(path)
            except InputError as error:
                refusals.append(str(error))
                continue
            if fingerprint not in (self._fingerprint, self._former):
                refusals.append(f"{path}: it is of other data, settings or versions")
            elif not still_holds(state):
                refusals.append(f"{path}: the likelihood or the sampler has changed since")
            else:
                self.path = path
                log.info("Resuming from step %d of %s", len(state.chain) - 1, path)
                return state
        for refusal in refusals:
            log.warning("%s. It cannot be continued, and is left in place.", refusal)
        return None

    @property
    def due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() - self._saved >= self._seconds

    def save(self, state: State) -> None:
        """Replace the stored state."""
        storage.write_arrays(
            self.path, "checkpoint", vars(state), {"fingerprint": self._fingerprint}
        )
        self._saved = time.monotonic()


def read_checkpoint(path: storage.PathLike) -> tuple[State, str]:
    """The state in a file of any format version, and the fingerprint of its fit."""
    arrays, attributes = storage.read_arrays(path, "checkpoint")
    return State(**arrays), attributes["fingerprint"]


def remove_checkpoints(folder: storage.PathLike, name: str = "checkpoint-*.h5") -> None:
    """Once the posterior is stored: its checkpoint, and what a kill left half written."""
    for pattern in (name, ".checkpoint-*.part", ".posterior.nc.*.part"):
        for path in Path(folder).glob(pattern):
            path.unlink(missing_ok=True)


def _digest(identity: dict[str, Any]) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()
