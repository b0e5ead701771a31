"""Numba, with a cache that saves time where it can, and never stops a run."""

import contextlib
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they use vector instructions. NaN and ∞ keep their meaning.
_compile: Any = partial(njit, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")

#: For a function that only compiled ones call. It is cached as a part of them.
inlined = _compile(forceinline=True)


def compiled(function: Function) -> Function:
    """Compile it at its first call, or take it from Numba's cache.

    If no folder can hold a cache, or the disk is full, it is compiled anew in each process. A cache
    that is damaged is emptied.
    """
    try:
        cached = _compile(function, cache=True)
    except RuntimeError:  # No folder can be written.
        return _compile(function)
    current = cached

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal current
        try:
            return current(*arguments)
        except MemoryError:
            raise
        except Exception:  # Unpickling raises all kinds. A true fault is raised again below.
            with contextlib.suppress(OSError):
                cached.recompile()
            current = _compile(function)
            return current(*arguments)

    return cast(Function, call)
