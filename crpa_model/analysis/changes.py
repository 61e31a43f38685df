"""What failures, upgrades and gradients share: the parts of a mesh, and the worth of a change."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.solution import Solution
from crpa_model.model.utilities import power_terms
from crpa_model.solving.solve import solve_quietly
from crpa_model.verification import verify

MOST_ROWS = 25  # that a ranking prints


def baseline(
    problem: Problem, solution: Solution | None, tol: float, options: dict[str, Any]
) -> tuple[Problem, Solution]:
    """The solution to measure against, and the problem with that solution's channels kept."""
    check_problem(problem)
    if solution is None:
        solution = solve_quietly(problem, tol=tol / 10 if problem.air is None else tol, **options)
    else:
        check_solution(problem, solution)
    if problem.air is not None and isinstance(problem.air.channels, int):
        problem = replace(problem, air=solution.air)
    return problem, solution


def check_solution(problem: Problem, solution: Solution, bound: bool = True) -> None:
    """Raise an `InputError` if `verify` rejects the solution, with or without its `bound`."""
    ends = tuple((link.tx, link.rx) for link in problem.network.links)
    if not (
        isinstance(solution, Solution)
        and (solution.links, solution.sessions) == (ends, problem.sessions)
    ):
        raise InputError("solution must be a Solution with the problem's links and sessions")
    if (verdict := verify(problem, solution, bound=bound)).outcome == "rejected":
        raise InputError(f"solution is not one of this problem ({verdict.violations[0]})")


def connections(network: Network) -> list[tuple[int, ...]]:
    """The links in pairs, each with its reverse if it has one of the same kind."""
    seen, pairs = Counter[Any](), defaultdict(list)
    for index, link in enumerate(network.links):
        seen[key := (link.tx, link.rx, link.channel is None)] += 1
        pairs[frozenset(key[:2]), key[2], seen[key]].append(index)
    return list(map(tuple, pairs.values()))


def name_of(network: Network, links: tuple[int, ...]) -> str:
    """What a ranking calls a connection."""
    link = network.links[links[0]]
    kind, sign = "wire" if link.channel is None else "link", "–" if len(links) > 1 else "→"
    return f"{kind} {link.tx} {sign} {link.rx}"


def the_rest(count: int, words: str) -> str:
    """A last line on the rows that a ranking leaves out."""
    return f"Not shown: {count} that {words}." if count else ""


def as_share(problem: Problem, change: float, slope: float) -> float:
    """A change of the utility as the share by which all rates would change for it.

    That is exact for logarithms, throughput and max-min, and else holds for small changes.
    """
    logarithmic = list(power_terms(problem.utility, len(problem.sessions)) or {}) == [1.0]
    return math.expm1(change / slope) if logarithmic else change / slope
