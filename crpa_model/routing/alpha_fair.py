"""The subproblem in closed form, for an α-fair utility plus throughput with no constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.statement import Statement
from crpa_model.routing.subproblem import Choice


@dataclass(frozen=True)
class AlphaFairSessions:
    """Sessions whose marginal utility is `weights`·s^−`alpha` + `linear`."""

    layer: NetworkLayer
    statement: Statement
    alpha: float
    weights: Floats
    linear: Floats

    @classmethod
    def of(cls, layer: NetworkLayer, statement: Statement) -> AlphaFairSessions | None:
        """The layer's sessions, if the statement is of this kind."""
        declared = statement.declared
        if declared.power_terms is None or declared.constraints:
            return None
        curved, none = dict(declared.power_terms), np.zeros(layer.sessions)
        linear = curved.pop(0.0, none)
        if len(curved) > 1:
            return None
        alpha, weights = curved.popitem() if curved else (1.0, none)
        return cls(layer, statement, alpha, weights, linear)

    def respond(self, prices: Floats, tolls: Floats, earned: float = 0.0) -> Choice:
        """Each session raises its rate until the marginal utility meets its path's price."""
        layer = self.layer
        paths, costs = layer.graph.cheapest(layer.quantities.path_prices(prices, tolls))
        with np.errstate(all="ignore"):
            net = costs - self.linear
            wanted = np.where(net > 0, (self.weights / net) ** (1 / self.alpha), np.inf)
        rates = np.clip(wanted, layer.lower, np.maximum(layer.ceilings, layer.lower))
        utility = self.statement.declared.value(Point(rates)) + self.statement.offset
        duals = layer.rules.duals(self.statement, ())
        return Choice(paths.weighted(rates), utility - costs @ rates + earned, duals)
