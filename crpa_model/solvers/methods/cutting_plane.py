"""The cutting-plane method (Algorithm 3 of Liu and Hou).

The master LP minimises a piecewise-linear model of Θ(u) from below. Its duals weigh the points
that made the cuts, and that mixture is the primal solution.

With `cuts="single"` each iteration adds one cut for the whole of Θ, as in the paper. By default
each node has cuts of its own, and so has the routing. Where only rates are constrained, the
routing's cut is split in turn, into one for the rates and one for each session's path.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.solvers.plan import Plan, mixture
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.pricing import Pricing, in_cvxpy
from crpa_model.solvers.search import Search

HOPELESS = 1e9  # slopes below the best utility: such a cut would only upset the LP's scaling
KEPT_PER_LINK = 4  # columns of each kind; with fewer, cuts that were dropped are found again


class Cut(NamedTuple):
    """z ≥ utility − usage·prices, from a plan; prices are of links, or else of sessions' paths."""

    plan: Plan
    utility: float
    usage: Floats


def cutting_plane(search: Search, pool: Plan, prices: Floats, cuts: str) -> Iterator[None]:
    """Add the cuts at the master's prices, and solve it again."""
    pricing = Pricing(search, in_cvxpy(search, arcs=search.network.declared.limits_links))
    master = _Master(search, single=cuts == "single")
    master.add([search.primal.plan, pricing.evaluate(prices)], pool)
    while True:
        yield
        prices = master.solve()
        if master.single:
            master.add([pricing.evaluate(prices)])
        else:
            master.add(pricing.explore(prices))


class _Master:
    def __init__(self, search: Search, single: bool) -> None:
        self.search, self.single = search, single
        self.by_path = not single and not search.network.declared.limits_links
        self.cuts: list[Cut] = []
        self.pool = solo_slots(np.arange(search.link.links), search.link)
        # The first LPs are unbounded without a limit on prices. With proportional fairness no
        # link is worth more than the utility's slope; otherwise the limit grows when it binds.
        self.limit = 1.0
        self.pruned_at = np.inf

    def add(self, plans: list[Plan], *spare: Plan) -> None:
        network, links = self.search.network, self.search.link.links
        for plan in plans:
            rates = network.rates(plan.paths)
            usage = rates if self.by_path else plan.paths.per_link(links)
            if self.single:
                usage = usage - plan.slots.per_link(links)
            self.cuts.append(Cut(plan, network.declared.value(rates), usage))
        if not self.single:
            self.pool = grown(self.pool, *plans, *spare)

    def solve(self) -> Floats:
        """Offer the primal point, and return the prices. The LP is in units of the slope."""
        search, (paths, slots) = self.search, self.pool
        link, base, slope = search.link, search.primal.utility, search.primal.slope
        lengths, typical = search.network.lengths, search.typical_rates()
        cuts = [cut for cut in self.cuts if cut.utility > base - HOPELESS * slope]
        usage = np.array([cut.usage for cut in cuts])
        utilities = np.array([(cut.utility - base) / slope for cut in cuts])

        worth = cp.Variable(link.links, bounds=[0, self.limit])  # u·C
        model = total = cp.Variable()
        rows = {}
        if self.by_path:
            costs = cp.Variable(len(typical))  # each session's path price times its typical rate
            sizes = np.minimum(paths.least(link.capacities), typical[paths.owners])
            along = paths.matrix(link.links).T @ cp.multiply(lengths, worth)
            rows["paths"] = cp.multiply(sizes, (costs / typical)[paths.owners] - along) <= 0
            rows["routing"] = model >= utilities - (usage / typical) @ costs
        else:
            rows["routing"] = model >= utilities - sparse.csr_array(usage * lengths) @ worth
        if not self.single:
            nodes = cp.Variable(link.owners, nonneg=True)
            offered = slots.matrix(link.links).T @ cp.multiply(lengths, worth)
            rows["slots"] = nodes[slots.owners] >= offered
            total = model + cp.sum(nodes)
        problem = cp.Problem(cp.Minimize(total), list(rows.values()))
        lowest = search.conic.solve(problem, "the cutting-plane master", linear=True)

        duals = {name: np.maximum(row.dual_value, 0.0) for name, row in rows.items()}
        plan = mixture([cut.plan for cut in cuts], duals["routing"])
        prices = np.maximum(worth.value, 0.0) * lengths * slope
        if not self.single:
            paths = paths.weighted(duals["paths"] * sizes) if self.by_path else plan.paths
            plan = Plan(paths, slots.weighted(duals["slots"]))
            if search.gap < self.pruned_at / 2:  # dropping cuts without progress could cycle
                self.pool, self.pruned_at = (
                    pruned(plan, prices, KEPT_PER_LINK * link.links),
                    search.gap,
                )
        search.offer(plan)
        if lowest > (search.dual.bound - base) / slope / 2:
            self.limit *= 2  # nothing else lifts the model so far above a feasible point
        return prices
