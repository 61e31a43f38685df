"""`solve`, `assess` and `assign_channels`."""

import functools
import time
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from crpa_model.link.scheme import is_exact
from crpa_model.link.schemes import resolve
from crpa_model.model import checks
from crpa_model.model.errors import InfeasibleError, InputError, LimitWarning, SolverError
from crpa_model.model.problem import Problem, check_problem, scheme_name
from crpa_model.model.share import with_share
from crpa_model.model.solution import Progress, Solution
from crpa_model.solvers.channels import ChannelPlan, assigned
from crpa_model.solvers.heuristics.borrowing import with_bound_of
from crpa_model.solvers.heuristics.outside import checked_plan, plan_of
from crpa_model.solvers.loop import INTERRUPTED
from crpa_model.solvers.optimum import optimum
from crpa_model.solvers.options import LAYERED, Options, checked_options, is_heuristic, method_name
from crpa_model.solvers.start.shortfall import explained

GUIDE_TOL, GUIDE_ROUNDS = 0.03, 24  # a guide to channels needs loads and prices, and no proof


def solve(
    problem: Problem,
    method: str | Callable[[Problem], Any] = "auto",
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
        method: "auto" (the fastest), "cutting-plane", "subgradient" or "reference". Or a
            heuristic, whose status is "feasible": "shortest-path", or a function of the problem
            that returns (flows, schedule) for `assess`.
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


def assess(
    problem: Problem,
    flows: ArrayLike,
    schedule: Mapping[Hashable, Any] | None = None,
    tol: float = 1e-4,
    *,
    variables: Mapping[Any, ArrayLike] | None = None,
    **options: Any,
) -> Solution:
    """Check a plan made elsewhere, and measure how far it is from the optimum.

    Returns it as a `Solution` of status "feasible", with a true bound and its gap to that.

    Args:
        problem: What the plan is for.
        flows: (L, F) each session's flow on each link. The rates follow from these.
        schedule: Each sending node's `Slot`, or list of them. A slot may leave out its rates, and
            the covariance of a link served alone, which is then water-filled. With None, the
            schedule is the one that carries the flows in the least time.
        tol: The gap to which the optimum is bounded.
        variables: Values for CVXPY variables of your own; by default, the best for this plan.
        **options: As for `solve`, for finding the bound.

    Raises:
        InputError: The plan is not feasible. The message lists its violations.
    """

    def assessed(_: Problem) -> tuple[Any, ...]:
        return flows, schedule, variables

    return solve(problem, assessed, tol, **options)


def assign_channels(problem: Problem, count: int, solution: Solution | None = None) -> ChannelPlan:
    """Give each sender one of `count` channels, by a heuristic that loads and prices guide.

    Returns {sender: channel}. Its `air` is the problem's with those channels, and its `enough` is a
    number of channels that would free the mesh of interference.

    Args:
        problem: The mesh and its traffic. Without `air`, neighbours interfere under half duplex.
        count: The number of channels.
        solution: The first guide; by default, a quick solve without interference.
    """
    check_problem(problem)
    ends = tuple((link.tx, link.rx) for link in problem.network.links)
    if solution is not None and not (isinstance(solution, Solution) and solution.links == ends):
        raise InputError("solution must be a Solution with the problem's links")
    quick = functools.partial(solve_quietly, tol=GUIDE_TOL, max_iterations=GUIDE_ROUNDS)
    return assigned(problem, checks.whole(count, "count", 1), solution, quick)


def solve_quietly(
    problem: Problem,
    method: str | Callable[[Problem], Any] = "auto",
    tol: float = 1e-4,
    **options: Any,
) -> Solution:
    """`solve` as one step of a longer job: it does not warn, and Ctrl-C stops the whole job.

    The first note of a "limit" solution says what stopped it.
    """
    solution = _run(problem, method, tol, **options)
    if INTERRUPTED in solution.notes:
        raise KeyboardInterrupt
    return solution


def rates_quietly(problem: Problem, **options: Any) -> Solution:
    """`solve_quietly` for a caller that wants only the rates, the utility and the status.

    The slots of a `warm_start` are kept, so each link must be dead or at least as good as it was.
    """
    checked = checked_options(**{"method": "auto"} | options)
    proven = isinstance(problem.scheme, str) and is_exact(resolve(problem.scheme))
    if is_heuristic(checked.method) or not proven:
        return solve_quietly(problem, **options)
    solution = optimum(problem, replace(checked, only_rates=True), time.perf_counter())[0]
    if INTERRUPTED in solution.notes:
        raise KeyboardInterrupt
    return solution


def _run(problem: Problem, method: Any, tol: float, **given: Any) -> Solution:
    check_problem(problem)
    options, began = checked_options(method=method, tol=tol, **given), time.perf_counter()
    notes = []
    if problem.air is not None and isinstance(count := problem.air.channels, int):
        plan = assign_channels(problem, count)
        problem, notes = replace(problem, air=plan.air), [plan.note] * (count > 1)
    try:
        solution = with_share(problem, _solved(problem, options, began))
    except InfeasibleError as error:
        found = explained(error, problem, solve_quietly)
        found.args = (". Note that ".join([str(found), *notes]),)
        raise found from None
    return solution._replace(seconds=time.perf_counter() - began, notes=(*solution.notes, *notes))


def _solved(problem: Problem, options: Options, began: float) -> Solution:
    """The optimum; or a heuristic's plan, with the bound of a problem that includes it."""
    plain, notes = replace(options, method="auto"), []
    exact = is_exact(resolve(problem.scheme))
    if callable(options.method):
        plan = checked_plan(problem, *plan_of(options.method, problem), threads=options.threads)
        plan = plan._replace(method=method_name(options.method), tol=options.tol)
    else:
        layered = options.method == LAYERED
        try:
            plan, caught = optimum(problem, options, began)
        except InfeasibleError as error:
            if exact and not layered:
                raise
            _solved(problem if exact else replace(problem, scheme="dpc"), plain, began)
            who = LAYERED if layered else f"scheme {scheme_name(problem.scheme)}"
            raise SolverError(f"{who} found no way to meet the demands: {error}") from None
        if exact and caught:
            exact = False
            notes.append(
                f"best_slots of {plan.scheme} is not always the best, so the bound is that of "
                "dirty paper coding; set exact = False on the scheme to say so"
            )
        if exact and not is_heuristic(options.method):
            return plan
    quiet = replace(plain, callback=None, cuts="nodes", step=None)
    if INTERRUPTED in plan.notes:
        quiet = replace(quiet, max_iterations=1)
    wider = problem if exact else replace(problem, scheme="dpc")
    bound, caught = optimum(wider, quiet, began, only_bound=True)
    if caught:
        bound, _ = optimum(replace(problem, scheme="dpc"), quiet, began, only_bound=True)
    return with_bound_of(problem, plan, bound, notes)
