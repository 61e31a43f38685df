"""The problem restricted to a pool of columns, in CVXPY. It takes any objective and constraints."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.graph import DUST
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan


class Master:
    """Flows on the pool's paths and shares of its slots, within each link's capacity.

    If the formulation has arcs, flows are on those instead, and the paths go unused. With
    `overdraft`, a scalar, a load or a power may exceed its stand-in by that share of its size.

    Attributes:
        model: The sessions.
        utility: The objective over the model's slope.
        times: Each owner's total time, in units of the model's `span`, which the caller must limit.
    """

    def __init__(
        self, layers: Layers, model: Formulation, pool: Plan, overdraft: cp.Variable | None = None
    ) -> None:
        self._layers, self.model, self._pool, span = layers, model, pool, model.span
        link, network, (paths, slots) = layers.link, layers.network, pool
        quantities, self._constraints, parts = network.quantities, list(model.constraints), []
        if model.arcs:
            loads = model.arcs.loads
        else:
            sizes = np.minimum(span * paths.least(link.capacities), model.typical[paths.owners])
            self._scaled_flows = cp.Variable(len(paths), nonneg=True)
            self._flows = cp.multiply(sizes, self._scaled_flows)
            loads = paths.matrix(link.links) @ self._flows
            rates = paths.ownership(network.sessions) @ self._flows
            self._constraints.append(rates / model.typical == model.scaled_rates)
            if network.on_traffic:
                parts.append((quantities.of_paths(paths), self._flows))

        # Where power counts, loads may be far below the capacities, and a rounding of a capacity
        # or of a slot at full power would be large beside them.
        carried, self._durations = link.capacities, np.ones(len(slots))
        if layers.on_power:
            carried = np.minimum(carried, model.typical.sum() / span)
            spent = link.spending(slots).worth(1 / model.point.powers)
            self._durations = 1 / np.maximum(spent, 1.0)
        self._scaled_shares = cp.Variable(len(slots), nonneg=True)
        shares = cp.multiply(self._durations, self._scaled_shares)
        self.times = slots.ownership(link.owners) @ shares
        usable = link.capacities > 0
        self._rows = sparse.diags_array(1 / np.where(usable, carried, 1), format="csr")[usable]
        self._capacity = self._rows @ (loads / span - slots.matrix(link.links) @ shares) <= 0
        if len(quantities):
            parts.append((span * layers.of_slots(slots), shares))
        if overdraft is not None:
            spare = (quantities.of(model.point) * (quantities.signs > 0))[:, None]
            parts.append((sparse.csr_array(-spare), cp.vec(overdraft, "C")))
        self.utility, self._ties = model.tie(*parts)

    def solve(self, gain: cp.Expression, limits: list[cp.Constraint]) -> tuple[Plan, Floats]:
        """Maximise `gain`. Returns the pool with its best weights, and the gain per unit of each
        link's capacity.
        """
        constraints = [self._capacity, *self._constraints, *self._ties, *limits]
        self._layers.conic.solve(cp.Problem(cp.Maximize(gain), constraints), "the master problem")
        (paths, slots), model, shares = self._pool, self.model, self._scaled_shares.value
        if model.arcs:
            paths = self._layers.network.routed(model.arcs.values(), model.wish())
        else:
            paths = paths.weighted(self._flows.value * (self._scaled_flows.value > 10 * DUST))
        slots = slots.weighted(model.span * self._durations * shares * (shares > 10 * DUST))
        return Plan(paths, slots), self._rows.T @ np.maximum(self._capacity.dual_value, 0.0)

    def best(self, time: float) -> tuple[Plan, Floats, Floats]:
        """Maximise the objective in this much time. Returns the pool, its prices and its tolls."""
        pool, prices = self.solve(self.utility, [self.times <= time, *self.model.boxes()])
        return pool, prices * self.model.slope, self.tolls(self.model.slope)

    def tolls(self, worth: float = 1.0) -> Floats:
        """The last solve's gain per unit of each watched quantity, times `worth`."""
        return self.model.tolls(self._ties, worth)
