"""Proving a solution's upper bound again, from its prices and multipliers (`tolls`).

No plan can pay more for its paths than the senders can earn. So the best objective within that
budget bounds the optimum, whatever the prices are. Good prices only make the bound tight.
"""

import math
from dataclasses import dataclass

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import CrpaError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.numerics import clock
from crpa_model.verification.budget import Budget
from crpa_model.verification.earnings import Earnings, formulas_for
from crpa_model.verification.finding import Finding
from crpa_model.verification.together import ExactSearch, Together
from crpa_model.verification.traffic import point_of

VAGUE = 10  # times `tol`: a proof that leaves more doubt than this proves nothing
# By default a search under shared air has so many times the solve's time, within these seconds.
PATIENCE, SECONDS = 5, (20, 300)
TRIES, NODES = 6, 100_000  # of that search, each more exact; and of the MILP in each
# A price at which a link, or a node's power, is worth this many times the objective's slope has
# lost the objective in its rounding, and so cannot be part of a proof.
ABSURD = 1e30


def check_bound(
    problem: Problem, solution: Solution, tol: float, time_limit: float | None
) -> tuple[Finding, str]:
    """Try to prove the solution's upper bound, to `tol` of the objective's slope.

    Returns by how much the prices fail to prove it, and the text of `Verification.bound`.
    """
    if fault := _malformed(problem, solution):
        return Finding("bound", np.inf, fault), "false"
    declared, point = problem._declare(), point_of(problem, solution)
    bound = solution.upper_bound + 1e-12 * abs(solution.upper_bound)
    claim, excess = _Claim(bound, declared.slope(point), tol), math.inf
    if bound == math.inf:
        return Finding("bound", 0.0, ""), "infinite"
    patience = float(np.clip(PATIENCE * np.nan_to_num(solution.seconds), *SECONDS))
    if time_limit is None:
        time_limit = math.inf if problem.air is None else patience
    with clock.started(time_limit):
        for formula in formulas_for(problem):
            try:
                senders = Earnings(problem, formula)
                capacities = senders.capacities()
                if _highest_worth(problem, solution, capacities) > ABSURD * claim.slope:
                    return Finding("bound", np.inf, "a dual price is absurdly high"), "false"
                budget = Budget(problem, solution, declared, point, senders.alone, capacities)
                together = Together(senders, solution.prices, budget.power_prices)
                found = claim.excess(budget, *together.bound(point))
            except CrpaError as error:
                claim.doubt, found = str(error), math.inf
            except clock.OutOfTime:
                claim.doubt, found = f"no proof was found within {time_limit:.3g} s", math.inf
            if found <= tol:
                return Finding("bound", found, ""), formula.outcome
            excess = min(excess, found)
    if claim.doubt:
        return Finding("bound", 0.0, ""), f"unchecked: {claim.doubt}"
    text = f"the prices prove only {bound + excess * claim.slope:.9g}, not {bound:.9g}"
    return Finding("bound", excess, text), "false"


@dataclass
class _Claim:
    """A `bound` to be proven to `tol` of the `slope`.

    `doubt` is set if a proof failed for a reason that need not be the bound's fault.
    """

    bound: float
    slope: float
    tol: float
    doubt: str | None = None

    def excess(self, budget: Budget, earned: float, search: ExactSearch | None) -> float:
        """Return how far the best proof lies above the claimed bound, as a share of the slope.

        The senders earn at most `earned`, plus what the `search` proves for the large groups on
        shared air. That is made just exact enough, and its first try solves only an LP.
        """
        if search is None:
            return self._excess_at(budget, earned)
        for attempt in range(TRIES):
            if (least := self._excess_at(budget, earned + search.lower.sum())) > self.tol:
                return least
            spare = 0.9 * (self.tol - least) * self.slope / 2 ** (attempt // 2)
            rtol = min(spare / (search.lower.sum() or spare), 1e3)
            search.tighten(rtol, NODES * (attempt > 0))
            with clock.overtime():
                found = self._excess_at(budget, earned + search.bounds.sum())
            if found <= self.tol:
                return found
            clock.check()
        self.doubt = "the search for the best set of slots did not finish"
        return found

    def _excess_at(self, budget: Budget, earned: float) -> float:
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


def _highest_worth(problem: Problem, solution: Solution, capacities: Floats) -> float:
    """Return the most that any link's capacity or any node's power is worth at the prices."""
    powers = np.array([node.power for node in problem.network.nodes.values()])
    sizes = {"powers": powers, "flows": capacities[:, None]}
    priced = [("links", solution.prices), *solution.tolls.items()]
    return max(float((each * sizes.get(kind, capacities)).max()) for kind, each in priced)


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
        return "a price or a multiplier is missing, negative or not finite"
    return "the upper bound is NaN" if math.isnan(solution.upper_bound) else None
