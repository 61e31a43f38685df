"""The network-layer subproblem in closed form, for an α-fair utility under caps or nothing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.routing.caps import Caps
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.side_constraints import Relaxation
from crpa_model.routing.subproblem import Choice


@dataclass
class AlphaFairSessions:
    """Sessions whose marginal utility is `weights`·s^−`alpha` + `linear`.

    Attributes:
        caps, cap_prices: The caps in `relaxation`, and the dual prices at which they are relaxed.
    """

    layer: NetworkLayer
    relaxation: Relaxation
    alpha: float
    weights: Floats
    linear: Floats
    caps: Caps
    cap_prices: Floats

    @classmethod
    def of(
        cls, layer: NetworkLayer, relaxation: Relaxation, duals: tuple[Floats, ...] | None = None
    ) -> AlphaFairSessions | None:
        """Return the network-layer subproblem in closed form, or None if it has none.

        `relaxation` is the user's objective with the side constraints now in force. A closed form
        needs a utility that is α-fair with one α, plus linear terms, and no such constraint. Caps
        are allowed to a caller that sets their prices, which begin at the constraints' `duals`.
        """
        declared, caps = relaxation.declared, layer.side.caps
        caps = caps.only(relaxation.included) if len(caps) else caps
        unpriced = relaxation.included.sum() - (0 if duals is None else len(caps))
        if declared.power_terms is None or unpriced:
            return None
        curved, none = dict(declared.power_terms), np.zeros(layer.sessions)
        linear = curved.pop(0.0, none)
        if len(curved) > 1:
            return None
        alpha, weights = curved.popitem() if curved else (1.0, none)
        prices = layer.side.prices_of(caps, duals or ())
        return cls(layer, relaxation, alpha, weights, linear, caps, prices)

    @property
    def multipliers(self) -> Floats:
        """The cost of a unit of each load, flow and power, beyond the link prices.

        It is the objective's linear cost, plus the dual prices of the upper limits that it is in.
        """
        fixed = self.relaxation.fixed
        return fixed + self.caps.matrix.T @ self.cap_prices if len(self.caps) else fixed

    def excess(self, point: Point) -> Floats:
        """Return value / limit − 1 at a point, for each upper limit on loads and powers."""
        if not len(self.caps):
            return np.zeros(0)
        return self.caps.matrix @ self.layer.quantities.of(point) - 1

    def smoothed(self, duals: tuple[Floats, ...], share: float) -> AlphaFairSessions:
        """Return a copy with stabilised dual prices for the upper limits on loads and powers.

        Each is (1 − `share`) × its present value + `share` × its value in `duals`, the best so far.
        """
        best = self.layer.side.prices_of(self.caps, duals)
        return replace(self, cap_prices=share * best + (1 - share) * self.cap_prices)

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
        # A cap is worth its price. A multiplier that the caps do not explain must pay for the most
        # that its quantity can be, so that the bound holds at any multipliers.
        unexplained = (multipliers - self.multipliers).clip(0)
        capped = self.cap_prices.sum() + unexplained @ layer.quantities.most
        duals = layer.side.duals(self.relaxation, (self.cap_prices / self.caps.limits,))
        return Choice(paths.weighted(rates), utility - costs @ rates + capped + earned, duals)
