"""The one loop that runs every method."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from crpa_model.model.errors import InfeasibleError, LimitWarning, SolverError
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.solution import Progress, Solution
from crpa_model.numerics.conic import OutOfTime
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.methods.auto.choice import auto
from crpa_model.solvers.methods.cutting_plane import cutting_plane
from crpa_model.solvers.methods.reference.monolith import check_size, reference
from crpa_model.solvers.methods.subgradient import check_links_suffice, subgradient
from crpa_model.solvers.options import Options, checked_options
from crpa_model.solvers.result import INTERRUPTED, certified
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.first_point import first_point
from crpa_model.solvers.start.shortfall import explained
from crpa_model.solvers.start.warm_start import first_guess

STALLED, PROGRESS = 100, 0.99  # a gap that so many iterations do not cut to this share is final


def solve(
    problem: Problem,
    method: str = "auto",
    tol: float = 1e-4,
    *,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    warm_start: Solution | None = None,
    callback: Callable[[Progress], Any] | None = None,
    threads: int | None = None,
    cuts: str | None = None,
    step: float | None = None,
    **unknown: Any,
) -> Solution:
    """Find the best routes and transmit covariances, with a bound that proves them best.

    A solve that is stopped early, by Ctrl-C too, returns its best feasible point with the status
    "limit" and a `LimitWarning`.

    Args:
        problem: What to solve.
        method: "auto" (the fastest), "cutting-plane", "subgradient" or "reference".
        tol: The gap at which to stop: the share by which all rates could still rise.
        max_iterations: Stop after this many iterations.
        time_limit: Stop after this many seconds, or as soon after as a feasible point is known.
        warm_start: A solution with the same links and sessions' ends; all else may differ.
        callback: Gets each iteration's entry of `history`, and stops the solve by returning True.
        threads: The most threads to run nodes on; by default, one a core. The result is the same.
        cuts: For "cutting-plane": "nodes" (the default), or "single" as in the paper.
        step: For "subgradient": β of the paper's step β/k. The default step needs no tuning.

    Raises:
        InputError: An argument is wrong.
        InfeasibleError: The demands cannot be met.
        SolverError: The method cannot solve this problem.
    """
    solution = _run(
        problem,
        method,
        tol,
        max_iterations=max_iterations,
        time_limit=time_limit,
        warm_start=warm_start,
        callback=callback,
        threads=threads,
        cuts=cuts,
        step=step,
        **unknown,
    )
    if solution.status == "limit":
        message = f"{solution.notes[0]}, at a gap of {solution.gap:.1e} where tol is {tol:g}"
        warnings.warn(message, LimitWarning, stacklevel=2)
    return solution


def solve_quietly(
    problem: Problem, method: str = "auto", tol: float = 1e-4, **options: Any
) -> Solution:
    """`solve` as one step of a longer job: it does not warn, and Ctrl-C stops the whole job.

    The first note of a "limit" solution says what stopped it.
    """
    solution = _run(problem, method, tol, **options)
    if INTERRUPTED in solution.notes:
        raise KeyboardInterrupt
    return solution


def _run(problem: Problem, method: str, tol: float, **given: Any) -> Solution:
    check_problem(problem)
    options = checked_options(method=method, tol=tol, **given)
    began = time.perf_counter()
    if options.method == "reference":
        check_size(problem)
    layers = Layers.of(problem, options.threads)
    if options.method == "subgradient":
        check_links_suffice(layers)
    try:
        search = Search(first_point(layers), options.tol)
    except InfeasibleError as error:
        raise explained(error, problem, solve_quietly) from None
    history: list[Progress] = []
    try:
        reason = _iterate(search, options, history, began)
    except KeyboardInterrupt:
        reason = INTERRUPTED
    except OutOfTime:
        reason = "stopped by time_limit"
    except SolverError as error:
        if not history:
            raise
        reason = f"stopped because {error}"
    search.conic.deadline = math.inf
    try:
        return certified(search, options, history, reason, began)
    except KeyboardInterrupt:  # the work is done, so only a second Ctrl-C throws it away
        return certified(search, options, history, INTERRUPTED, began)


def _iterate(search: Search, options: Options, history: list[Progress], began: float) -> str:
    """Step the method until it should stop, and say why it did."""
    deadline = began + options.time_limit
    if options.method == "reference":
        search.conic.deadline = deadline
    # The gap of the subgradient method, and of single cuts, rests for long stretches.
    patient = options.method == "subgradient" or options.cuts == "single"
    for _ in _steps(search, options):
        search.conic.deadline = deadline
        bounds = search.primal.utility, max(search.dual.bound, search.primal.utility)
        history.append(Progress(len(history) + 1, *bounds, search.gap, time.perf_counter() - began))
        wish = options.callback(history[-1]) if options.callback else None
        if search.gap <= options.tol:
            break
        if isinstance(wish, bool | np.bool_) and wish:
            return "stopped by the callback"
        if len(history) >= options.max_iterations:
            return "stopped by max_iterations"
        if time.perf_counter() > deadline:
            raise OutOfTime
        if not patient and len(history) > STALLED and search.gap > PROGRESS * history[-STALLED].gap:
            break
    return "stopped because rounding keeps the gap from closing"


def _steps(search: Search, options: Options) -> Iterator[None]:
    if options.method == "reference":
        return reference(search)
    pool, prices, tolls = first_guess(search, options.warm_start)
    if options.method == "cutting-plane":
        return cutting_plane(search, pool, prices, tolls, options.cuts)
    if options.method == "subgradient":
        return subgradient(search, prices, options.step)
    return auto(search, pool, prices, tolls)
