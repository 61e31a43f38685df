"""The state that every method shares: the best feasible point and the best bound so far."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crpa_model.link.layer import LinkLayer
from crpa_model.link.scheme import check_nothing_unclaimed
from crpa_model.link.schemes import resolve
from crpa_model.model.checks import Floats
from crpa_model.model.problem import Problem
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import Conic
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.subproblem import Choice, Subproblem
from crpa_model.solvers.plan import Plan, cover, mixture, trim


class Primal(NamedTuple):
    """A feasible plan, with its rates, their utility and its slope."""

    plan: Plan
    rates: Floats
    utility: float
    slope: float


class Dual(NamedTuple):
    """A proven bound, with the prices and constraint duals that prove it."""

    bound: float
    prices: Floats
    duals: tuple[Floats, ...]
    tolls: Floats | None = None


class Search:
    """A method offers plans and tries prices; this keeps the best of each.

    Attributes:
        anchor: A plan that meets all demands in less than the full time, and the time it needs.
            Mixing it in repairs a plan for which slowing down would break a demand.
        interior: A plan well inside the constraints. A trace of it repairs a solver's rounding.
        guess: Positive rates of a plausible size, for want of better.
        arcs: Whether CVXPY models have a flow on each link. Only constraints on links need it,
            and where those are mere upper limits, tolls on paths serve far faster.
        closed_form: If set, it answers prices in place of the CVXPY subproblem.
    """

    primal: Primal  # set by `start`, before any method runs

    def __init__(self, problem: Problem, tol: float, threads: int) -> None:
        self.problem, self.tol, self.conic = problem, tol, Conic()
        self.link = LinkLayer(problem.network, resolve(problem.scheme), threads)
        for radio in () if isinstance(problem.scheme, str) else self.link.answers.radios:
            check_nothing_unclaimed(problem.scheme, radio)
        self.network = NetworkLayer(problem, self.link.capacities)
        self.dual = Dual(math.inf, np.zeros(self.link.links), ())
        self.anchor: tuple[Plan, float] | None = None
        self.interior: Plan | None = None
        guess = np.maximum(self.network.first_rates, self.network.lower)
        self.guess = np.where(self.network.upper > 0, np.minimum(guess, self.network.upper), guess)
        self.arcs = self.network.declared.limits_links
        self.closed_form: AlphaFairSessions | None = None
        self._subproblem: Subproblem | None = None

    @property
    def started(self) -> bool:
        """Whether a feasible point is known."""
        return hasattr(self, "primal")

    @property
    def gap(self) -> float:
        """The share by which all rates could still rise."""
        return max(self.dual.bound - self.primal.utility, 0.0) / self.primal.slope

    @property
    def time_allowed(self) -> float:
        """1, or a rounding more where the demands leave no time to spare."""
        return 1.0 if self.anchor is None else max(self.anchor[1], 1.0)

    def typical_rates(self) -> Floats:
        """Positive rates of about the optimal size, by which CVXPY problems are scaled."""
        guess = self.guess
        if not self.started:
            return guess
        rates = self.primal.rates
        # A rate that is only rounding says nothing of the size that matters.
        return np.where(rates > 1e-6 * np.minimum(guess, rates.max() or 1.0), rates, guess)

    def formulation(self, arcs: bool = False, span: float = 1.0) -> Formulation:
        """The sessions in CVXPY, scaled by the best rates so far, or for `span` times the time."""
        typical = self.typical_rates()
        if span > 1:
            typical = np.maximum(typical, span * self.network.first_rates)
        return Formulation(self.network, typical, arcs or self.arcs, span)

    def offer(self, plan: Plan) -> bool:
        """Make the plan feasible, keep it if it is the best so far, and say whether it could be."""
        declared = self.network.declared
        for candidate in self._repairs(plan):
            rates = self.network.rates(candidate.paths)
            if (
                self.network.allows(candidate.paths)
                and (utility := declared.value(rates)) > -math.inf
            ):
                if not self.started or utility > self.primal.utility:
                    self.primal = Primal(candidate, rates, utility, declared.slope(rates))
                return True
        return False

    def _repairs(self, plan: Plan) -> Iterator[Plan]:
        """Plans that fit the capacities, ever further from the given one."""
        plan, times = cover(plan, self.link)
        yield trim(plan, times, self.link)
        if self.anchor is not None and self.anchor[1] < 1 < times.max():
            plan = mixture([plan, self.anchor[0]], [1 - self.anchor[1], times.max() - 1])
            yield trim(*cover(plan, self.link), self.link)
        if self.interior is not None:
            for share in (1e-7, 1e-6, 1e-5):
                yield trim(*cover(mixture([plan, self.interior], [1, share]), self.link), self.link)

    def evaluate(self, prices: Floats, tolls: Floats | None = None) -> Plan:
        """Both layers' best answer to these prices, which also proves a bound."""
        choice = self.choose(prices, tolls)
        slots, worth = self.respond(prices)
        self.prove(prices, choice, worth)
        return Plan(choice.paths, slots)

    def explore(self, prices: Floats, tolls: Floats | None = None) -> list[Plan]:
        """The answers to a master's prices, and to prices on the way there from the best so far.

        A master's prices swing far from round to round; those between give the better columns.
        """
        best, plans = self.dual, []
        best_tolls = 0.0 if best.tolls is None else best.tolls
        for share in (0.8, 0.5, 0.0):
            point = self.tie_broken(share * best.prices + (1 - share) * prices)
            own_tolls = None if tolls is None else share * best_tolls + (1 - share) * tolls
            plans.append(self.evaluate(point, own_tolls))
        return plans

    def respond(self, prices: Floats) -> tuple[Columns, float]:
        """The link layer's answer, as exact as the present gap calls for."""
        accuracy = 0.1 * min(max(self.tol, 0.2 * self.gap), 0.02)
        slots, worth = self.link.respond(prices, accuracy, accuracy * self.primal.slope)
        return slots.weighted(np.ones(len(slots))), worth

    def choose(self, prices: Floats, tolls: Floats | None = None) -> Choice:
        """The network layer's answer."""
        if self.closed_form is not None:
            return self.closed_form.respond(prices)
        old = self._subproblem
        if old is None or old.model.arcs != self.arcs or not old.model.suits(self.typical_rates()):
            old = self._subproblem = Subproblem(self.formulation(), self.conic)
        return old.respond(prices, tolls)

    def prove(self, prices: Floats, choice: Choice, link_bound: float) -> float:
        """Θ(u) = Θ_net + Θ_link, which is kept if it is the best bound so far."""
        bound = float(choice.bound + link_bound)
        if bound < self.dual.bound:
            self.dual = Dual(bound, prices, choice.duals, choice.tolls)
        return bound

    def even_prices(self) -> Floats:
        """Prices at which each link's time costs the same, and the best plan costs its slope."""
        loads = self.primal.plan.paths.per_link(self.link.links)
        return self.network.lengths * self.primal.slope / (self.network.lengths @ loads or 1.0)

    def tie_broken(self, prices: Floats) -> Floats:
        """The prices, raised a trifle from zero so that of free paths the shortest is cheapest."""
        trifle = 3e-3 * self.tol * self.primal.slope / self.link.owners
        return np.maximum(prices, trifle * self.network.lengths)
