"""Leximin: hold the sessions that block the least rate, and raise the least of the others.

A held session ends a little below its exact level, and a later one may gain a thousand times that
from the room. The later level's prices tell how much. If it is over √tol, the levels are solved
again, and more exactly.
"""

import math

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.model.utilities import MaxMin
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import SLACK
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.finish.holding import holding
from crpa_model.solvers.loop import Loop, Stopped
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess, first_guess


def settle_leximin(loop: Loop, method: str) -> None:
    """Finish a leximin solve in `loop`: fix the least rates, raise the next least, and so on."""
    precision, allowed = loop.options.tol, math.sqrt(loop.options.tol)
    while (leak := _solve_levels(loop, method, precision)) > allowed:
        if precision <= SLACK / 100:
            raise Stopped(f"stopped because rounding can move a later level by {leak:.0%}")
        precision = max(precision * allowed / leak / 4, SLACK / 100)


def _solve_levels(loop: Loop, method: str, precision: float) -> float:
    """Solve leximin's max-min problems in turn, each to a gap of `precision`, fixing its sessions.

    Fixed sessions end slightly below their exact rates. If a later level may gain a share of over
    √tol from that, it stops and returns that share. Otherwise it returns zero.
    """
    stage, tol, allowed = loop.first, loop.options.tol, math.sqrt(loop.options.tol)
    given = getattr(stage.layers.problem.utility, "weights", None)
    weights = np.ones(stage.network.sessions) if given is None else np.array(given)
    free, most = weights > 0, np.zeros(len(weights))  # a bound on each held session's exact rate
    while True:
        blocked = _blocking(stage, weights * free, allowed)
        if stage.gap > precision and (free & ~blocked).any():
            stage.tol = precision
            loop.run(stage, method, Guess(stage.primal.plan, *stage.estimate[1:3]))
            blocked = _blocking(stage, weights * free, allowed)
        if not (free := free & ~blocked).any():
            return 0.0
        most[blocked] = np.minimum(stage.dual.bound * weights, stage.network.upper)[blocked]
        rates, utility = stage.primal.utility * weights, MaxMin((weights * free).tolist())
        stage = holding(stage, blocked, rates, utility, max(precision, SLACK))
        stage.tol = tol
        loop.run(stage, method, first_guess(stage, None))
        network, dual = stage.network, stage.dual
        costs = network.graph.cheapest(network.quantities.path_prices(*dual[1:3]))[1]
        leak = costs @ (most - stage.primal.rates).clip(0) / stage.primal.slope
        if leak > allowed:
            return float(leak)


def _blocking(search: Search, weights: Floats, allowed: float) -> NDArray[np.bool_]:
    """Return an (F,) mask of the bottleneck sessions of a solved max-min problem.

    Their rates can rise by at most the share `allowed` unless the least rate / weight falls. At the
    best dual prices, a session with a multiplier λ on that least rate can rise by at most gap / λ.
    """
    model, free = Formulation(search.network, search.scale()), np.flatnonzero(weights)
    level, dual, rates = cp.Variable(), search.dual, search.primal.rates
    floor = model.rates[free] / (weights[free] * model.slope) >= level
    model.utility, model.constraints = level, [*model.constraints, floor]
    subproblem, parts = Subproblem(model, search.conic, "budget"), np.zeros(len(weights))
    if subproblem.respond(dual.prices, dual.multipliers, dual.earned).bound < math.inf:
        parts[free] = floor.dual_value
    else:
        parts[free[np.argmin(rates[free] / weights[free])]] = 1.0
    capped = search.network.upper <= search.primal.utility * weights * (1 + search.tol)
    least = min(max(search.gap, SLACK / 100) / allowed, parts.max() / 2)
    return (weights > 0) & (capped | (parts >= least))
