"""The network-layer subproblem Θ_net: the best rates and routes at given prices and multipliers."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import hold
from crpa_model.model.declared.variables import Point
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import Conic, Unsolved
from crpa_model.routing.formulation import ROOM, Formulation


class Choice(NamedTuple):
    """The answer to the network-layer subproblem.

    Attributes:
        paths: The chosen paths, weighted by their flows.
        bound: The dual function: this subproblem's value, plus what the link layer is said to earn.
            It is infinite if the solver failed.
        duals: The dual values of the user's constraints.
        proposal: The chosen rates, copies and own variables, if a CVXPY model chose them.
        factor: The multiple of the prices and multipliers at which `bound` is taken.
    """

    paths: Columns
    bound: float
    duals: tuple[Floats, ...] = ()
    proposal: Point | None = None
    factor: float = 1.0


class Subproblem:
    """maximise U(s) − Σ uₗ·loadₗ, compiled once with the prices as a parameter.

    If the formulation has no arcs, each session takes its cheapest path, and only the rates are
    left to CVXPY. The copies of quantities are paid for at their multipliers.

    Args:
        model: The sessions.
        conic: The solver.
        form: "price" is the problem above. "budget" maximises U(s) at a cost of at most what the
            link layer earns. That gives the dual function at the best multiple of the prices, and
            is replaced by "price" if some multipliers are fixed. "cost" ignores the objective, and
            finds the cheapest way to meet the demands.
    """

    def __init__(self, model: Formulation, conic: Conic, form: str = "price") -> None:
        """Build the network-layer subproblem in CVXPY, with the prices as parameters."""
        self.model, self._conic, layer = model, conic, model.layer
        self._form = "price" if form == "budget" and model.relaxation.fixed.any() else form
        if model.arcs:
            self._sizes = np.where(layer.graph.usable, layer.capacities, 1.0)
            bought = model.arcs.loads / self._sizes
        else:
            self._sizes, bought = model.typical, model.scaled_rates
        self._costs, self._budget = cp.Parameter(bought.size, nonneg=True), cp.Parameter()
        cost = self._costs @ bought
        if form == "cost":
            self._worth, gain, limits = 1.0, 0.0, [*model.domain(), *model.boxes()]
        else:
            terms = layer.sessions + len(model.copied)  # so that each is near 1
            self._worth, gain, limits = model.slope / terms, terms * model.utility, _ceilings(model)
        if model.copies is not None:
            self._multipliers = cp.Parameter(model.copies.size)
            cost = cost - self._multipliers @ model.copies
        if self._form == "budget":
            self._affordable = cost <= self._budget
            limits.append(self._affordable)
        objective = cp.Maximize(gain if self._form == "budget" else gain - cost)
        self._problem = cp.Problem(objective, model.constraints + limits)

    def respond(self, prices: Floats, multipliers: Floats, earned: float = 0.0) -> Choice:
        """Solve the network-layer subproblem; return its paths and rates, and the dual bound.

        `prices` are the links'. `multipliers` price the loads, capacities, powers and flows that
        the user's objective or constraints use. `earned` is Θ_link, the link-layer subproblem's
        value at both. If the solver fails the bound is infinite, but the "cost" form raises.
        """
        model, layer = self.model, self.model.layer
        paths, costs = layer.graph.cheapest(layer.quantities.path_prices(prices, multipliers))
        if model.copies is not None:
            hold(
                self._multipliers,
                multipliers[model.copied] * model.signs * model.sizes / self._worth,
            )
        hold(self._costs, (prices if model.arcs else costs) * self._sizes / self._worth)
        hold(self._budget, earned / self._worth)
        try:
            bound = self._worth * self._conic.solve(self._problem, "the network-layer subproblem")
        except Unsolved:
            if self._form == "cost":
                raise
            return Choice(paths.weighted(model.typical), math.inf)
        proposal, duals = model.proposal(), model.duals(self._worth)
        paths = (
            layer.routed(model.arcs.values(), proposal)
            if model.arcs
            else paths.weighted(proposal.rates)
        )
        if self._form == "budget":
            return Choice(
                paths, bound, duals, proposal, max(float(self._affordable.dual_value), 0.0)
            )
        return Choice(paths, bound + earned, duals, proposal)


def in_users_units(model: Formulation) -> cp.Problem:
    """Return the network-layer subproblem as a CVXPY problem, in unscaled utility and prices.

    `model` must be in arc-flow form. The caller sets the parameter "prices", and "power_prices" and
    "capacity_prices" where the user's objective or constraints use those.
    """
    assert model.arcs is not None
    quantities = model.layer.quantities

    def parameter(name: str, size: int) -> cp.Parameter:
        """Return a named, nonnegative CVXPY parameter of this size, set to zero."""
        return cp.Parameter(size, name, np.zeros(size), nonneg=True)

    gain = model.slope * model.utility - parameter("prices", quantities.links) @ model.arcs.loads
    for kind, name in (("powers", "power_prices"), ("capacities", "capacity_prices")):
        if (place := quantities.at.get(kind)) and model.copies is not None:
            spread = sparse.eye_array(len(quantities), format="csc")[place, model.copied]
            copies = spread @ cp.multiply(model.signs * model.sizes, model.copies)
            gain += parameter(name, place.stop - place.start) @ copies
    return cp.Problem(cp.Maximize(gain), model.constraints + _ceilings(model))


def _ceilings(model: Formulation) -> list[cp.Constraint]:
    """Return upper bounds on the model's rates, loads, capacities, powers and flows.

    They cut off no feasible point. Without them the network-layer subproblem could be unbounded, as
    when a session has a path of price zero.
    """
    layer = model.layer
    limits = [model.rates / np.maximum(layer.ceilings, model.typical) <= 1, *model.boxes()]
    if model.arcs and layer.on_traffic:  # a declaration may reward a load that goes round a cycle
        limits.append(model.arcs.loads / np.where(layer.graph.usable, layer.capacities, 1) <= ROOM)
    return limits
