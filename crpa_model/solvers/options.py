"""The methods' names, and the options that steer a solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from crpa_model.model.solution import Progress, Solution

MAX_ITERATIONS = {"auto": 2000, "cutting-plane": 2000, "subgradient": 2000, "reference": 30}
LAYERED = "shortest-path"


@dataclass(frozen=True)
class Options:
    """The checked arguments of `solve`, which describes them."""

    method: Any
    tol: float
    max_iterations: int | None
    time_limit: float
    warm_start: Solution | None
    callback: Callable[[Progress], Any] | None
    threads: int
    cuts: str
    step: float | None
    solver: str | None
