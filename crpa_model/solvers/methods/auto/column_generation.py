"""Column generation on the CVXPY master, which is slow but takes any problem."""

from collections.abc import Iterator

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import KEPT_FOR_CVXPY, grown, pruned, solo_slots
from crpa_model.solvers.pricing import Chooser, Pricing, in_cvxpy
from crpa_model.solvers.search import Search


def column_generation(
    search: Search, pool: Plan, prices: Floats, choose: Chooser | None
) -> Iterator[None]:
    """Solve the master exactly, and add the best answers to its prices."""
    layers, network = search.layers, search.network
    arcs = bool((pool.paths.owners >= network.sessions).any())  # the first point needed cycles
    pricing = Pricing(search, choose or in_cvxpy(search, arcs))
    every_link = solo_slots(np.arange(search.link.links), search.link)
    fresh = [pricing.evaluate(prices)]
    while True:
        yield
        model = Formulation(network, search.typical_rates(), arcs)
        master = Master(layers, model, grown(pool, search.primal.plan, every_link, *fresh))
        pool, prices = master.solve(model.utility, [master.times <= search.repair.time_allowed])
        prices, tolls = prices * model.slope, master.tolls() * model.slope
        if not search.offer(pool) and len(tolls):
            arcs = True  # some constraint is no upper limit, so tolls cannot enforce it
            pricing = Pricing(search, in_cvxpy(search, arcs))
        fresh = pricing.explore(prices, tolls if len(tolls) else None)
        pool = pruned(pool, prices, KEPT_FOR_CVXPY)
