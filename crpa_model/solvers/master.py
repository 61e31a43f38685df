"""The restricted master in CVXPY: the problem over a pool of columns, under any declaration."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.routing.formulation import Formulation
from crpa_model.routing.graph import DUST
from crpa_model.solvers.column_generation import Restricted
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan


class Master:
    """Flows on the pool's paths and shares of its slots, with each load within its link's capacity.

    Args:
        layers: The problem.
        model: The sessions. If it has arcs, the flows are on those, and the pool's paths go unused.
        pool: The columns.
        excess: A scalar by which, as a share of its size, a load or a power may exceed its copy.

    Attributes:
        utility: The objective over the model's slope.
        times: Each owner's total time, in units of the model's `span`. The caller must limit it.
    """

    def __init__(
        self, layers: Layers, model: Formulation, pool: Plan, excess: cp.Variable | None = None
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
        if excess is not None:
            spare = (quantities.of(model.point) * (quantities.signs > 0))[:, None]
            parts.append((sparse.csr_array(-spare), cp.vec(excess, "C")))
        self.utility, self._ties = model.tie(*parts)

    def solve(
        self, gain: cp.Expression, limits: list[cp.Constraint], unit: float = 1.0
    ) -> Restricted:
        """Maximise `gain` under extra `limits`; return the weighted paths and slots, and the duals.

        The duals (link prices, multipliers) are multiplied by `unit`, the worth of a gain of 1.
        """
        constraints = [self._capacity, *self._constraints, *self._ties, *limits]
        self._layers.conic.solve(cp.Problem(cp.Maximize(gain), constraints), "the master problem")
        (paths, slots), model, shares = self._pool, self.model, self._scaled_shares.value
        if model.arcs:
            paths = self._layers.network.routed(model.arcs.values(), model.proposal())
        else:
            paths = paths.weighted(self._flows.value * (self._scaled_flows.value > 10 * DUST))
        slots = slots.weighted(model.span * self._durations * shares * (shares > 10 * DUST))
        prices = unit / model.span * self._rows.T @ np.maximum(self._capacity.dual_value, 0.0)
        return Restricted(Plan(paths, slots), prices, model.multipliers(self._ties, unit))

    def best(self, time: float) -> Restricted:
        """Solve the restricted master for the user's objective; return its solution and duals.

        The solution is a flow for each path and a share of time for each slot. Each sender's shares
        may add up to `time`, which is 1 as a rule.
        """
        limits = [self.times <= time, *self.model.boxes()]
        master = self.solve(self.utility, limits, self.model.slope)
        return master._replace(multipliers=self.model.relaxation.admissible(master.multipliers))
