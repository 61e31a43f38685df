"""What the solving commands share: their limits, their progress line and their JSON."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from crpa_model.model.errors import InputError

if TYPE_CHECKING:
    from crpa_model.model.problem import Problem
    from crpa_model.model.solution import Progress, Solution

METHOD_HELP = (
    "auto (the default), cutting-plane, subgradient, reference, shortest-path, or file.py:function"
)


def add_accuracy(parser: argparse.ArgumentParser, tol: float = 1e-4) -> None:
    """Add --tol and --json."""
    parser.add_argument(
        "--tol", type=float, default=tol, metavar="T", help="the gap to reach (%(default)g)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else")


def add_method(parser: argparse.ArgumentParser, several: str = "") -> None:
    """Add the flags that `solve_options` reads."""
    parser.add_argument("--method", default="auto", metavar="M", help=METHOD_HELP + several)
    add_accuracy(parser)
    parser.add_argument("--max-iterations", type=int, metavar="N", help="stop after N iterations")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    parser.add_argument("--threads", type=int, metavar="N", help="use at most N threads")


def solve_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments for `solve`, but for the method."""
    return {
        name: getattr(args, name) for name in ("tol", "max_iterations", "time_limit", "threads")
    }


def check_outputs(scenario: str, *outputs: str | None) -> None:
    """Refuse, before any solving, outputs that would overwrite the scenario or each other."""
    taken = {os.path.realpath(scenario)} if os.path.isfile(scenario) else set()
    for output in filter(None, outputs):
        if (path := os.path.realpath(output)) in taken:
            raise InputError(f"{output} would overwrite the scenario or another output; rename it")
        taken.add(path)


@contextlib.contextmanager
def working() -> Iterator[Callable[[Progress], None] | None]:
    """A callback that keeps a line of progress on a terminal; None if there is no terminal.

    Meanwhile whatever a user's own code prints goes to standard error, apart from the result.
    """
    terminal, shown = sys.stderr.isatty(), time.perf_counter()

    def show(progress: Progress) -> None:
        nonlocal shown
        if time.perf_counter() - shown > 0.1:
            shown = time.perf_counter()
            text = f"iteration {progress.iteration}: utility {progress.utility:.7g}"
            print(f"\033[K{text}, gap {progress.gap:.1e}", end="\r", file=sys.stderr, flush=True)

    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield show if terminal else None
    finally:
        if terminal:
            print("\033[K", end="", file=sys.stderr, flush=True)


def summary(solution: Solution) -> dict[str, Any]:
    """A solution for --json, without its flows and schedule, which --out saves."""
    from crpa_model.io.results.saved_air import pack_air

    scalars = "status utility upper_bound gap tol method scheme unit iterations seconds notes"
    sessions = [
        {"name": session.label, "routes": [route._asdict() for route in solution.routes(index)]}
        for index, session in enumerate(solution.sessions)
    ]
    return {name: getattr(solution, name) for name in scalars.split()} | {
        "share_of_optimum": solution.share_of_optimum,
        "rates": solution.rates.tolist(),
        "sessions": sessions,
        "loads": solution.loads.tolist(),
        "prices": solution.prices.tolist(),
        "powers": solution.powers.tolist(),
        "variables": {name: value.tolist() for name, value in solution.variables.items()},
        "bottlenecks": solution.bottlenecks(),
        "air": solution.air and pack_air(solution.air),
    }


def print_ranking(name: str, ranking: Any, problem: Problem, as_json: bool) -> None:
    """Print the failures or the upgrades."""
    from crpa_model.model.assumptions import in_one_line

    if as_json:
        print_json(
            {"solution": summary(ranking.solution), name: [row._asdict() for row in ranking]}
        )
    else:
        print(f"{ranking}\n\n{in_one_line(problem)}")


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""

    def strict(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: strict(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [strict(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(document), default=str))
