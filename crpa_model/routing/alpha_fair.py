"""The subproblem in closed form, for an α-fair utility plus throughput with no constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.subproblem import Choice


@dataclass(frozen=True)
class AlphaFairSessions:
    """Sessions whose marginal utility is `weights`·s^−`alpha` + `linear`."""

    layer: NetworkLayer
    alpha: float
    weights: Floats
    linear: Floats

    @classmethod
    def of(cls, layer: NetworkLayer) -> AlphaFairSessions | None:
        """The layer's sessions, if they are of this kind."""
        if layer.declared.power_terms is None or layer.declared.constraints:
            return None
        curved, none = dict(layer.declared.power_terms), np.zeros(layer.sessions)
        linear = curved.pop(0.0, none)
        if len(curved) > 1:
            return None
        alpha, weights = curved.popitem() if curved else (1.0, none)
        return cls(layer, alpha, weights, linear)

    def respond(self, prices: Floats, tolls: Floats | None = None) -> Choice:
        """Each session raises its rate until the marginal utility meets its path's price."""
        layer = self.layer
        paths, costs = layer.graph.cheapest(prices)
        with np.errstate(all="ignore"):
            net = costs - self.linear
            wanted = np.where(net > 0, (self.weights / net) ** (1 / self.alpha), np.inf)
        rates = np.clip(wanted, layer.lower, np.maximum(layer.ceilings, layer.lower))
        return Choice(paths.weighted(rates), layer.declared.value(rates) - costs @ rates)
