"""The state that every method shares: the best feasible point and the best bound so far."""

import math
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.scale import Scale
from crpa_model.routing.subproblem import Choice
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.repair import Primal, Wish
from crpa_model.solvers.start.first_point import Start, scale_of


class Dual(NamedTuple):
    """A proven bound, with the prices, tolls and constraint duals that prove it."""

    bound: float
    prices: Floats
    tolls: Floats
    duals: tuple[Floats, ...]


class Search:
    """A method offers plans and proves bounds; this keeps the best of each.

    So a faulty method is slow, but never wrong.
    """

    def __init__(self, start: Start, tol: float) -> None:
        self.tol, self.repair, self._guess = tol, start.repair, start.guess
        self.layers = layers = start.repair.layers
        self.link, self.network, self.conic = layers.link, layers.network, layers.conic
        self.primal = start.primal
        self.dual = Dual(
            math.inf, np.zeros(self.link.links), np.zeros(len(self.network.quantities)), ()
        )

    @property
    def gap(self) -> float:
        """The share by which all rates could still rise."""
        return max(self.dual.bound - self.primal.utility, 0.0) / self.primal.slope

    def scale(self) -> Scale:
        """The sizes by which CVXPY problems are scaled."""
        return scale_of(self._guess, self.primal)

    def offer(self, plan: Plan, wish: Wish = None) -> Primal | None:
        """Make the plan feasible if that can be done, and keep it if it is the best so far."""
        primal = self.repair(plan, wish)
        if primal is not None and primal.utility > self.primal.utility:
            self.primal = primal
        return primal

    def prove(self, prices: Floats, tolls: Floats, choice: Choice) -> None:
        """Keep the bound that these prices and tolls gave, if it is the best so far."""
        if choice.bound < self.dual.bound:
            factor = choice.factor
            self.dual = Dual(float(choice.bound), factor * prices, factor * tolls, choice.duals)
