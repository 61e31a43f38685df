"""The cutting-plane method (Algorithm 3 of Liu and Hou).

The master LP minimises a piecewise-linear model of Θ(u) from below. Its duals weigh the points
that made the cuts, and that mixture is the primal solution.

With `cuts="single"` each iteration adds one cut for the whole of Θ, as in the paper. By default
each node has cuts of its own, and so has the routing. Where only rates are constrained, the
routing's cut is split in turn, into one for the rates and one for each session's path.
Capacities and powers in the declaration have multipliers, which the master sets like prices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point, blend
from crpa_model.routing.scale import typical_point
from crpa_model.solvers.column_generation import grown
from crpa_model.solvers.plan import Plan, mixture
from crpa_model.solvers.pricing import Answer, Pricing
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess


class Cut(NamedTuple):
    """The inequality z ≥ utility − usage·prices + asked·multipliers, and the point that gave it.

    The prices are those of the links, or of the sessions' paths if the routing's cut is split.
    """

    plan: Plan
    proposal: Point
    utility: float
    usage: Floats
    asked: Floats


def cutting_plane(search: Search, guess: Guess, cuts: str) -> Iterator[None]:
    """Run the cutting-plane method from the prices in `guess`, and yield after each iteration.

    Points and bounds go to `search`. With `cuts="single"` it adds one cut a round, not several.
    """
    master = _Master(search, single=cuts == "single")
    pricing = Pricing.in_cvxpy(search, arcs=master.arcs)
    master.add_cut(search.primal.plan, search.network.as_proposal(search.primal.point))
    master.add([pricing.evaluate(guess.prices, guess.multipliers)], guess.pool)
    while True:
        yield
        point = master.solve()
        master.add([pricing.evaluate(*point)] if master.single else pricing.smoothed(*point))


class _Master:
    """The LP over all cuts so far, with a `single` cut for each iteration or with several.

    A node's cuts are its slots in `pool`, and so are the sessions' paths if `by_path`.
    """

    def __init__(self, search: Search, single: bool) -> None:
        self.search, self.single = search, single
        network = search.network
        self.relaxation, quantities = network.side.full, network.quantities
        traffic = quantities.traffic[self.relaxation.copied]
        self.arcs, self.priced = bool(traffic.any()), self.relaxation.copied[~traffic]
        self.by_path = not single and not self.arcs
        self.charges = quantities.signs * self.relaxation.fixed
        self.cuts: list[Cut] = []
        self.pool = grown(search.layers.solo_slots(), search.primal.plan)
        # The first LPs are unbounded without a limit on prices. With proportional fairness no
        # link is worth more than the utility's slope; otherwise the limit grows when it binds.
        self.limit = 1.0

    def add(self, answers: list[Answer], *spare: Plan) -> None:
        """Add to the LP the cuts of these subproblem solutions, and of `spare` plans' columns."""
        for plan, choice in answers:
            if choice.proposal is not None:
                self.add_cut(plan, choice.proposal)
        if not self.single:
            self.pool = grown(self.pool, *(answer.plan for answer in answers), *spare)

    def add_cut(self, plan: Plan, proposal: Point) -> None:
        """Append to `cuts` the cut of one solution of the network layer, or if `single` of both.

        `plan` has its paths and slots, and `proposal` the values of its other variables.
        """
        network, links = self.search.network, self.search.link.links
        quantities = network.quantities
        point = network.traffic(plan.paths, network.filled(proposal))
        utility = self.relaxation.declared.value(point)
        if self.relaxation.declared.power_terms is not None:
            utility += self.relaxation.offset
        usage = point.rates if self.by_path else plan.paths.per_link(links)
        asked, actual = quantities.of(point), quantities.of(self.search.layers.point(plan))
        if self.single:
            usage, asked = usage - plan.slots.per_link(links), asked - actual
        if not self.by_path:  # else paths and slots pay the fixed multipliers in their own rows
            utility -= float(self.charges @ (actual * (quantities.traffic | self.single)))
        self.cuts.append(
            Cut(plan, proposal, utility, usage, (quantities.signs * asked)[self.priced])
        )

    def solve(self) -> tuple[Floats, Floats]:
        """Solve the master LP, and return the next link prices and side constraints' multipliers.

        The cuts' solutions, mixed by the LP's duals, are made feasible and kept if the best so far.
        The upper limit on prices doubles if it holds the LP back.
        """
        search, (paths, slots), quantities = self.search, self.pool, self.search.network.quantities
        link, base, slope = search.link, search.primal.utility, search.primal.slope
        lengths, typical = search.network.lengths, search.scale().rates
        if len(quantities):  # what a link is worth may then come from far less than its capacity
            sizes = quantities.of(typical_point(search.network, search.scale())[0])[self.priced]
        if search.layers.on_power:
            lengths = np.maximum(lengths, (lengths > 0) / typical.sum())
        # A cut far below the best utility, as from a rate of zero, would upset the LP's scaling.
        cuts = [cut for cut in self.cuts if cut.utility > base - 1e9 * slope]
        usage = np.array([cut.usage for cut in cuts])
        gains = np.array([(cut.utility - base) / slope for cut in cuts])

        worth = cp.Variable(link.links, bounds=[0, self.limit])  # u·C
        prices = cp.multiply(lengths, worth)
        charges = self.charges / slope  # what a unit of each quantity pays
        if len(self.priced):
            scaled = cp.Variable(len(self.priced), bounds=[0, self.limit])
            gains = gains + np.array([cut.asked / sizes for cut in cuts]) @ scaled
            spread = sparse.eye_array(len(quantities), format="csc")[:, self.priced]
            charges = charges + spread @ cp.multiply(quantities.signs[self.priced] / sizes, scaled)
        model = total = cp.Variable()
        rows = {}
        if self.by_path:
            costs = cp.Variable(len(typical))  # each session's path price times its typical rate
            flows = np.minimum(paths.least(link.capacities), typical[paths.owners])
            along = paths.matrix(link.links).T @ prices
            along += quantities.of_paths(paths).T @ self.charges / slope if len(quantities) else 0
            rows["paths"] = cp.multiply(flows, (costs / typical)[paths.owners] - along) <= 0
            rows["routing"] = model >= gains - (usage / typical) @ costs
        else:
            rows["routing"] = model >= gains - sparse.csr_array(usage * lengths) @ worth
        if not self.single:
            nodes = cp.Variable(link.owners, nonneg=True)
            offered = slots.matrix(link.links).T @ prices
            offered -= search.layers.of_slots(slots).T @ charges if len(quantities) else 0
            rows["slots"] = nodes[slots.owners] >= offered
            total = model + cp.sum(nodes)
        problem = cp.Problem(cp.Minimize(total), list(rows.values()))
        lowest = search.conic.solve(problem, "the cutting-plane master", linear=True)

        duals = {name: np.maximum(row.dual_value, 0.0) for name, row in rows.items()}
        plan = mixture([cut.plan for cut in cuts], duals["routing"])
        best = np.maximum(worth.value, 0.0) * lengths * slope
        multipliers = self.relaxation.fixed.copy()
        if len(self.priced):
            multipliers[self.priced] = np.maximum(scaled.value, 0.0) * slope / sizes
        if not self.single:
            paths = paths.weighted(duals["paths"] * flows) if self.by_path else plan.paths
            plan = Plan(paths, slots.weighted(duals["slots"]))
        search.offer(plan, blend([cut.proposal for cut in cuts], duals["routing"]))
        if lowest > (search.estimate.bound - base) / slope / 2:
            self.limit *= 2  # nothing else lifts the model so far above a feasible point
        return best, multipliers
