"""Column generation on the CVXPY master, and `auto`, which tries the fast master first."""

from collections.abc import Iterator

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.solvers.augmented import augmented_lagrangian
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.search import Search


def auto(search: Search, pool: Plan, prices: Floats) -> Iterator[None]:
    """The augmented Lagrangian while it fits and makes progress; then the CVXPY master."""
    search.closed_form = AlphaFairSessions.of(search.network)
    if search.closed_form is not None:
        pool = yield from augmented_lagrangian(search, search.closed_form, pool, prices)
        prices = search.dual.prices
    elif search.network.declared.limits_links:
        search.arcs = bool((pool.paths.owners >= search.network.sessions).any())  # it has cycles
    yield from column_generation(search, pool, prices)


def column_generation(search: Search, pool: Plan, prices: Floats) -> Iterator[None]:
    """Solve the master exactly, and add the best answers to its prices."""
    every_link = solo_slots(np.arange(search.link.links), search.link)
    fresh = [search.evaluate(search.tie_broken(prices))]
    while True:
        yield
        master = Master(search, grown(pool, search.primal.plan, every_link, *fresh))
        pool, prices = master.solve(master.model.utility, [master.times <= search.time_allowed])
        prices, tolls = prices * master.model.slope, master.tolls() * master.model.slope
        if not search.offer(pool) and len(tolls):
            search.arcs = True  # some constraint is no upper limit, so tolls cannot enforce it
        fresh = search.explore(prices, tolls if len(tolls) else None)
        pool = pruned(pool, prices, least=300)
