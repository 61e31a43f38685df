"""Column generation on the CVXPY master, which is slow but takes any problem."""

from collections.abc import Iterator

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import KEPT_FOR_CVXPY, grown, pruned, solo_slots
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.search import Search


def column_generation(search: Search, pool: Plan, arcs: bool) -> Iterator[None]:
    """Solve the master exactly, and add the best answers to its prices."""
    network = search.network
    sessions = None if arcs else AlphaFairSessions.of(network, network.rules.whole)
    pricing = (
        Pricing(search, sessions.respond) if sessions else Pricing.in_cvxpy(search, arcs, "budget")
    )
    fresh = [pricing.evaluate(search.dual.prices, search.dual.tolls)]
    every_link = solo_slots(np.arange(search.link.links), search.link)
    while True:
        yield
        pool = grown(pool, search.primal.plan, every_link, *(answer.plan for answer in fresh))
        pool, prices, tolls, tied = solve_exactly(search, pool, arcs)
        if not tied and not arcs:
            arcs, pricing = True, Pricing.in_cvxpy(search, True, "budget")
        fresh = pricing.explore(prices, tolls)
        pool = pruned(search.layers, pool, prices, tolls, KEPT_FOR_CVXPY)


def solve_exactly(search: Search, pool: Plan, arcs: bool) -> tuple[Plan, Floats, Floats, bool]:
    """Offer the best plan in the pool. Returns it, its prices and tolls, and whether tolls serve.

    They do not where a declaration asks for more load on a link than the sessions would put there.
    """
    network = search.network
    model = Formulation(network, search.scale(), arcs)
    master = Master(search.layers, model, grown(pool, search.primal.plan))
    pool, prices, tolls = master.best(search.repair.time_allowed)
    wish, tolls = model.wish(), model.statement.admitted(tolls)
    primal = search.offer(pool, wish)
    if not network.quantities.traffic[model.watched].any():
        return pool, prices, tolls, True
    tied = (
        primal
        and primal.utility >= master.utility.value * model.slope - search.tol * primal.slope / 2
    )
    return pool, prices, tolls, bool(tied)
