"""What `decompose` and `to_cvxpy` share: the start of a solve, and its end."""

from dataclasses import replace

from crpa_model.link.medium.assignment import with_assigned_channels
from crpa_model.link.radio.scheme import is_exact
from crpa_model.link.radio.schemes import resolve
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.share import with_share
from crpa_model.model.solution import Progress, Solution
from crpa_model.model.utilities import Leximin
from crpa_model.numerics.threads import available_cores, serial_blas
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.optimum import Outcome
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.first_point import first_point
from crpa_model.solving.result import checked_solution
from crpa_model.solving.solve import solve_step


def opened(problem: Problem, tol: float) -> tuple[Search, tuple[str, ...]]:
    """Return a search with a first feasible point, and the notes of assigning any channels."""
    check_problem(problem)
    if isinstance(problem.utility, Leximin):
        raise InputError("Leximin is a sequence of problems; MaxMin() is the first of them")
    with serial_blas():
        problem, notes = with_assigned_channels(problem, solve_step)
        return Search(*first_point(Layers.of(problem, available_cores())), tol), tuple(notes)


def is_proven(search: Search) -> bool:
    """Return whether the scheme's answers are taken to be the best, so that they give a bound."""
    return is_exact(resolve(search.layers.problem.scheme)) and not search.link.medium.senders.caught


def under_dpc(problem: Problem) -> Problem:
    """Return the problem whose bound holds for every scheme."""
    return replace(problem, scheme="dpc")


def closed(
    search: Search,
    history: tuple[Progress, ...],
    notes: tuple[str, ...],
    method: str,
    as_planned: bool,
) -> Solution:
    """Return the search's best point as a verified `Solution`, "optimal" if it is within tol."""
    status = "optimal" if search.done() and is_proven(search) else "feasible"
    outcome = Outcome(search, search.primal, history, status, notes)
    solution = checked_solution(outcome, method, search.tol, as_planned)
    return with_share(search.layers.problem, solution._replace(seconds=history[-1].seconds))
