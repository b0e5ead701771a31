"""A fit's state on disk."""

import contextlib
import hashlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from vertrace._util.arrays import Array
from vertrace._util.progress import log
from vertrace.errors import InputError
from vertrace.inference.sampler import EMPTY, Chain
from vertrace.io import storage

#: Format versions 1 to 3 knew a fit by these libraries alone.
_FORMER_LIBRARIES = ("python", "numpy", "scipy", "emcee")


@dataclass(kw_only=True)
class State(Chain):
    """All that a fit needs to go on. Points are in the priors' own coordinates x."""

    #: If so, those of the chain alone are in the coordinates y of `Coordinates`.
    unbounded: Array = field(default_factory=lambda: np.array(False))
    mode: Array
    #: Parameters on which the likelihood was focused. Empty if it was not.
    focus: Array
    likelihood_error: Array
    #: These three are as `Mode.scale`, `rival_mode` and `binning_shift` give them.
    scale: Array = field(default_factory=EMPTY)
    rival: Array = field(default_factory=EMPTY)
    binning: Array = field(default_factory=EMPTY)
    #: Format version 3 had these coefficients in place of `transport`.
    valleys: Array = field(default_factory=EMPTY)

    def restarted(self, y: Array, log_posterior: Array) -> "State":
        """With the same mode and checks, and new chains that begin at some points y."""
        fresh = vars(Chain(y[None], log_posterior[None]))
        return replace(self, **fresh, unbounded=np.array(True), valleys=EMPTY())


class Checkpoint:
    """One fit's file in a folder. It never reads or overwrites another fit's.

    `identity` is all that decides the chain. It cannot tell that an upgrade has changed the
    likelihood's code, so `load` also checks that the stored values are still found.
    """

    def __init__(self, folder: storage.PathLike, identity: dict[str, Any], seconds: float) -> None:
        self._folder, self._seconds, self._saved = Path(folder), seconds, time.monotonic()
        libraries = {name: v for name, v in identity["versions"].items() if name != "vertrace"}
        self._fingerprint = _digest(identity | {"versions": libraries})
        self._known = {self._fingerprint, *map(_digest, _former_identities(identity))}
        names = (f"checkpoint-{self._fingerprint[:16]}{f'-{i}' * (i > 1)}.h5" for i in count(1))
        self.path = next(path for name in names if not (path := self._folder / name).exists())

    def exists(self) -> bool:
        """Whether any file in the folder is this fit's."""
        for path in self._folder.glob("checkpoint-*.h5"):
            with contextlib.suppress(InputError):
                if read_checkpoint(path)[1] in self._known:
                    return True
        return False

    def load(self, resumed: Callable[[State], State | None]) -> State | None:
        """This fit's state, if `resumed` can make one from a stored one."""
        refusals = []
        for path in sorted(self._folder.glob("checkpoint-*.h5")):
            try:
                stored, fingerprint = read_checkpoint(path)
            except InputError as error:
                refusals.append(str(error))
                continue
            if fingerprint not in self._known:
                refusals.append(f"{path}: it is of other data, settings or versions")
            elif not (state := resumed(stored)):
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


def _former_identities(identity: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Those that the same fit had under earlier format versions."""
    libraries = {name: identity["versions"].get(name) for name in _FORMER_LIBRARIES}
    sampler, defaults = identity["sampler"], [dict[str, int]()]
    if sampler.get("min_ess", 0) is None:
        # The default was 1000, or 400 in a preset. That with colours had one start.
        defaults = [{"min_ess": 1000}, {"min_ess": 400}, {"min_ess": 400, "starts": 1}]
    # Versions 1 and 2 were all stamped as of the first release.
    for versions, former in product([libraries, {"vertrace": "0.1.0"} | libraries], defaults):
        yield identity | {"versions": versions, "sampler": sampler | former}


def _digest(identity: dict[str, Any]) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()
