"""Leximin: hold the sessions that block the least rate, and raise the least of the others."""

import math

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.model.utilities import MaxMin
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.finish.holding import holding
from crpa_model.solvers.loop import Loop
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import first_guess


def settle_leximin(loop: Loop, method: str) -> None:
    """After the loop has maximised the least rate, run a stage for each further level."""
    stage, tol, given = (
        loop.first,
        loop.options.tol,
        getattr(loop.first.layers.problem.utility, "weights", None),
    )
    weights = np.ones(stage.network.sessions) if given is None else np.array(given)
    free = weights > 0
    while True:
        level = stage.primal.utility * weights
        blocked = _blocking(stage, weights * free) | (
            free & (stage.network.upper <= level * (1 + tol))
        )
        free = free & ~blocked
        if not free.any():
            return
        stage = holding(stage, blocked, level, MaxMin((weights * free).tolist()), tol)
        loop.run(stage, method, first_guess(stage, None))


def _blocking(search: Search, weights: Floats) -> NDArray[np.bool_]:
    """Return for each session whether it cannot rise unless the least of rate / weight falls.

    At the prices that prove the bound, each session has a share λ of the multiplier on that least
    rate, and could rise by at most gap / λ.
    """
    model, free, dual = (
        Formulation(search.network, search.scale()),
        np.flatnonzero(weights),
        search.dual,
    )
    level = cp.Variable()
    floor = model.rates[free] / (weights[free] * model.slope) >= level
    model.utility, model.constraints = level, [*model.constraints, floor]
    choice = Subproblem(model, search.conic, "budget").respond(
        dual.prices, dual.multipliers, dual.earned
    )
    shares = np.zeros(len(weights))
    if choice.bound < math.inf:
        shares[free] = floor.dual_value
    else:
        shares[free[np.argmin(search.primal.rates[free] / weights[free])]] = 1.0
    return shares >= min(math.sqrt(search.tol), shares.max() / 2)
