"""The state that every method shares: the best feasible point and the best bound so far."""

import math
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.subproblem import Choice
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.start.first_point import Start, typical_rates


class Dual(NamedTuple):
    """A proven bound, with the prices and constraint duals that prove it."""

    bound: float
    prices: Floats
    duals: tuple[Floats, ...]
    tolls: Floats | None = None


class Search:
    """A method offers plans and proves bounds; this keeps the best of each.

    So a faulty method is slow, but never wrong.
    """

    def __init__(self, start: Start, tol: float) -> None:
        self.tol, self.repair, self._guess = tol, start.repair, start.guess
        self.layers = layers = start.repair.layers
        self.link, self.network, self.conic = layers.link, layers.network, layers.conic
        self.primal = start.primal
        self.dual = Dual(math.inf, np.zeros(self.link.links), ())

    @property
    def gap(self) -> float:
        """The share by which all rates could still rise."""
        return max(self.dual.bound - self.primal.utility, 0.0) / self.primal.slope

    def typical_rates(self) -> Floats:
        """Positive rates of about the optimal size, by which CVXPY problems are scaled."""
        return typical_rates(self._guess, self.primal)

    def offer(self, plan: Plan) -> bool:
        """Make the plan feasible, keep it if it is the best so far, and say whether it could be."""
        primal = self.repair(plan)
        if primal is not None and primal.utility > self.primal.utility:
            self.primal = primal
        return primal is not None

    def prove(self, prices: Floats, choice: Choice, link_bound: float) -> float:
        """Θ(u) = Θ_net + Θ_link, which is kept if it is the best bound so far."""
        bound = float(choice.bound + link_bound)
        if bound < self.dual.bound:
            self.dual = Dual(bound, prices, choice.duals, choice.tolls)
        return bound
