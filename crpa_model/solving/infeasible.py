"""Explaining an infeasibility by solving a second problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crpa_model.model.errors import InfeasibleError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.utilities import MaxMin
from crpa_model.numerics.clock import OutOfTime
from crpa_model.solvers.start.shortfall import shortfall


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
