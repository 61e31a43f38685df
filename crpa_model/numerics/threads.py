"""Running compiled work on several threads."""

import contextvars
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from crpa_model.model.checks import Floats

Result = TypeVar("Result")


def side_by_side(
    function: Callable[..., Result], tasks: Sequence[Sequence[Any]], threads: int
) -> list[Result]:
    """The function's results for each task's arguments, in order.

    The caller works too, and so never waits for a helper that is busy with another solve.
    """
    if threads == 1 or len(tasks) <= 1:
        return [function(*task) for task in tasks]
    waiting, results = iter(range(len(tasks))), {}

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


@functools.lru_cache(1)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """They are kept, since starting one takes longer than many a task. A fork gets its own."""
    return ThreadPoolExecutor(count, "crpa")


def dot(first: Floats, second: Floats) -> float:
    """Without BLAS, whose threads wake for a long vector, and then spin on our cores."""
    return float(np.einsum("i,i", first, second))
