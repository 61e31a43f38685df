"""The first feasible point, found in the cheapest way that the demands allow."""

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.layer import SLACK
from crpa_model.solvers.demands import find_anchor
from crpa_model.solvers.interior import STARVED, feed, find_interior
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover, trim
from crpa_model.solvers.pool import grown, solo_slots
from crpa_model.solvers.search import Search


def start(search: Search) -> None:
    """Give `search` a feasible point, and an anchor if slowing down could break a demand."""
    network, link = search.network, search.link
    paths, no_slots = network.first_paths, link.solo(np.zeros(link.links))
    wishes = paths.weighted(np.minimum(network.first_rates, network.upper))
    plain = network.rates(trim(*cover(Plan(wishes, no_slots), link), link).paths)
    if not network.declared.constraints:
        demands, times = cover(Plan(paths.weighted(network.lower), no_slots), link)
        time = times.max()
        if network.lower.any() and time <= 0.5:
            search.anchor = demands, time
        rates = network.lower + (1 - time) * np.maximum(plain - network.lower, 0.0)
        if time <= 0.5 and search.offer(Plan(paths.weighted(rates), no_slots)):
            return

    every_link = solo_slots(np.arange(link.links), link)
    if search.arcs and _start_on_paths(search, grown(Plan(paths, no_slots), every_link)):
        return
    pool = find_anchor(search, grown(Plan(paths, no_slots), every_link), every_link)
    pool = grown(pool, Plan(paths, no_slots), every_link)
    find_interior(search, pool)
    _offer_best(search, pool)
    if not search.started:
        raise SolverError(
            "the demands can be met, but no point with a finite utility was found; "
            "leave the constraints a little more room"
        )


def _offer_best(search: Search, pool: Plan) -> None:
    if search.interior is not None:
        search.offer(search.interior)
    for _ in range(2):  # the second solve is scaled by the rates of the first
        master = Master(search, pool)
        search.offer(master.solve(master.model.utility, [master.times <= search.time_allowed])[0])
        if search.started and master.model.suits(search.typical_rates()):
            return


def _start_on_paths(search: Search, pool: Plan) -> bool:
    """Try to meet constraints on links with a few paths, as a model with arcs is slow.

    Only half the time is used, which leaves room for an anchor. Failure proves nothing.
    """
    network, search.arcs = search.network, False
    prices: Floats = np.zeros(search.link.links)
    tolls: Floats = 1e6 * network.lengths[network.watched.links]  # at first, avoid them all
    try:
        for _ in range(20):
            lengths = prices + 1e-9 * network.lengths * network.first_rates.min()
            detours, _ = network.graph.cheapest(network.watched.tolled(lengths, tolls))
            pool = grown(pool, Plan(detours, pool.slots))
            master, fed, prices = feed(search, pool, time=0.5)
            if master.model.scaled_rates.value.min() >= STARVED:
                if network.allows(fed.paths):
                    search.interior = cover(fed, search.link)[0]
                    search.anchor = search.interior, 0.5 + SLACK
                    _offer_best(search, pool)
                break
            tolls = master.tolls()
    except NoFeasiblePoint:
        pass
    search.arcs = True
    return search.started
