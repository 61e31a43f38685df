"""The state that every method shares: the best feasible point and the best bound so far."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.scale import Scale
from crpa_model.routing.subproblem import Choice
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.proofs import Proofs
from crpa_model.solvers.recovery import Primal, Wish
from crpa_model.solvers.start.first_point import Start, scale_of

AIM = 0.2  # the next rounds should bring the gap down to this share
BEATEN = 1e-5  # a point that beats a bound by this share of its slope is no rounding


class Dual(NamedTuple):
    """A proven bound, with the prices, tolls and constraint duals that prove it."""

    bound: float
    prices: Floats
    tolls: Floats
    duals: tuple[Floats, ...]


class Grain(NamedTuple):
    """The least `worth` and `rate` that matter to a method, and the `gap` to go for."""

    worth: float
    rate: float
    gap: float


class Search:
    """A method offers plans and proves bounds; this keeps the best of each.

    So a faulty method is slow, but never wrong.
    """

    def __init__(self, start: Start, tol: float) -> None:
        self.tol, self.repair, self._guess = tol, start.repair, start.guess
        self.layers = layers = start.repair.layers
        self.link, self.network, self.conic = layers.link, layers.network, layers.conic
        self.primal, self.proofs = start.primal, Proofs()
        self._scaled: tuple[Primal, Scale] | None = None
        self.dual = Dual(
            math.inf, np.zeros(self.link.links), np.zeros(len(self.network.quantities)), ()
        )

    @property
    def gap(self) -> float:
        """The share by which all rates could still rise."""
        return max(self.dual.bound - self.primal.utility, 0.0) / self.primal.slope

    @property
    def hope(self) -> float:
        """The bound; or under shared air, a lower one that no search has proven yet."""
        return min(self.dual.bound, self.proofs.hope.bound) if self.proofs.hope else self.dual.bound

    @property
    def lag(self) -> float:
        """The gap by which a method steers: that to the `hope`."""
        return max(self.hope - self.primal.utility, 0.0) / self.primal.slope

    @property
    def goal(self) -> float:
        """The gap that has to be proven."""
        return self.tol

    @property
    def beaten(self) -> bool:
        """Whether the best point is above the bound, which is then no bound."""
        rounding = BEATEN * self.primal.slope + 1e-12 * abs(self.dual.bound)
        return self.primal.utility > self.dual.bound + rounding

    def done(self) -> bool:
        """Whether a method may stop."""
        return self.gap <= self.tol

    def grain(self) -> Grain:
        """The whole objective, a middling session, and a gap some rounds ahead."""
        rate = statistics.median(self.scale().rates.tolist())  # NumPy's is slower here
        return Grain(self.primal.slope, rate, max(self.tol, AIM * self.lag))

    def scale(self) -> Scale:
        """The sizes by which CVXPY problems are scaled."""
        if self._scaled is None or self._scaled[0] is not self.primal:
            self._scaled = self.primal, scale_of(self._guess, self.primal)
        return self._scaled[1]

    def offer(self, plan: Plan, wish: Wish = None, prices: Floats | None = None) -> Primal | None:
        """Make the plan feasible if that can be done, and keep it if it is the best so far.

        `prices` are those that go with it, if the method has any.
        """
        primal = self.repair(plan, wish)
        if primal is not None and primal.utility > self.primal.utility:
            self.primal = primal
            if self.beaten and not self.link.senders.trusted:
                self.link.senders.caught = True
                self.dual = self.dual._replace(bound=math.inf)
        return primal

    def prove(self, prices: Floats, tolls: Floats, choice: Choice) -> None:
        """Keep the bound that these prices and tolls gave, if it is the best so far."""
        if choice.bound < self.dual.bound:
            factor = choice.factor
            self.dual = Dual(float(choice.bound), factor * prices, factor * tolls, choice.duals)
