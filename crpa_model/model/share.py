"""The share of the optimum: the factor t by which the optimum's rates must shrink to be only as
good as a solution's. That is, U(t·s*) = U(s), for the optimal rates s* and the solution's rates s.

Only a bound on U(s*) is known, and s* is not. That is enough if scaling all rates changes the
utility in the same way at every point, as it does for these two kinds:

    logarithmic              U(t·s) = U(s) + W·ln t          t = exp((U(s) − bound) / W)
    homogeneous of degree p  U(t·s) − c = t^p · (U(s) − c)   t = ((U(s) − c) / (bound − c))^(1/p)

Proportional fairness is of the first kind, with W the sum of its weights. Max-min, throughput and
the other α-fair utilities are of the second. A higher bound gives a lower share in both, so the
share never overstates. For any other objective there is none.
"""

import math
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.evaluation import Declared
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.utilities import Leximin, MaxMin, power_terms

# A declared utility is evaluated at these multiples of the solution's largest rate.
PROBE_SIZES = (0.25, 1.0, 1e-6, 1e-3, 0.03, 0.5, 2.0, 30.0, 1e3, 1e6)
PROBE_TOL = 1e-9


class Scaling(NamedTuple):
    """The `degree` p and the `constant` c; or a degree of 0 and the constant W."""

    degree: float
    constant: float = 0.0


def share_of_optimum(problem: Problem, solution: Solution) -> float | None:
    """The solution's share, from 0 to 1, against its upper bound; None if it has no meaning."""
    if (scaling := _scaling(problem, solution.rates)) is None:
        return None
    (degree, constant), utility, bound = scaling, solution.utility, solution.upper_bound
    if utility >= bound:
        return 1.0
    if degree == 0:
        return math.exp((utility - bound) / constant)
    own, best = utility - constant, bound - constant
    if not (own * degree > 0 and best * degree > 0):  # no rates at all, or a useless bound
        return 0.0
    return float((own / best) ** (1 / degree))


def with_share(problem: Problem, solution: Solution) -> Solution:
    """The solution with its `share_of_optimum` filled in."""
    return solution._replace(share_of_optimum=share_of_optimum(problem, solution))


def _scaling(problem: Problem, rates: Floats) -> Scaling | None:
    """How the objective changes when all rates are scaled; None if that depends on the point."""
    if type(problem.utility) in (MaxMin, Leximin):
        return Scaling(1.0)
    if (terms := power_terms(problem.utility, len(rates))) is not None:
        counted = [(alpha, weights.sum()) for alpha, weights in terms.items() if weights.any()]
        if len(counted) != 1:
            return None
        ((alpha, weight),) = counted
        return Scaling(0.0, float(weight)) if alpha == 1 else Scaling(1 - alpha)
    declared = problem._declare()
    if [each.id for each in declared.objective.variables()] != [declared.variables.rates.id]:
        return None
    return _measured(Declared(declared.variables, [], declared.objective, []), rates)


def _measured(utility: Declared, rates: Floats) -> Scaling | None:
    """A declared utility's scaling, from its values at probes s and 2·s.

    For both kinds, the pairs (U(s), U(2·s)) lie on one line, whose slope is 2^p.
    """
    # The multiples of the golden ratio spread the probes' entries evenly, without a generator.
    spread = 0.5 + np.arange(len(PROBE_SIZES) * len(rates)) * (math.sqrt(5) - 1) / 2 % 1
    probes = spread.reshape(-1, len(rates)) * np.c_[list(PROBE_SIZES)] * (rates.max() or 1.0)
    once, twice = (np.array([utility.value(Point(k * s)) for s in probes]) for k in (1, 2))
    if not (np.isfinite([once, twice]).all() and once[0] < once[1] and twice[0] < twice[1]):
        return None
    slope = (twice[1] - twice[0]) / (once[1] - once[0])
    intercept = twice[1] - slope * once[1]
    rounding = PROBE_TOL * (np.abs(twice) + np.abs(twice[:2]).max())
    if (np.abs(twice - slope * once - intercept) > rounding).any():
        return None
    if (twice < once - rounding).any():  # somewhere, more rate is worse
        return None
    if abs(slope - 1) < PROBE_TOL:
        return Scaling(0.0, float(twice[1] - once[1]) / math.log(2))
    offset = 0.0 if abs(intercept) < rounding[1] else intercept / (1 - slope)
    return Scaling(math.log2(slope), float(offset))
