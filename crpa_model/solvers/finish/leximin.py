"""Leximin: hold the sessions that block the least rate, and raise the least of the others."""

import math

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.model.utilities import Leximin, MaxMin
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.finish.holding import holding
from crpa_model.solvers.loop import Loop
from crpa_model.solvers.pricing import best_slots
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import first_guess

PROMPT, DOUBLING = 30, 10  # rounds in which a level aims for `tol`, and for twice as much each


class _Level(Search):
    """A later level. What the held sessions give may be worth a thousand times as much to it, and
    its gap then closes slowly. So it settles for more as it goes on, up to a third of √tol.
    """

    _rounds = 0

    def done(self) -> bool:
        self._rounds += 1
        relaxed = self.tol * 2 ** min((self._rounds - PROMPT) / DOUBLING, 64)
        return self.gap <= max(self.tol, min(relaxed, math.sqrt(self.tol) / 3))


def settle_leximin(
    search: Search, loop: Loop, method: str, utility: Leximin
) -> tuple[Search, str | None]:
    """The last stage's search, and why it stopped early, if it did."""
    weights = (
        np.ones(search.network.sessions) if utility.weights is None else np.array(utility.weights)
    )
    stage, free = search, weights > 0
    while True:
        level = stage.primal.utility * weights
        blocked = _blocking(stage, weights * free) | (
            free & (stage.network.upper <= level * (1 + search.tol))
        )
        free = free & ~blocked
        if not free.any():
            return stage, None
        stage = holding(
            stage, blocked, level, MaxMin((weights * free).tolist()), loop.options.tol, _Level
        )
        if reason := loop.run(stage, search, method, first_guess(stage, None)):
            return stage, reason


def _blocking(search: Search, weights: Floats) -> NDArray[np.bool_]:
    """The sessions that cannot rise unless the least rate falls.

    At the proving prices, each has a share of the multiplier on that rate. One with the share λ
    could rise by at most gap / λ.
    """
    network, (_, prices, tolls, _) = search.network, search.dual
    free, scale = np.flatnonzero(weights), search.scale()
    model = Formulation(network, scale)
    level = cp.Variable()
    floor = model.rates[free] / (weights[free] * model.slope) >= level
    model.utility, model.constraints = level, [*model.constraints, floor]
    earned = best_slots(search, prices, tolls, quick=True)[1]
    choice = Subproblem(model, search.conic, "budget").respond(prices, tolls, earned)
    shares = np.zeros(len(weights))
    if choice.bound < math.inf:
        shares[free] = floor.dual_value
    else:
        shares[free[np.argmin(search.primal.rates[free] / weights[free])]] = 1.0
    return shares >= min(math.sqrt(search.tol), shares.max() / 2)
