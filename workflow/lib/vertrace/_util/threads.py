"""Threads and processes that change the run time and never the result.

Work is cut into the same pieces whatever the number of threads, and BLAS is held to one
thread, because its own threading changes the order of sums.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from threading import Thread
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from vertrace.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# In a forked worker: the function that it inherited.
_inherited: list[Any] = []


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    if threads == 1 or len(items) == 1 or _inherited:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def process_map(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int, threads: bool = True
) -> list[Result]:
    """For work in many small steps, where threads would only wait for each other.

    The workers are forked, so only the results are copied. Where that is not safe, threads serve
    if the work allows `threads`.
    """

    def by_place(index: int) -> Result:
        return function(items[index])

    with kept_workers(by_place, min(workers, len(items)), threads) as work:
        return work(range(len(items)))


@contextmanager
def kept_workers(
    function: Callable[[Item], Result], workers: int, threads: bool = True
) -> Iterator[Callable[[Sequence[Item]], list[Result]]]:
    """Yields a map of `function`, as `process_map` but for many calls. Items are copied too."""
    if (
        workers < 2
        or sys.platform != "linux"
        or _inherited
        or multiprocessing.current_process().daemon
    ):
        yield lambda items: thread_map(function, items, max(workers, 1) if threads else 1)
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _inherit, (function,)
    ) as pool:
        try:
            yield lambda items: list(
                pool.map(_work_on, items, chunksize=1 + len(items) // (8 * workers))
            )
        except BrokenProcessPool:
            raise InputError(
                "a worker process was killed, as happens when memory runs out; give the job more "
                "memory or fewer threads, and run it again"
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()  # The pool would wait for their work.
            raise


def _inherit(function: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops its workers.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _inherited[:] = [function]
    Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work_on(item: Any) -> Any:
    return _inherited[0](item)


def single_threaded_blas() -> AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be found

    return ThreadpoolController()
