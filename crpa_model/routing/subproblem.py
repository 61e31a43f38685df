"""The network-layer subproblem Θ_net: the best rates and routes at given link prices."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import hold
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import Conic
from crpa_model.routing.formulation import Formulation


class Choice(NamedTuple):
    """The sessions' answer to prices.

    Attributes:
        paths: The chosen paths, weighted by their flows.
        bound: A proven bound on utility minus cost.
        duals: The declared constraints' dual values.
        tolls: The tolls that were charged, if any.
    """

    paths: Columns
    bound: float
    duals: tuple[Floats, ...] = ()
    tolls: Floats | None = None


class Subproblem:
    """maximise U(s) − Σ uₗ·loadₗ, compiled once with the prices as a parameter.

    If the formulation has no arcs, each session takes its cheapest path, and only the rates are
    left to CVXPY; watched loads and flows are then tied to the paths by tolls alone, which
    relaxes the problem and so keeps the bound valid. With `cost_only`, the utility counts for
    nothing and capacity sets no ceiling: the answer is then the cheapest way to meet the demands.
    """

    def __init__(self, model: Formulation, conic: Conic, cost_only: bool = False) -> None:
        self.model, self._conic, layer = model, conic, model.layer
        if model.arcs:
            self._sizes = np.where(layer.graph.usable, layer.capacities, 1.0)
            bought = model.loads / self._sizes
        else:
            self._sizes, bought = model.typical, model.scaled_rates
        self._costs = cp.Parameter(bought.size, nonneg=True)
        if cost_only:
            self._worth, gain, limits = 1.0, 0.0, model.domain()
        else:
            self._worth, gain = model.slope, model.utility
            ceilings = np.maximum(layer.ceilings, model.typical)
            limits = [model.rates / ceilings <= 1, *([bought <= 2] if model.arcs else [])]
        if model.watched is not None:
            self._tolls = cp.Parameter(model.watched.size, nonneg=True)
            gain = gain + self._tolls @ model.watched
            room = np.maximum(2 * layer.capacities[layer.watched.links], model.watched_sizes)
            limits.append(cp.multiply(model.watched_sizes / room, model.watched) <= 1)
        objective = cp.Maximize(gain - self._costs @ bought)
        self._problem = cp.Problem(objective, model.constraints + limits)

    def respond(self, prices: Floats, tolls: Floats | None = None) -> Choice:
        """The best choice at these prices."""
        model, graph = self.model, self.model.layer.graph
        if model.watched is not None:
            tolls = np.zeros(model.watched.size) if tolls is None else tolls
            hold(self._tolls, tolls * model.watched_sizes / self._worth)
            prices = model.layer.watched.tolled(prices, tolls)
        paths, costs = (None, prices) if model.arcs else graph.cheapest(prices)
        hold(self._costs, costs * self._sizes / self._worth)
        bound = self._worth * self._conic.solve(self._problem, "the network-layer subproblem")
        if paths is None:
            paths = model.layer.routed(model.flow_values())
        else:
            paths = paths.weighted(model.rate_values())
        return Choice(paths, bound, model.duals(self._worth), tolls)
