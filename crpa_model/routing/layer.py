"""What the sessions want, and what limits them apart from capacity."""

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.model.routes import without_cycles
from crpa_model.numerics.columns import Columns
from crpa_model.routing.graph import Graph
from crpa_model.routing.watched import Watched

SLACK = 1e-7  # the share by which a conic solver's rounding may miss a demand or a constraint


class NetworkLayer:
    """The sessions of one problem.

    Attributes:
        sessions: The number of sessions.
        lower, upper: (F,) `min_rate` and `max_rate`.
        capacities: (L,) the most that each link can carry (C).
        first_paths: Each session's shortest path when a link's length is 1/C.
        first_rates: (F,) what that path alone could carry, roughly.
        ceilings: (F,) twice a proven bound on each rate, or `max_rate`. Without it the
            subproblem is unbounded along a path of price zero.
    """

    def __init__(self, problem: Problem, capacities: Floats) -> None:
        self.sessions, self.capacities = len(problem.sessions), capacities
        self.declared = problem._declare()
        self.watched = Watched.by(self.declared)
        self.graph = graph = Graph(problem.network, problem.sessions, capacities > 0)
        self.lower = np.array([session.min_rate for session in problem.sessions])
        self.upper = np.array(
            [np.inf if s.max_rate is None else s.max_rate for s in problem.sessions]
        )
        if len(
            absurd := np.flatnonzero(graph.usable & ~(abs(np.log10(capacities + 1e-300)) < 100))
        ):
            raise InputError(
                f"link {absurd[0]} has a capacity of {capacities[absurd[0]]:g} bit/s, outside the "
                "range 1e-100 to 1e100; check its units"
            )
        self.lengths = np.divide(1, capacities, out=np.zeros_like(capacities), where=graph.usable)
        self.first_paths, lengths = graph.cheapest(self.lengths)
        self.first_rates = 1 / lengths
        # A rate is at most what can leave its source, and, since a link's load times its length
        # is at most 1, at most the number of links over the length of its shortest path.
        leaving = np.bincount(graph.tails, capacities, graph.nodes)[graph.sources]
        proven = np.minimum(leaving, graph.usable.sum() * self.first_rates)
        self.ceilings = np.minimum(2 * proven, self.upper)

    def rates(self, paths: Columns) -> Floats:
        """The rates that weighted paths deliver."""
        return paths.per_owner(self.sessions)

    def routed(self, flows: Floats) -> Columns:
        """(L, F) flows as paths. Cycles are dropped, unless a constraint needs them."""
        paths = self.graph.decompose(flows)
        if self.declared.limits_links and not self.allows(paths):
            return self.graph.decompose(flows, cycles=True)
        return paths

    def flows(self, paths: Columns) -> Floats:
        """Weighted paths as (L, F) flows. Two paths that cross can make a cycle, which is dropped
        unless a constraint speaks of links.
        """
        flows = self.graph.flows(paths)
        for session in range(0 if self.declared.limits_links else self.sessions):
            flow = without_cycles(flows[:, session], self.graph.ends)
            flows[:, session] = np.where(flow > 1e-14 * flows[:, session], flow, 0.0)
        return flows

    def allows(self, paths: Columns) -> bool:
        """Whether weighted paths meet the demands and the declared constraints."""
        rates, declared = self.rates(paths), self.declared
        if (rates < self.lower * (1 - SLACK)).any() or (rates > self.upper * (1 + SLACK)).any():
            return False
        if not declared.constraints:
            return True
        flows = self.graph.flows(paths) if declared.limits_links else None
        return bool(declared.violations(rates, flows).max() <= SLACK)
