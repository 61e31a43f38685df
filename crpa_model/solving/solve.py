"""`solve`, `assess` and `assign_channels`."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.link.medium.assignment import ChannelPlan, assigned, with_assigned_channels
from crpa_model.link.radio.scheme import is_exact
from crpa_model.link.radio.schemes import resolve
from crpa_model.model import checks
from crpa_model.model.errors import InfeasibleError, InputError, LimitWarning, SolverError
from crpa_model.model.problem import Problem, check_problem, scheme_name
from crpa_model.model.share import with_share
from crpa_model.model.solution import Progress, Solution
from crpa_model.numerics import clock
from crpa_model.numerics.threads import available_cores, serial_blas
from crpa_model.solvers.optimum import INTERRUPTED, Outcome, optimum
from crpa_model.solvers.options import LAYERED, Options
from crpa_model.solving.arguments import checked_options, is_heuristic, method_name
from crpa_model.solving.borrowing import with_bound_of, without_bound
from crpa_model.solving.infeasible import explained
from crpa_model.solving.outside import answer_of, checked_plan, scaled_to_fit, with_own_bound
from crpa_model.solving.result import as_solution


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
    solver: str | None = None,
    **unknown: Any,
) -> Solution:
    """Find the best routes and transmit covariances, with a bound that proves them best.

    A solve that is stopped early, by Ctrl-C too, returns its best feasible point with the status
    "limit" and a `LimitWarning`.

    Args:
        problem: What to solve.
        method: "auto" (the fastest), "cutting-plane", "subgradient" or "reference". Or a
            heuristic, whose status is "feasible": "shortest-path", or a function of the problem
            that returns (flows, schedule) for `assess`. A function may also return a `Solution`,
            which keeps its history, and its own bound and status if `verify` proves them.
        tol: The gap at which to stop: the share by which all rates could still rise.
        max_iterations: Stop after this many iterations.
        time_limit: Stop after this many seconds, compiling aside.
        warm_start: A solution with the same links and sessions' ends; all else may differ.
        callback: Gets each iteration's entry of `history`, and stops the solve by returning True.
        threads: The most threads to run nodes on; by default, one a core. The result is the same.
        cuts: For "cutting-plane": "nodes" (the default), or "single" as in the paper.
        step: For "subgradient": β of the paper's step β/k. The default step needs no tuning.
        solver: For "reference": the CVXPY solver of the monolithic model, such as "SCS". By default
            it is Clarabel, and SCS if that fails.

    Raises:
        InputError: An argument is wrong.
        InfeasibleError: The demands cannot be met.
        SolverError: The method cannot solve this problem, or finds no feasible point in time.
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
        solver=solver,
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
    scale: bool = False,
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
        scale: Whether to scale all flows down alike until they fit, if they overload a link. A
            note gives the factor.
        **options: As for `solve`, for finding the bound.

    Raises:
        InputError: The plan is not feasible. The message lists its violations.
    """
    notes = []

    def assessed(problem: Problem) -> tuple[Any, ...]:
        if not scale:
            return flows, schedule, variables
        *fitting, factor = scaled_to_fit(problem, flows, schedule, available_cores())
        if factor < 1 - 1e-6:
            notes.append(f"the flows overloaded a link, and were scaled by {factor:.6g} to fit")
        return *fitting, variables

    solution = solve(problem, assessed, tol, **options)
    return solution._replace(notes=(*solution.notes, *notes))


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
    return assigned(problem, checks.whole(count, "count", 1), solution, solve_step)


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


def rates_quietly(
    problem: Problem,
    like: Solution | Outcome | None = None,
    kept: Sequence[int] | None = None,
    **options: Any,
) -> Solution | Outcome:
    """`solve_quietly` for a caller that reads only `rates`, `utility`, `status` and `notes`.

    Where the scheme and the method are built in and exact, no schedule is made, which saves time.
    `like` is an earlier result of this function, whose paths and slots a `warm_start` then keeps;
    each link must be dead or at least as good as it was there. If the problem has only some of that
    result's sessions, `kept` lists them in rising order.
    """
    checked = checked_options(**{"method": "auto"} | options)
    proven = isinstance(problem.scheme, str) and is_exact(resolve(problem.scheme))
    if is_heuristic(checked.method) or not proven:
        return solve_quietly(problem, **options)
    with _solving(checked):
        known = like.primal.plan if isinstance(like, Outcome) else None
        if known and kept is not None:
            paths = known.paths.select(np.isin(known.paths.owners, kept))
            known = known._replace(paths=replace(paths, owners=np.searchsorted(kept, paths.owners)))
        outcome = optimum(problem, checked, known=known)
    if INTERRUPTED in outcome.notes:
        raise KeyboardInterrupt
    return outcome


@contextmanager
def _solving(options: Options) -> Iterator[None]:
    """Start a solve's clock, and raise a `SolverError` if it runs out before there is a plan."""
    try:
        with clock.started(options.time_limit), serial_blas():
            yield
    except clock.OutOfTime:
        raise SolverError(
            f"no feasible point was found within the time_limit of {options.time_limit:g} s"
        ) from None


def _run(problem: Problem, method: Any, tol: float, **given: Any) -> Solution:
    """Check the arguments and solve, from assigning channels to explaining an infeasibility."""
    check_problem(problem)
    with _solving(options := checked_options(method=method, tol=tol, **given)):
        problem, notes = with_assigned_channels(problem, solve_step)
        try:
            solution = with_share(problem, _solved(problem, options))
        except InfeasibleError as error:
            found = explained(error, problem, solve_step)
            found.args = (". Note that ".join([str(found), *notes]),)
            raise found from None
        return solution._replace(seconds=clock.elapsed(), notes=(*solution.notes, *notes))


def solve_step(problem: Problem, **given: Any) -> Solution:
    """Solve another problem on the present clock, or raise `OutOfTime`."""
    clock.check()
    solution = _solved(problem, checked_options(**{"method": "auto", "tol": 1e-4} | given))
    if INTERRUPTED in solution.notes:
        raise KeyboardInterrupt
    clock.check()
    return solution


def _solved(problem: Problem, options: Options) -> Solution:
    """Return the optimum; or a heuristic's plan, with the bound of a problem that includes it."""
    name, exact, notes = method_name(options.method), is_exact(resolve(problem.scheme)), []
    plain = replace(options, method="auto", callback=None, cuts="nodes", step=None, solver=None)
    if callable(options.method):
        with clock.started(math.inf):  # a user's function is never cut short
            own = answer_of(options.method, problem)
        given = (own.flows, own.schedule, own.variables) if isinstance(own, Solution) else own
        with clock.overtime():
            plan = checked_plan(problem, *given, threads=options.threads)
        plan = plan._replace(method=name, tol=options.tol)
        if isinstance(own, Solution):
            plan = with_own_bound(problem, plan, own)
            if plan.upper_bound < math.inf:
                return plan
    else:
        proves = exact and not is_heuristic(options.method)
        try:
            with clock.share(1.0 if proves else 0.7):  # the rest of the time is for the bound
                outcome = optimum(problem, options)
        except InfeasibleError as error:
            if proves:
                raise
            optimum(problem if exact else replace(problem, scheme="dpc"), plain, only_bound=True)
            who = name if name == LAYERED else f"scheme {scheme_name(problem.scheme)}"
            raise SolverError(f"{who} found no way to meet the demands: {error}") from None
        plan = as_solution(outcome, name, options.tol)
        if exact and outcome.search.link.medium.senders.caught:
            exact = False
            notes.append(
                f"best_slots of {plan.scheme} is not always the best, so the bound is that of "
                "dirty paper coding; set exact = False on the scheme to say so"
            )
        elif proves:
            return plan
    if INTERRUPTED in plan.notes:
        plain = replace(plain, max_iterations=1)
    try:
        proof = optimum(
            problem if exact else replace(problem, scheme="dpc"), plain, only_bound=True
        )
        if proof.search.link.medium.senders.caught:
            proof = optimum(replace(problem, scheme="dpc"), plain, only_bound=True)
    except clock.OutOfTime:
        return without_bound(plan, notes)
    return with_bound_of(problem, plan, proof, notes)
