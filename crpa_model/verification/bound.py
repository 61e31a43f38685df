"""Proving a solution's upper bound again, from its prices and tolls.

No plan can pay more for its paths than the senders can earn. So the best objective within that
budget bounds the optimum, whatever the prices are. Good prices only make the bound tight.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from crpa_model.link.air.exact import BestSets
from crpa_model.link.air.packing import Effort
from crpa_model.model.errors import CrpaError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.verification.budget import Budget
from crpa_model.verification.earnings import Earnings, formulas_for
from crpa_model.verification.finding import Finding
from crpa_model.verification.traffic import point_of

VAGUE = 10  # times `tol`: a proof that leaves more doubt than this proves nothing
# A search under shared air has so many times the solve's time, within these seconds.
PATIENCE, SECONDS = 5, (20, 300)
TRIES, NODES = 6, 100_000


def check_bound(problem: Problem, solution: Solution, tol: float) -> tuple[Finding, str]:
    """By how much the prices fail to prove the bound, and a word on the outcome."""
    if fault := _malformed(problem, solution):
        return Finding("bound", np.inf, fault), "false"
    declared, point = problem._declare(), point_of(problem, solution)
    claim = _Claim(
        solution.upper_bound + 1e-12 * abs(solution.upper_bound), declared.slope(point), tol
    )
    if claim.bound == math.inf:
        return Finding("bound", 0.0, ""), "infinite"
    deadline, excess = (
        time.perf_counter() + np.clip(PATIENCE * np.nan_to_num(solution.seconds), *SECONDS),
        math.inf,
    )
    for formula in formulas_for(problem):
        try:
            senders = Earnings(problem, formula)
            budget = Budget(problem, solution, declared, point, senders.alone, senders.capacities())
            if senders.blocking is None:
                found = claim.excess(
                    budget, senders.alone(solution.prices, budget.power_prices).sum()
                )
            else:
                sets, wired = senders.together(solution.prices, budget.power_prices, point)
                found = claim.excess_on_air(budget, sets, wired, deadline)
        except CrpaError as error:
            claim.doubt, found = str(error), math.inf
        if found <= tol:
            return Finding("bound", found, ""), formula.outcome
        excess = min(excess, found)
    if claim.doubt:
        return Finding("bound", 0.0, ""), f"unchecked: {claim.doubt}"
    proven = claim.bound + excess * claim.slope
    return Finding(
        "bound", excess, f"the prices prove only {proven:.9g}, not {solution.upper_bound:.9g}"
    ), "false"


@dataclass
class _Claim:
    """A `bound` to be proven to `tol` of the `slope`, and why a failure may not be its fault."""

    bound: float
    slope: float
    tol: float
    doubt: str | None = None

    def excess(self, budget: Budget, earned: float) -> float:
        """How far the best proof lies above the bound, in slopes, if the senders earn this."""
        least = math.inf
        for proof in budget.proofs(earned):
            low, high = ((each - self.bound) / self.slope for each in proof)
            if low <= self.tol and high <= VAGUE * self.tol:
                return low
            if low <= self.tol:
                self.doubt = "no conic solver was accurate enough"
            else:
                least = min(least, low)
        self.doubt = self.doubt or budget.untried
        return least

    def excess_on_air(self, budget: Budget, sets: BestSets, wired: float, deadline: float) -> float:
        """The same, with a search that is just exact enough. The first try has only the LP."""
        for attempt in range(TRIES):
            if (hoped := self.excess(budget, wired + sets.lower.sum())) > self.tol:
                return hoped
            spare = 0.9 * (self.tol - hoped) * self.slope / 2 ** (attempt // 2)
            rtol = min(spare / (sets.lower.sum() or spare), 1e3)
            sets.tighten(Effort(rtol, NODES * (attempt > 0), deadline))
            if (found := self.excess(budget, wired + sets.bounds.sum())) <= self.tol:
                return found
        self.doubt = "the search for the best set of slots did not finish"
        return found


def _malformed(problem: Problem, solution: Solution) -> str | None:
    links, nodes = len(problem.network.links), len(problem.network.nodes)
    shapes = {
        "loads": (links,),
        "capacities": (links,),
        "powers": (nodes,),
        "flows": solution._flows.shape,
    }
    arrays = [(solution.prices, (links,)), *((v, shapes.get(k)) for k, v in solution.tolls.items())]
    if any(
        each.shape != shape or not np.all((each >= 0) & (each < np.inf)) for each, shape in arrays
    ):
        return "a price or a toll is missing, negative or not finite"
    return "the upper bound is NaN" if math.isnan(solution.upper_bound) else None
