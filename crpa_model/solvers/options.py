"""The arguments of `solve`, checked before any work is done."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Progress, Solution

MAX_ITERATIONS = {"auto": 2000, "cutting-plane": 2000, "subgradient": 2000, "reference": 30}
_ONLY_FOR = {"cuts": "cutting-plane", "step": "subgradient"}


@dataclass(frozen=True)
class Options:
    """See `solve`."""

    method: str
    tol: float
    max_iterations: int
    time_limit: float
    warm_start: Solution | None
    callback: Callable[[Progress], Any] | None
    threads: int
    cuts: str
    step: float | None


def checked_options(**given: Any) -> Options:
    """The options, with a default in place of each None."""
    known = [field.name for field in fields(Options)]
    given = dict.fromkeys(known) | {checks.choice(k, known, "option"): v for k, v in given.items()}
    method = checks.choice(given["method"], MAX_ITERATIONS, "method")
    for name, owner in _ONLY_FOR.items():
        if given[name] is not None and method != owner:
            raise InputError(f"the option {name} belongs to method {owner!r}, not {method!r}")
    if not isinstance(given["warm_start"], Solution | None):
        raise InputError(f"warm_start must be a Solution, not {type(given['warm_start']).__name__}")
    if given["callback"] is not None and not callable(given["callback"]):
        raise InputError(f"callback must be a function, not {given['callback']!r}")

    def option(name: str, default: Any, check: Callable[..., Any], **rule: Any) -> Any:
        value = given[name]
        return default if value is None or value == default else check(value, what=name, **rule)

    return Options(
        method=method,
        tol=checks.positive(given["tol"], "tol"),
        max_iterations=option("max_iterations", MAX_ITERATIONS[method], checks.whole, least=1),
        time_limit=option("time_limit", float("inf"), checks.nonnegative),
        warm_start=given["warm_start"],
        callback=given["callback"],
        threads=option("threads", available_cores(), checks.whole, least=1),
        cuts=option("cuts", "nodes", checks.choice, known=("nodes", "single")),
        step=option("step", None, checks.positive),
    )


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
