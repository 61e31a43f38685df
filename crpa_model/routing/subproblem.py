"""The network-layer subproblem Θ_net: the best rates and routes at given prices and tolls."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import hold
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import Conic, Unsolved
from crpa_model.routing.formulation import ROOM, Formulation


class Choice(NamedTuple):
    """The sessions' answer to prices.

    Attributes:
        paths: The chosen paths, weighted by their flows.
        bound: A proven bound on the best objective; infinite if the solver failed.
        duals: The declared constraints' dual values.
        wish: The chosen stand-ins and own variables, if a CVXPY model chose any.
        factor: The multiple of the prices and tolls that proves the bound.
    """

    paths: Columns
    bound: float
    duals: tuple[Floats, ...] = ()
    wish: Point | None = None
    factor: float = 1.0


class Subproblem:
    """maximise U(s) − Σ uₗ·loadₗ, compiled once with the prices as a parameter.

    If the formulation has no arcs, each session takes its cheapest path, and only the rates are
    left to CVXPY. Stand-ins are tied to the plan by tolls alone, which relaxes the problem and so
    keeps the bound valid.

    Args:
        model: The sessions.
        conic: The solver.
        form: "price" as above. "budget" maximises U(s) at a cost of at most the link layer's
            worth, which is to take the best multiple of the prices; fixed tolls rule it out.
            Under "cost" the objective counts for nothing and capacity sets no ceiling: the answer
            is then the cheapest way to meet the demands.
    """

    def __init__(self, model: Formulation, conic: Conic, form: str = "price") -> None:
        self.model, self._conic, layer = model, conic, model.layer
        self._form = "price" if form == "budget" and model.statement.fixed.any() else form
        if model.arcs:
            self._sizes = np.where(layer.graph.usable, layer.capacities, 1.0)
            bought = model.arcs.loads / self._sizes
        else:
            self._sizes, bought = model.typical, model.scaled_rates
        self._costs, self._budget = cp.Parameter(bought.size, nonneg=True), cp.Parameter()
        cost = self._costs @ bought
        if form == "cost":
            self._worth, gain, limits = 1.0, 0.0, model.domain()
        else:
            terms = layer.sessions + len(model.watched)  # so that each is near 1
            self._worth, gain = model.slope / terms, terms * model.utility
            ceilings = np.maximum(layer.ceilings, model.typical)
            limits = [model.rates / ceilings <= 1, *([bought <= ROOM] if model.arcs else [])]
        if model.standins is not None:
            self._tolls = cp.Parameter(model.standins.size)
            cost = cost - self._tolls @ model.standins
            limits += model.boxes()
        if self._form == "budget":
            self._affordable = cost <= self._budget
            limits.append(self._affordable)
        objective = cp.Maximize(gain if self._form == "budget" else gain - cost)
        self._problem = cp.Problem(objective, model.constraints + limits)

    def respond(self, prices: Floats, tolls: Floats, earned: float = 0.0) -> Choice:
        """The best choice at these prices and tolls, at which the link layer has `earned` this."""
        model, layer = self.model, self.model.layer
        paths, costs = layer.graph.cheapest(layer.quantities.path_prices(prices, tolls))
        if model.standins is not None:
            hold(self._tolls, tolls[model.watched] * model.signs * model.sizes / self._worth)
        hold(self._costs, (prices if model.arcs else costs) * self._sizes / self._worth)
        hold(self._budget, earned / self._worth)
        try:
            bound = self._worth * self._conic.solve(self._problem, "the network-layer subproblem")
        except Unsolved:
            if self._form == "cost":
                raise
            return Choice(paths.weighted(model.typical), math.inf)
        wish, duals = model.wish(), model.duals(self._worth)
        paths = (
            layer.routed(model.arcs.values(), wish) if model.arcs else paths.weighted(wish.rates)
        )
        if self._form == "budget":
            return Choice(paths, bound, duals, wish, max(float(self._affordable.dual_value), 0.0))
        return Choice(paths, bound + earned, duals, wish)
