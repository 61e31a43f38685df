"""Pricing: both subproblems at given prices, whose answers are new columns and a dual bound."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.link.medium.base import Accuracy, Offer
from crpa_model.link.radio.senders import FINEST
from crpa_model.model.checks import Floats
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.side_constraints import Relaxation
from crpa_model.routing.subproblem import Choice, Subproblem
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Dual, Search

Chooser = Callable[[Floats, Floats, float], Choice]  # as `Subproblem.respond`

TIE_BREAK = 3e-3  # the share of `tol` that breaking ties between free paths may cost the bound


class Answer(NamedTuple):
    """The solutions of both subproblems: their paths and slots, and the network layer's details."""

    plan: Plan
    choice: Choice


class Pricing:
    """Evaluates the dual function for a search, and records each value in it.

    Args:
        search: Holds the layers.
        choose: Solves the network-layer subproblem.
        relaxation: The constraints that `choose` heeds; by default, all.
    """

    def __init__(
        self, search: Search, choose: Chooser, relaxation: Relaxation | None = None
    ) -> None:
        self.search, self.choose = search, choose
        self.relaxation = relaxation or search.network.side.full

    @classmethod
    def in_cvxpy(cls, search: Search, arcs: bool, form: str = "price") -> "Pricing":
        """Return an evaluator of the dual function whose network-layer subproblem is in CVXPY.

        `arcs` asks for a flow variable per link and session. `form` is "price" to subtract the
        flows' cost from the utility, as in the paper, or "budget" to limit that cost instead. The
        model is rebuilt whenever the best rates so far drift from those that scaled it.
        """
        subproblem: Subproblem | None = None

        def choose(prices: Floats, multipliers: Floats, earned: float) -> Choice:
            nonlocal subproblem
            if subproblem is None or not subproblem.model.suits(search.scale()):
                model = Formulation(search.network, search.scale(), arcs)
                subproblem = Subproblem(model, search.conic, form)
            return subproblem.respond(prices, multipliers, earned)

        return cls(search, choose)

    @classmethod
    def fastest(cls, search: Search, arcs: bool) -> "Pricing":
        """Return a dual function evaluator; Θ_net is in CVXPY if `arcs` or with no closed form."""
        closed = None if arcs else AlphaFairSessions.of(search.network, search.network.side.full)
        return cls(search, closed.respond) if closed else cls.in_cvxpy(search, arcs, "budget")

    def evaluate(self, prices: Floats, multipliers: Floats | None = None) -> Answer:
        """Solve both subproblems at these link prices, and return their paths and slots.

        Θ_net + Θ_link is kept as the dual bound if it is the least so far. `multipliers` price the
        loads, capacities, powers and flows that the user's objective or constraints use.
        """
        multipliers = self.relaxation.admissible(multipliers)
        prices = tie_broken(self.search, prices)
        slots, *earnings = best_slots(self.search, prices, multipliers)
        choice = self.record(prices, multipliers, *earnings)
        return Answer(Plan(choice.paths, slots), choice)

    def record(self, prices: Floats, multipliers: Floats, earned: float, most: float) -> Choice:
        """Return the network-layer subproblem's solution, and keep Θ if it is the best bound yet.

        The caller has solved the link layer at the same `prices` and side constraints'
        `multipliers`: Θ_link is estimated as `earned`, and proven to be at `most` so much.
        """
        choice = self.choose(prices, multipliers, earned)
        k = choice.factor
        dual = Dual(float(choice.bound), k * prices, k * multipliers, choice.duals, k * earned)
        self.search.record(dual, k and k * most)
        return choice

    def smoothed(
        self, prices: Floats, multipliers: Floats, shares: Sequence[float] = (0.8, 0.5, 0.0)
    ) -> list[Answer]:
        """Solve both subproblems at stabilised prices, and return an answer for each of `shares`.

        For a share k, the prices are k·(the best so far) + (1 − k)·`prices`, and the multipliers
        likewise.

        A master's own prices swing far from round to round, and this dual smoothing (Wentges, 1997)
        gives better columns. An exact master needs a share of zero among them, or it may stall.
        """
        best = self.search.estimate
        return [
            self.evaluate(
                k * best.prices + (1 - k) * prices, k * best.multipliers + (1 - k) * multipliers
            )
            for k in shares
        ]


def best_slots(
    search: Search, prices: Floats, multipliers: Floats, gap: float | None = None
) -> Offer:
    """Solve the link-layer subproblem; return its best slots, its value and a bound on that.

    `prices` are the duals of load ≤ capacity. `multipliers` are further prices, per unit of each
    load, capacity, power or flow that the user's objective or side constraints use. The accuracy is
    a tenth of the `gap`, which by default is the next target.
    """
    slope, gap = search.primal.slope, gap or search.resolution().gap
    atol = min(gap, 0.02) / 10 * slope  # a rougher answer is no use as a column
    # Under tight demands the links are worth far more than the objective's slope.
    paid = float(search.primal.plan.paths.worth(prices) @ search.primal.plan.paths.weights)
    accuracy = Accuracy(max(atol / max(slope, paid), FINEST), atol)
    return search.layers.best_slots(prices, multipliers, accuracy)


def tie_broken(search: Search, prices: Floats) -> Floats:
    """Return the link prices with a tiny floor, so that of free paths the shortest is cheapest."""
    least = TIE_BREAK * search.tol * search.resolution().worth / search.link.owners
    return np.maximum(prices, least * search.network.lengths)
