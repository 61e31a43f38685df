"""The cutting-plane method (Algorithm 3 of Liu and Hou).

The master LP minimises a piecewise-linear model of Θ(u) from below. Its duals weigh the points
that made the cuts, and that mixture is the primal solution.

With `cuts="single"` each iteration adds one cut for the whole of Θ, as in the paper. By default
each node has cuts of its own, and so has the routing. Where only rates are constrained, the
routing's cut is split in turn, into one for the rates and one for each session's path.
Watched capacities and powers have tolls, which the master sets like prices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point, blend
from crpa_model.routing.scale import typical_point
from crpa_model.solvers.plan import Plan, mixture
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.pricing import Answer, Pricing
from crpa_model.solvers.search import Search

HOPELESS = 1e9  # slopes below the best utility: such a cut would only upset the LP's scaling
KEPT_PER_LINK = 4  # columns of each kind; with fewer, cuts that were dropped are found again


class Cut(NamedTuple):
    """z ≥ utility − usage·prices + asked·tolls, from a plan and the wish that goes with it.

    The prices are of links, or else of sessions' paths.
    """

    plan: Plan
    wish: Point
    utility: float
    usage: Floats
    asked: Floats


def cutting_plane(
    search: Search, pool: Plan, prices: Floats, tolls: Floats | None, cuts: str
) -> Iterator[None]:
    """Add the cuts at the master's prices, and solve it again."""
    master = _Master(search, single=cuts == "single")
    pricing = Pricing.in_cvxpy(search, arcs=master.arcs)
    master.add_cut(search.primal.plan, search.network.as_wish(search.primal.point))
    master.add([pricing.evaluate(prices, tolls)], pool)
    while True:
        yield
        point = master.solve()
        master.add([pricing.evaluate(*point)] if master.single else pricing.explore(*point))


class _Master:
    def __init__(self, search: Search, single: bool) -> None:
        self.search, self.single = search, single
        network = search.network
        self.statement, quantities = network.rules.whole, network.quantities
        traffic = quantities.traffic[self.statement.watched]
        self.arcs, self.tolled = bool(traffic.any()), self.statement.watched[~traffic]
        self.by_path = not single and not self.arcs
        self.charges = quantities.signs * self.statement.fixed
        self.cuts: list[Cut] = []
        self.pool = grown(solo_slots(np.arange(search.link.links), search.link), search.primal.plan)
        # The first LPs are unbounded without a limit on prices. With proportional fairness no
        # link is worth more than the utility's slope; otherwise the limit grows when it binds.
        self.limit = 1.0
        self.pruned_at = np.inf

    def add(self, answers: list[Answer], *spare: Plan) -> None:
        for plan, choice in answers:
            if choice.wish is not None:
                self.add_cut(plan, choice.wish)
        if not self.single:
            self.pool = grown(self.pool, *(answer.plan for answer in answers), *spare)

    def add_cut(self, plan: Plan, wish: Point) -> None:
        network, links = self.search.network, self.search.link.links
        quantities = network.quantities
        point = network.traffic(plan.paths, network.filled(wish))
        utility = self.statement.declared.value(point)
        if self.statement.declared.power_terms is not None:
            utility += self.statement.offset
        usage = point.rates if self.by_path else plan.paths.per_link(links)
        asked, actual = quantities.of(point), quantities.of(self.search.layers.point(plan))
        if self.single:
            usage, asked = usage - plan.slots.per_link(links), asked - actual
        if not self.by_path:  # else the paths and slots pay the fixed tolls in rows of their own
            utility -= float(self.charges @ (actual * (quantities.traffic | self.single)))
        self.cuts.append(Cut(plan, wish, utility, usage, (quantities.signs * asked)[self.tolled]))

    def solve(self) -> tuple[Floats, Floats]:
        """Offer the primal point, and return prices and tolls. The LP is in units of the slope."""
        search, (paths, slots), quantities = self.search, self.pool, self.search.network.quantities
        link, base, slope = search.link, search.primal.utility, search.primal.slope
        lengths, typical = search.network.lengths, search.scale().rates
        if len(quantities):  # what a link is worth may then come from far less than its capacity
            sizes = quantities.of(typical_point(search.network, search.scale())[0])[self.tolled]
        if search.layers.on_power:
            lengths = np.maximum(lengths, (lengths > 0) / typical.sum())
        cuts = [cut for cut in self.cuts if cut.utility > base - HOPELESS * slope]
        usage = np.array([cut.usage for cut in cuts])
        gains = np.array([(cut.utility - base) / slope for cut in cuts])

        worth = cp.Variable(link.links, bounds=[0, self.limit])  # u·C
        prices = cp.multiply(lengths, worth)
        charges = self.charges / slope  # what a unit of each quantity pays
        if len(self.tolled):
            scaled_tolls = cp.Variable(len(self.tolled), bounds=[0, self.limit])
            gains = gains + np.array([cut.asked / sizes for cut in cuts]) @ scaled_tolls
            spread = sparse.eye_array(len(quantities), format="csc")[:, self.tolled]
            charges = charges + spread @ cp.multiply(
                quantities.signs[self.tolled] / sizes, scaled_tolls
            )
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
        best, tolls = np.maximum(worth.value, 0.0) * lengths * slope, self.statement.fixed.copy()
        if len(self.tolled):
            tolls[self.tolled] = np.maximum(scaled_tolls.value, 0.0) * slope / sizes
        if not self.single:
            paths = paths.weighted(duals["paths"] * flows) if self.by_path else plan.paths
            plan = Plan(paths, slots.weighted(duals["slots"]))
            if search.gap < self.pruned_at / 2:  # dropping cuts without progress could cycle
                self.pool = pruned(search.layers, plan, best, tolls, KEPT_PER_LINK * link.links)
                self.pruned_at = search.gap
        search.offer(plan, blend([cut.wish for cut in cuts], duals["routing"]))
        if lowest > (search.dual.bound - base) / slope / 2:
            self.limit *= 2  # nothing else lifts the model so far above a feasible point
        return best, tolls
