"""Running compiled work on several threads."""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
_LIMITING = threading.Lock()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, since its own would spin on the cores that ours need.

    Some libraries have one limit for the process. Only those above 1 are touched, so that a solve
    that begins during another never restores that one's limit in place of the user's.
    """
    with contextlib.ExitStack() as stack:
        with _LIMITING:
            wide = [each["filepath"] for each in _blas().info() if each["num_threads"] != 1]
            stack.enter_context(_blas().select(filepath=wide).limit(limits=1))
        yield


def side_by_side(
    function: Callable[..., Result], tasks: Sequence[Sequence[Any]], threads: int
) -> list[Result]:
    """The function's results for each task's arguments, in order.

    The caller works too, and so never waits for a helper that is busy with another solve.
    """
    if threads == 1 or len(tasks) <= 1:
        return [function(*task) for task in tasks]
    waiting, results = iter(range(len(tasks))), {}

    @serial_blas()  # other libraries have a limit for each thread
    def work() -> None:
        for at in waiting:
            results[at] = function(*tasks[at])

    pool = _helpers(threads - 1, os.getpid())
    helpers = [pool.submit(contextvars.copy_context().run, work) for _ in tasks[1:threads]]
    try:
        work()
    finally:  # after an error or Ctrl-C, no task begins, and none is left running
        list(waiting)
        wait(started := [helper for helper in helpers if not helper.cancel()])
    for helper in started:
        helper.result()
    return [results[at] for at in range(len(tasks))]


@functools.cache
def _blas() -> ThreadpoolController:
    """Return the object that sets the number of threads of the loaded BLAS libraries."""
    return ThreadpoolController().select(user_api="blas")


@functools.lru_cache(1)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """Return a pool of so many threads. It is kept for the `process`, since starting a thread takes
    longer than many a task.
    """
    return ThreadPoolExecutor(count, "crpa")


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
