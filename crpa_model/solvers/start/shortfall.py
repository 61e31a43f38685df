"""Saying whose demands cannot be met, and by how much."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.errors import InfeasibleError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.utilities import MaxMin
from crpa_model.numerics.clock import OutOfTime


def shortfall(problem: Problem, at_fault: NDArray[np.bool_], share: float) -> InfeasibleError:
    """Return the error that the sessions `at_fault` can get only this `share` of their demand."""
    percent = f"{100 * share:.4g}" if share < 0.9999 else f"{100 * share:.6f}"
    return InfeasibleError(
        f"the network can carry only {percent}% of the demand of {named(problem, at_fault)}; "
        "lower it, or add power or links",
        tuple(np.flatnonzero(at_fault).tolist()),
        share,
    )


def explained(
    error: InfeasibleError, problem: Problem, solve: Callable[[Problem], Solution]
) -> InfeasibleError:
    """Return the error with the share of `min_rate` that can be met while the constraints stand.

    A cap on a load does not shrink with the demands, so the time that they need does not tell that
    share. A max-min problem is given to `solve` for it. If time runs out, the error stays as it is.
    """
    demands = np.array([session.min_rate for session in problem.sessions])
    if problem.constraints is None or not demands.any():
        return error
    sessions = tuple(replace(session, min_rate=0.0) for session in problem.sessions)
    try:
        best = solve(
            replace(problem, sessions=sessions, utility=MaxMin(demands.tolist()), objective=None)
        )
    except OutOfTime:
        return error
    if best.upper_bound >= 1:
        return error
    at_fault = (demands > 0) & (best.rates <= demands * (1.001 * best.upper_bound + 1e-6))
    return shortfall(problem, at_fault, best.utility)


def named(problem: Problem, sessions: NDArray[np.bool_]) -> str:
    """Return the names of the chosen `sessions` as text for a message, cut short after ten."""
    names = [f"session {f} ({problem.sessions[f].label})" for f in np.flatnonzero(sessions)]
    rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return ", ".join(names[:10]) + rest or "the constraints"
