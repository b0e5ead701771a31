"""A short run spends a sixth of its time searching its imports for garbage. This spares it."""

import atexit
import gc

_USUAL_THRESHOLD, _SELDOM = gc.get_threshold(), 100_000


def collect_seldom() -> None:
    """From now on, and not at all at the exit."""
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)


def collect_as_usual() -> None:
    """For long work, whose garbage can hold large arrays. What exists by now is never searched."""
    if gc.get_threshold()[0] == _SELDOM:  # A caller's own setting is left alone.
        gc.freeze()
        gc.set_threshold(*_USUAL_THRESHOLD)
