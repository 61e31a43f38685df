"""The network-layer subproblem in closed form, for an α-fair utility without side constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.side_constraints import Relaxation
from crpa_model.routing.subproblem import Choice


@dataclass(frozen=True)
class AlphaFairSessions:
    """Sessions whose marginal utility is `weights`·s^−`alpha` + `linear`."""

    layer: NetworkLayer
    relaxation: Relaxation
    alpha: float
    weights: Floats
    linear: Floats

    @classmethod
    def of(cls, layer: NetworkLayer, relaxation: Relaxation) -> AlphaFairSessions | None:
        """Return the network-layer subproblem in closed form, or None if it has none.

        `relaxation` is the user's objective with the side constraints now in force. A closed form
        needs no such constraint, and a utility that is α-fair with one α, plus linear terms.
        """
        declared = relaxation.declared
        if declared.power_terms is None or declared.constraints:
            return None
        curved, none = dict(declared.power_terms), np.zeros(layer.sessions)
        linear = curved.pop(0.0, none)
        if len(curved) > 1:
            return None
        alpha, weights = curved.popitem() if curved else (1.0, none)
        return cls(layer, relaxation, alpha, weights, linear)

    @property
    def multipliers(self) -> Floats:
        """The objective's linear cost per unit of each load, flow and power, as one vector.

        These costs act as Lagrange multipliers that never change.
        """
        return self.relaxation.fixed

    def respond(self, prices: Floats, multipliers: Floats, earned: float = 0.0) -> Choice:
        """Return the best paths and rates at these prices, and the dual bound Θ_net + `earned`.

        Each session takes its cheapest path, at the rate where its marginal utility equals that
        path's price. `multipliers` are further costs per unit of load and flow, which a path pays
        on top of the link `prices`. `earned` is Θ_link, the link-layer subproblem's value.
        """
        layer = self.layer
        paths, costs = layer.graph.cheapest(layer.quantities.path_prices(prices, multipliers))
        with np.errstate(all="ignore"):
            net = costs - self.linear
            wanted = np.where(net > 0, (self.weights / net) ** (1 / self.alpha), np.inf)
        rates = np.clip(wanted, layer.lower, np.maximum(layer.ceilings, layer.lower))
        utility = self.relaxation.declared.value(Point(rates)) + self.relaxation.offset
        duals = layer.side.duals(self.relaxation, ())
        return Choice(paths.weighted(rates), utility - costs @ rates + earned, duals)
