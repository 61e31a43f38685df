"""Running compiled work on several threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def side_by_side(
    function: Callable[..., Result], tasks: Sequence[Sequence[Any]], threads: int
) -> list[Result]:
    """The function's results for each task's arguments, in order."""
    if threads == 1 or len(tasks) == 1:
        return [function(*task) for task in tasks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, *zip(*tasks, strict=True)))
