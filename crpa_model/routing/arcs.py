"""The arc-flow form: a CVXPY variable for each session's flow on each link, and conservation."""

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
        """Build a CVXPY flow variable for each session and link, with flow conservation.

        The flows carry the rates `typical` × `scaled_rates`, on up to about `span` times the
        capacities.
        """
        graph, count = layer.graph, layer.sessions
        is_source, is_target = np.zeros((2, graph.nodes, count), bool)
        for session, (sources, targets) in enumerate(
            zip(graph.sources, graph.targets, strict=True)
        ):
            is_source[sources, session] = is_target[targets, session] = True
        allowed = ~is_target[graph.tails] & ~is_source[graph.heads]
        allowed = (allowed | layer.on_traffic) & graph.usable[:, None]
        if graph.only is not None:
            allowed = graph.flows(graph.only.weighted(np.ones(count))).toarray() > 0
        links, sessions = np.nonzero(allowed)
        sizes = np.minimum(span * layer.capacities[links], typical[sessions])
        self._scaled = variable = cp.Variable(len(links), nonneg=True)

        def gather(rows: Ints, height: int, values: Floats) -> sparse.csr_array:
            """Return the sparse matrix of `height` rows with `values[k]` at (`rows[k]`, k)."""
            entries = values, (rows, np.arange(len(values)))
            return sparse.csr_array(entries, shape=(height, len(values)))

        shares, height = sizes / typical[sessions], graph.nodes * count
        net_out = gather(graph.tails[links] * count + sessions, height, shares)
        net_out -= gather(graph.heads[links] * count + sessions, height, shares)
        rows = np.flatnonzero(~(is_source | is_target).ravel() & (np.diff(net_out.indptr) > 0))
        starts = np.flatnonzero(is_source)
        sent = gather(starts % count, count, np.ones(len(starts))) @ net_out[starts]
        self.constraints = [sent @ variable == scaled_rates]
        self.constraints += [net_out[rows] @ variable == 0] if len(rows) else []
        if layer.on_traffic:
            self.constraints.append(net_out[np.flatnonzero(is_target)] @ variable <= 0)
            self.constraints += [net_out[starts] @ variable >= 0] * (len(starts) > count)

        shape = len(graph.tails), count
        self.loads = gather(links, shape[0], sizes) @ variable
        spread = gather(links * count + sessions, shape[0] * count, sizes)
        self.flows = cp.reshape(spread @ variable, shape, order="C")

    def values(self) -> Floats:
        """Return the last solve's (L, F) flows, with those that are only rounding set to zero.

        They are set to zero in the CVXPY variable too.
        """
        hold(self._scaled, self._scaled.value * (self._scaled.value > DUST))
        return self.flows.value
