"""The arguments of `solve`, checked before any work is done."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.numerics.conic import installed_solver
from crpa_model.numerics.threads import available_cores
from crpa_model.solvers.options import LAYERED, MAX_ITERATIONS, Options

METHODS = (*MAX_ITERATIONS, LAYERED)
_ONLY_FOR = {"cuts": "cutting-plane", "step": "subgradient", "solver": "reference"}


def checked_options(**given: Any) -> Options:
    """Return the options with a default in place of each None, or raise an `InputError`."""
    known = [field.name for field in fields(Options)]
    given = dict.fromkeys(known) | {checks.choice(k, known, "option"): v for k, v in given.items()}
    method = check_method(given["method"])
    for name, owner in _ONLY_FOR.items():
        if given[name] is not None and method != owner:
            raise InputError(
                f"the option {name} belongs to method {owner!r}, not {method_name(method)!r}"
            )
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
        max_iterations=option("max_iterations", None, checks.whole, least=1),
        time_limit=option("time_limit", float("inf"), checks.nonnegative),
        warm_start=given["warm_start"],
        callback=given["callback"],
        threads=option("threads", available_cores(), checks.whole, least=1),
        cuts=option("cuts", "nodes", checks.choice, known=("nodes", "single")),
        step=option("step", None, checks.positive),
        solver=option("solver", None, installed_solver),
    )


def check_method(method: Any) -> Any:
    """Return the method if it is a built-in one's name or a function, and else raise an
    `InputError`.
    """
    return method if callable(method) else checks.choice(method, METHODS, "method")


def method_name(method: Any) -> str:
    """Return the name by which reports call a method, which may be a function."""
    if isinstance(method, functools.partial) and not hasattr(method, "__name__"):
        return method_name(method.func)
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def named_methods(methods: Any) -> dict[str, Any]:
    """Check one method or several, and return them by name."""
    listed = list(map(check_method, [methods] if callable(methods) else checks.several(methods)))
    names = list(map(method_name, listed))
    if not names:
        raise InputError(f"methods is empty; known: {', '.join(METHODS)}")
    if len(set(names)) < len(names):
        raise InputError(f"each method needs a name of its own (its __name__), unlike {names}")
    return dict(zip(names, listed, strict=True))


def is_heuristic(method: Any) -> bool:
    """Return whether a method proves no bound of its own, and so needs that of another solve."""
    return callable(method) or method == LAYERED
