"""The problem restricted to a pool of columns, in CVXPY. It takes any utility and constraints."""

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

    If the formulation has arcs, flows are on those instead, and the paths go unused.

    Attributes:
        model: The sessions.
        times: Each owner's total time, in units of the model's `span`, which the caller must limit.
    """

    def __init__(self, layers: Layers, model: Formulation, pool: Plan) -> None:
        self._layers, self.model, self._pool, span = layers, model, pool, model.span
        link, (paths, slots) = layers.link, pool
        self._constraints = list(model.constraints)
        if model.arcs:
            loads = model.loads
        else:
            sizes = np.minimum(span * paths.least(link.capacities), model.typical[paths.owners])
            self._scaled_flows = cp.Variable(len(paths), nonneg=True)
            self._flows = cp.multiply(sizes, self._scaled_flows)
            loads = paths.matrix(link.links) @ self._flows
            rates = paths.ownership(layers.network.sessions) @ self._flows
            self._constraints.append(rates / model.typical == model.scaled_rates)
            if model.watched is not None:
                carried = layers.network.watched.matrix(paths) @ self._flows
                self._within = carried / model.watched_sizes <= model.watched
                self._constraints.append(self._within)
        self._shares = cp.Variable(len(slots), nonneg=True)
        self.times = slots.ownership(link.owners) @ self._shares
        self._rows = sparse.diags_array(layers.network.lengths, format="csr")[link.capacities > 0]
        self._capacity = self._rows @ (loads / span - slots.matrix(link.links) @ self._shares) <= 0

    def solve(self, gain: cp.Expression, limits: list[cp.Constraint]) -> tuple[Plan, Floats]:
        """Maximise `gain`. Returns the pool with its best weights, and the gain per unit of each
        link's capacity.
        """
        problem = cp.Problem(cp.Maximize(gain), [self._capacity, *self._constraints, *limits])
        self._layers.conic.solve(problem, "the master problem")
        paths, slots = self._pool
        if self.model.arcs:
            paths = self._layers.network.routed(self.model.flow_values())
        else:
            paths = paths.weighted(self._flows.value * (self._scaled_flows.value > 10 * DUST))
        slots = slots.weighted(
            self.model.span * self._shares.value * (self._shares.value > 10 * DUST)
        )
        return Plan(paths, slots), self._rows.T @ np.maximum(self._capacity.dual_value, 0.0)

    def tolls(self) -> Floats:
        """The last solve's gain per unit of each watched entry; empty with arcs."""
        if self.model.watched is None:
            return np.zeros(0)
        return np.maximum(self._within.dual_value, 0.0) / self.model.watched_sizes
