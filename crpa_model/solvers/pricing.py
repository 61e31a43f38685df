"""Trying prices: both layers' best answers to them are new columns, and prove a bound."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.statement import Statement
from crpa_model.routing.subproblem import Choice, Subproblem
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.proofs import Hope
from crpa_model.solvers.search import Search

Chooser = Callable[[Floats, Floats, float], Choice]  # as `Subproblem.respond`

# A master's prices swing far from round to round. These shares of the best prices so far, mixed
# in, give better columns.
STEADYING = (0.8, 0.5, 0.0)
# The nodes may leave a tenth of the gap that the next rounds aim for, and no more than is needed
# for useful columns.
NODES_SHARE, WIDEST_AIM, FINEST = 0.1, 0.02, 1e-12
TRIFLE = 3e-3  # the share of `tol` that breaking ties between free paths may cost the bound


class Answer(NamedTuple):
    """Both layers' best columns at some prices, and the sessions' whole choice."""

    plan: Plan
    choice: Choice


class Pricing:
    """A search's prices put to the link layer, and to the subproblem that a method chose."""

    def __init__(self, search: Search, choose: Chooser, statement: Statement | None = None) -> None:
        self.search, self.choose = search, choose
        self.statement = statement or search.network.rules.whole

    @classmethod
    def in_cvxpy(cls, search: Search, arcs: bool, form: str = "price") -> "Pricing":
        """With a CVXPY subproblem, which is built anew when the best point has drifted."""
        subproblem: Subproblem | None = None

        def choose(prices: Floats, tolls: Floats, earned: float) -> Choice:
            nonlocal subproblem
            if subproblem is None or not subproblem.model.suits(search.scale()):
                model = Formulation(search.network, search.scale(), arcs)
                subproblem = Subproblem(model, search.conic, form)
            return subproblem.respond(prices, tolls, earned)

        return cls(search, choose)

    def evaluate(self, prices: Floats, tolls: Floats | None = None) -> Answer:
        """Both layers' best answer to these prices, which also proves a bound."""
        tolls = self.statement.admitted(tolls)
        prices = tie_broken(self.search, above_cost(self.search, prices, tolls))
        if self.search.link.shared:
            return self._hopefully(prices, tolls)
        slots, earned = best_slots(self.search, prices, tolls)
        choice = self.prove(prices, tolls, earned)
        return Answer(Plan(choice.paths, slots), choice)

    def _hopefully(self, prices: Floats, tolls: Floats) -> Answer:
        """A quick answer under shared air, and the exact search only when that is due."""
        search, proofs, link = self.search, self.search.proofs, self.search.link
        slots, earned = best_slots(search, prices, tolls, quick=True)
        choice, as_earned = (
            self.choose(prices, tolls, earned),
            search.network.quantities.slot_prices,
        )
        proofs.note(Hope(choice.bound, prices, tolls, earned, choice.factor))
        if search.dual.bound == math.inf:
            self.prove(prices, tolls, link.search(*as_earned(prices, tolls), None)[1])
        if effort := proofs.due(search.gap, search.lag, search.goal, search.primal.slope):
            assert proofs.hope and link.shared
            _, prices, tolls, *_ = proofs.hope
            more, earned = link.search(*as_earned(prices, tolls), effort)
            with clock.overtime():
                proof, slack = self.prove(prices, tolls, earned), link.shared.slack
            left = Hope(
                proof.bound - proof.factor * slack, prices, tolls, earned - slack, proof.factor
            )
            proofs.made(left, search.gap, bool(effort.nodes) and not link.shared.finished)
            slots = Columns.join(slots, more)
        return Answer(Plan(choice.paths, slots), choice)

    def prove(self, prices: Floats, tolls: Floats, earned: float) -> Choice:
        """Θ(u) = Θ_net + Θ_link, if the link layer can have `earned` at most this."""
        choice = self.choose(prices, tolls, earned)
        self.search.prove(prices, tolls, choice)
        return choice

    def explore(self, prices: Floats, tolls: Floats) -> list[Answer]:
        """The answers to a master's prices, and to prices on the way there from the best so far."""
        best = self.search.proofs.hope or self.search.dual
        return [
            self.evaluate(k * best.prices + (1 - k) * prices, k * best.tolls + (1 - k) * tolls)
            for k in STEADYING
        ]


def best_slots(
    search: Search, prices: Floats, tolls: Floats, quick: bool = False
) -> tuple[Columns, float]:
    """The link layer's answer and its bound, as exact as the present gap calls for.

    If `quick`, shared air gives the answer's worth in place of a bound.
    """
    accuracy = NODES_SHARE * min(max(search.grain().gap, FINEST), WIDEST_AIM)
    prices, power_prices = search.network.quantities.slot_prices(prices, tolls)
    atol = accuracy * search.primal.slope
    if search.network.lower.any():  # tight demands make links worth far more than the objective
        paid = float(prices @ search.primal.plan.paths.per_link(len(prices)))
        accuracy = max(min(accuracy, atol / paid), FINEST) if paid else accuracy
    ask = search.link.propose if quick else search.link.respond
    slots, worth = ask(prices, accuracy, atol, power_prices)
    return slots.weighted(1 / np.bincount(slots.owners)[slots.owners]), worth


def above_cost(search: Search, prices: Floats, tolls: Floats) -> Floats:
    """The prices, raised to what each link's power costs at least. That earns the nodes nothing."""
    if not search.layers.on_power:
        return prices
    earning, power_prices = search.network.quantities.slot_prices(prices, tolls)
    assert power_prices is not None
    return prices + (search.link.least_prices(power_prices) - earning).clip(0)


def tie_broken(search: Search, prices: Floats) -> Floats:
    """The prices, raised a trifle from zero so that of free paths the shortest is cheapest."""
    trifle = TRIFLE * search.tol * search.grain().worth / search.link.owners
    return np.maximum(prices, trifle * search.network.lengths)
