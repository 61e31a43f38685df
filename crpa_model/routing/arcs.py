"""Each session's flow on each link as CVXPY variables, with flow conservation."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import hold
from crpa_model.routing.graph import DUST
from crpa_model.routing.layer import NetworkLayer


class Arcs:
    """Flows that carry the rates `typical` × `scaled_rates`, on `span` times the capacities.

    Flow back into the source or onward from a destination is left out, unless a declaration on
    links might ask for it.

    Attributes:
        loads, flows: Expressions in the user's units.
        constraints: Flow conservation.
    """

    def __init__(
        self, layer: NetworkLayer, typical: Floats, scaled_rates: cp.Variable, span: float
    ) -> None:
        graph, count = layer.graph, layer.sessions
        is_target = np.zeros((graph.nodes, count), bool)
        for session, targets in enumerate(graph.targets):
            is_target[targets, session] = True
        allowed = ~is_target[graph.tails] & (graph.heads[:, None] != graph.sources)
        allowed = (allowed | layer.on_traffic) & graph.usable[:, None]
        if graph.only is not None:
            allowed = graph.flows(graph.only.weighted(np.ones(count))) > 0
        links, sessions = np.nonzero(allowed)
        sizes = np.minimum(span * layer.capacities[links], typical[sessions])
        self._scaled = variable = cp.Variable(len(links), nonneg=True)

        def gather(rows: Ints, height: int, values: Floats) -> sparse.csr_array:
            entries = values, (rows, np.arange(len(values)))
            return sparse.csr_array(entries, shape=(height, len(values)))

        shares, height = sizes / typical[sessions], graph.nodes * count
        net_out = gather(graph.tails[links] * count + sessions, height, shares)
        net_out -= gather(graph.heads[links] * count + sessions, height, shares)
        supply = gather(np.array(graph.sources) * count + np.arange(count), height, np.ones(count))
        rows = np.flatnonzero(~is_target.ravel() & (np.diff(net_out.indptr) > 0))
        self.constraints = [net_out[rows] @ variable == supply[rows] @ scaled_rates]
        if layer.on_traffic:
            self.constraints.append(net_out[np.flatnonzero(is_target)] @ variable <= 0)

        shape = len(graph.tails), count
        self.loads = gather(links, shape[0], sizes) @ variable
        spread = gather(links * count + sessions, shape[0] * count, sizes)
        self.flows = cp.reshape(spread @ variable, shape, order="C")

    def values(self) -> Floats:
        """The (L, F) flows of the last solve, without the solver's dust."""
        hold(self._scaled, self._scaled.value * (self._scaled.value > DUST))
        return self.flows.value
