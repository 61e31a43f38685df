"""The sessions' side of the problem in CVXPY, scaled so that every number is near 1."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.cvxpy_private import hold, rebuilt
from crpa_model.model.declared import is_comparison
from crpa_model.numerics.rescale import rescale
from crpa_model.routing.graph import DUST
from crpa_model.routing.layer import NetworkLayer

DRIFT = 5  # the factor by which rates may leave their scale before a solver loses digits


class Formulation:
    """Rates, and with `arcs` also flows, under the demands and the declared constraints.

    Args:
        layer: The sessions.
        typical: (F,) positive rates of about the optimal size.
        arcs: Whether to model each session's flow on each link, with flow conservation.
        span: About how many times their capacity the links may have to carry.

    Attributes:
        scaled_rates: The variable rates / typical.
        rates, loads: Expressions in the user's units; `loads` only with `arcs`.
        watched: Without `arcs`, a free stand-in for each load and flow that a constraint speaks
            of, as a share of `watched_sizes`; None if there is none.
        utility: The utility divided by `slope`.
        slope: The utility's slope at the typical rates.
        constraints: All but the links' capacities.
    """

    def __init__(self, layer: NetworkLayer, typical: Floats, arcs: bool, span: float = 1.0) -> None:
        self.layer, self.typical, self.arcs, self.span = layer, typical, arcs, span
        self.scaled_rates = cp.Variable(layer.sessions, nonneg=True)
        self.rates = cp.multiply(typical, self.scaled_rates)
        self.watched: cp.Variable | None = None
        self.constraints = self._demands()
        declared = layer.declared
        self._substitutes = {declared.variables.rates.id: self.rates}
        if arcs:
            self._add_flows(span)
        elif declared.limits_links:
            self._add_watched()

        self.slope, self._sizes = declared.slope(typical), declared.constraint_sizes(typical)
        declared.assign(typical)
        self.utility = rescale(declared.utility, self._substitutes) / self.slope
        pairs = zip(declared.constraints, self._sizes, strict=True)
        self._declared = [self._rescaled(constraint, size) for constraint, size in pairs]
        self.constraints += self._declared

    def suits(self, typical: Floats) -> bool:
        """Whether the scaling is still good for rates of this size."""
        drift = np.abs(np.log(typical / self.typical)).max()
        return (
            drift < np.log(DRIFT)
            and 1 / DRIFT < self.layer.declared.slope(typical) / self.slope < DRIFT
        )

    def domain(self) -> list[cp.Constraint]:
        """The constraints under which the utility is defined."""
        self.layer.declared.assign(self.typical)
        return [
            self._rescaled(each, np.abs(each.expr.value) + self.typical.max())
            for each in self.layer.declared.domain
            if each.is_dcp()
        ]

    def rate_values(self) -> Floats:
        """The rates of the last solve."""
        return np.clip(self.rates.value, self.layer.lower, self.layer.upper)

    def flow_values(self) -> Floats:
        """The (L, F) flows of the last solve, without the solver's dust."""
        hold(self._scaled_flows, self._scaled_flows.value * (self._scaled_flows.value > DUST))
        return self._flows.value

    def duals(self, worth: float) -> tuple[Floats, ...]:
        """The declared constraints' duals, if a unit of the objective was `worth` this much."""
        duals = []
        for constraint, size in zip(self._declared, self._sizes, strict=True):
            value = constraint.dual_value
            if is_comparison(constraint):
                duals.append(np.reshape(value, size.shape) * worth / size)
            else:  # a cone's dual may come in several parts
                parts = value if isinstance(value, list) else [value]
                duals.append(np.concatenate([np.ravel(part) for part in parts]) * worth / size)
        return tuple(duals)

    def _demands(self) -> list[cp.Constraint]:
        lower, upper, constraints = self.layer.lower, self.layer.upper, []
        if (floored := np.flatnonzero(lower)).size:
            constraints.append(self.scaled_rates[floored] >= (lower / self.typical)[floored])
        if (capped := np.flatnonzero(upper < np.inf)).size:
            size = np.maximum(upper, self.typical)[capped]
            constraints.append(self.rates[capped] / size <= upper[capped] / size)
        return constraints

    def _add_flows(self, span: float) -> None:
        """One variable for each session and link. Flow back into the source or onward from a
        destination is left out, unless a constraint on links might ask for it.
        """
        graph, count = self.layer.graph, self.layer.sessions
        is_target = np.zeros((graph.nodes, count), bool)
        for session, targets in enumerate(graph.targets):
            is_target[targets, session] = True
        allowed = ~is_target[graph.tails] & (graph.heads[:, None] != graph.sources)
        allowed |= self.layer.declared.limits_links
        links, sessions = np.nonzero(allowed & graph.usable[:, None])
        sizes = np.minimum(span * self.layer.capacities[links], self.typical[sessions])
        self._scaled_flows = variable = cp.Variable(len(links), nonneg=True)

        def gather(rows: Ints, height: int, values: Floats) -> sparse.csr_array:
            entries = values, (rows, np.arange(len(values)))
            return sparse.csr_array(entries, shape=(height, len(values)))

        shares, height = sizes / self.typical[sessions], graph.nodes * count
        net_out = gather(graph.tails[links] * count + sessions, height, shares)
        net_out -= gather(graph.heads[links] * count + sessions, height, shares)
        supply = gather(np.array(graph.sources) * count + np.arange(count), height, np.ones(count))
        rows = np.flatnonzero(~is_target.ravel() & (np.diff(net_out.indptr) > 0))
        self.constraints.append(net_out[rows] @ variable == supply[rows] @ self.scaled_rates)
        if self.layer.declared.limits_links:
            self.constraints.append(net_out[np.flatnonzero(is_target)] @ variable <= 0)

        shape = len(graph.tails), count
        self.loads = gather(links, shape[0], sizes) @ variable
        spread = gather(links * count + sessions, shape[0] * count, sizes)
        self._flows = cp.reshape(spread @ variable, shape, order="C")
        given = self.layer.declared.variables
        self._substitutes |= {given.loads.id: self.loads, given.flows.id: self._flows}

    def _add_watched(self) -> None:
        entries, given = self.layer.watched, self.layer.declared.variables
        sessions = entries.flows % self.layer.sessions
        rates = np.concatenate(
            [np.full(len(entries.loads), self.typical.mean()), self.typical[sessions]]
        )
        capacities = self.layer.capacities[entries.links]
        self.watched_sizes = np.where(capacities > 0, np.minimum(capacities, rates), rates)
        self.watched = cp.Variable(len(entries), nonneg=True)
        for variable, rows, first in (
            (given.loads, entries.loads, 0),
            (given.flows, entries.flows, len(entries.loads)),
        ):
            columns = first + np.arange(len(rows))
            entry = self.watched_sizes[columns], (rows, columns)
            spread = sparse.csr_array(entry, shape=(variable.size, len(entries)))
            self._substitutes[variable.id] = cp.reshape(spread @ self.watched, variable.shape, "C")

    def _rescaled(self, constraint: cp.Constraint, size: Floats) -> cp.Constraint:
        if is_comparison(constraint):
            difference = rescale(constraint.expr, self._substitutes) / size
            return (
                difference == 0
                if isinstance(constraint, cp.constraints.Equality)
                else difference <= 0
            )
        # A cone holds just the same when all its arguments shrink alike.
        return rebuilt(
            constraint, [rescale(arg, self._substitutes) / size for arg in constraint.args]
        )
