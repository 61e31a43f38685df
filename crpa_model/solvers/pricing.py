"""Trying prices: both layers' best answers to them are new columns, and prove a bound."""

from collections.abc import Callable

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.subproblem import Choice, Subproblem
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Search

Chooser = Callable[[Floats, Floats | None], Choice]  # the network layer, given prices and tolls

# A master's prices swing far from round to round. These shares of the best prices so far, mixed
# in, give better columns.
STEADYING = (0.8, 0.5, 0.0)
# The nodes may leave a tenth of the gap that the next rounds aim for. That is a fifth of the
# present gap, but no less than `tol`, and no more than is needed for useful columns.
NODES_SHARE, AIM, WIDEST_AIM = 0.1, 0.2, 0.02
TRIFLE = 3e-3  # the share of `tol` that breaking ties between free paths may cost the bound


class Pricing:
    """A search's prices put to the link layer, and to the subproblem that a method chose."""

    def __init__(self, search: Search, choose: Chooser) -> None:
        self.search, self.choose = search, choose

    def evaluate(self, prices: Floats, tolls: Floats | None = None) -> Plan:
        """Both layers' best answer to these prices, which also proves a bound."""
        prices = tie_broken(self.search, prices)
        choice = self.choose(prices, tolls)
        slots, worth = best_slots(self.search, prices)
        self.search.prove(prices, choice, worth)
        return Plan(choice.paths, slots)

    def explore(self, prices: Floats, tolls: Floats | None = None) -> list[Plan]:
        """The answers to a master's prices, and to prices on the way there from the best so far."""
        best, plans = self.search.dual, []
        best_tolls = 0.0 if best.tolls is None else best.tolls
        for share in STEADYING:
            own_tolls = None if tolls is None else share * best_tolls + (1 - share) * tolls
            plans.append(self.evaluate(share * best.prices + (1 - share) * prices, own_tolls))
        return plans


def in_cvxpy(search: Search, arcs: bool) -> Chooser:
    """The subproblem as a CVXPY problem, which is built anew when the best rates have drifted."""
    subproblem: Subproblem | None = None

    def choose(prices: Floats, tolls: Floats | None) -> Choice:
        nonlocal subproblem
        typical = search.typical_rates()
        if subproblem is None or not subproblem.model.suits(typical):
            subproblem = Subproblem(Formulation(search.network, typical, arcs), search.conic)
        return subproblem.respond(prices, tolls)

    return choose


def best_slots(search: Search, prices: Floats) -> tuple[Columns, float]:
    """The link layer's answer and its bound, as exact as the present gap calls for."""
    accuracy = NODES_SHARE * min(max(search.tol, AIM * search.gap), WIDEST_AIM)
    slots, worth = search.link.respond(prices, accuracy, accuracy * search.primal.slope)
    return slots.weighted(np.ones(len(slots))), worth


def tie_broken(search: Search, prices: Floats) -> Floats:
    """The prices, raised a trifle from zero so that of free paths the shortest is cheapest."""
    trifle = TRIFLE * search.tol * search.primal.slope / search.link.owners
    return np.maximum(prices, trifle * search.network.lengths)
