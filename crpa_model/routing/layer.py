"""The network layer's data: the sessions, their routes and demands, and the user's declaration."""

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.numerics.columns import Columns
from crpa_model.routing.graph import Graph
from crpa_model.routing.quantities import Quantities
from crpa_model.routing.side_constraints import SideConstraints

SLACK = 1e-7  # the share by which a conic solver's rounding may miss a demand or a constraint


class NetworkLayer:
    """The sessions of one problem. Its columns are paths.

    Args:
        problem: Gives the sessions, the objective and the constraints.
        capacities: (L,) the most that each link can carry (C).
        limits: (N,) the most power that each node can spend.
        graph: The routes to choose from; by default, all over links of positive capacity.

    Attributes:
        sessions: The number of sessions.
        lower, upper: (F,) `min_rate` and `max_rate`.
        declared, side, quantities: The declaration, its constraints, and what it says of links and
            power.
        on_traffic: Whether the declaration bears on loads or flows.
        lengths: (L,) each link's airtime for a bit, 1/C; zero if it is unusable.
        first_paths: Each session's path of least airtime.
        first_rates: (F,) roughly what that path alone could carry.
        ceilings: (F,) twice a proven bound on each rate, or `max_rate`. Without it the subproblem
            is unbounded along a path of price zero.
    """

    def __init__(
        self, problem: Problem, capacities: Floats, limits: Floats, graph: Graph | None = None
    ) -> None:
        """Gather the sessions' demands, objective and constraints, and find shortest paths."""
        self.sessions, self.capacities = len(problem.sessions), capacities
        given, self.limits = problem._declare(), limits
        self.wired = np.array([link.channel is None for link in problem.network.links])
        self.quantities = Quantities(given.uses, self.sessions, capacities, self.wired, limits)
        self.side = SideConstraints(given, self.quantities)
        self.declared, self.on_traffic = self.side.declared, bool(self.quantities.traffic.any())
        self.graph = graph = graph or Graph(problem.network, problem.sessions, capacities > 0)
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
        leaving = np.bincount(graph.tails, capacities, graph.nodes)
        out_of = {sources: leaving[list(sources)].sum() for sources in set(graph.sources)}
        leaving = np.array([out_of[sources] for sources in graph.sources])
        proven = np.minimum(leaving, graph.usable.sum() * self.first_rates)
        self.ceilings = np.minimum(2 * proven, self.upper)

    def rates(self, paths: Columns) -> Floats:
        """Return (F,) each session's rate, which is the sum of the flows on its `paths`."""
        return paths.per_owner(self.sessions)

    def traffic(self, paths: Columns, rest: Point | None = None) -> Point:
        """Return a `Point` with the rates, link loads and flows that weighted paths give.

        Loads and flows are None unless the user's objective or constraints use them. The
        capacities, powers and the user's own CVXPY variables are copied from `rest`, if given.
        """
        kinds = self.quantities.at
        loads = paths.per_link(len(self.capacities)) if "loads" in kinds else None
        flows = self.graph.flows(paths).toarray(order="C") if "flows" in kinds else None
        point = Point(self.rates(paths), loads, flows)
        return (
            point
            if rest is None
            else point._replace(capacities=rest.capacities, powers=rest.powers, own=rest.own)
        )

    def routed(self, flows: Floats, proposal: Point) -> Columns:
        """Split a CVXPY model's (L, F) link flows into paths, each weighted by its flow.

        Flow round a cycle is dropped, unless that would lower the user's objective or violate a
        constraint. To tell that, capacities, powers and the user's own variables take their values
        from `proposal`, which is the same model's solution.
        """
        paths = self.graph.decompose(flows)
        if not self.on_traffic:
            return paths
        whole, filled = self.graph.decompose(flows, cycles=True), self.filled(proposal)
        without, with_cycles = self.traffic(paths, filled), self.traffic(whole, filled)
        loss = self.declared.value(with_cycles) - self.declared.value(without)
        harmless = not loss > 0 or loss <= SLACK * self.declared.slope(with_cycles)
        return paths if harmless and self.allows(without) else whole

    def as_proposal(self, point: Point) -> Point:
        """Return the point with NaN for each load, capacity, power or flow that is no variable.

        The CVXPY model has variables only for those that the user's objective or constraints need,
        so the result has the form of that model's solution. `filled` puts numbers back.
        """
        vector, copied = np.full(len(self.quantities), np.nan), self.side.full.copied
        vector[copied] = self.quantities.of(point)[copied]
        return point._replace(**self.quantities.parts(vector))

    def filled(self, proposal: Point) -> Point:
        """Return `proposal`, a solution of the CVXPY model, with each NaN replaced by a number.

        A NaN marks a load, capacity, power or flow for which the model has no variable. That of a
        wired link's capacity becomes the wire's fixed capacity, and every other becomes zero.
        """
        quantities = self.quantities
        vector, settled = quantities.of(proposal), quantities.constant & ~quantities.traffic
        return proposal._replace(
            **quantities.parts(np.where(np.isnan(vector), quantities.most * settled, vector))
        )

    def flows(self, paths: Columns) -> sparse.csc_array:
        """Return (L, F) each session's flow on each link, summed over its weighted paths.

        Two paths that cross can make a cycle, which is dropped unless the objective or a
        constraint uses loads or flows.
        """
        flows = self.graph.flows(paths)
        if not self.on_traffic:
            self.graph.drop_cycles(flows)
        flows.eliminate_zeros()
        return flows

    def allows(self, point: Point) -> bool:
        """Return whether a point meets the demands and the user's constraints, up to rounding."""
        return self.meets_demands(point.rates) and not (
            self.declared.constraints and self.declared.violations(point).max() > SLACK
        )

    def meets_demands(self, rates: Floats) -> bool:
        """Return whether each rate is between its `min_rate` and `max_rate`, up to rounding."""
        return not np.any((rates < self.lower * (1 - SLACK)) | (rates > self.upper * (1 + SLACK)))
