"""Where a method begins: at even prices, or where an earlier solution ended."""

from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.numerics.columns import Columns
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import best_slots, tie_broken
from crpa_model.solvers.search import Search

MOST_BITS = 100  # per second and Hz; it only keeps a power of two finite
OPENING = 0.3  # the first plan is slower than the best, so its prices would be too high


class Guess(NamedTuple):
    """A pool of columns, prices and perhaps tolls to begin with."""

    pool: Plan
    prices: Floats
    tolls: Floats | None


def going_on(search: Search) -> Guess:
    """Where a search has ended."""
    return Guess(search.primal.plan, search.dual.prices, search.dual.tolls)


def first_guess(search: Search, earlier: Solution | None, still_hold: bool = False) -> Guess:
    """The opening, or where an earlier solution ended.

    Of an earlier solution, the routes and prices carry over. The channels may have changed, so the
    answer to its prices takes the place of its slots, unless their rates `still_hold`.
    """
    network = search.network
    if earlier is None:
        return Guess(search.primal.plan, _opening_prices(search), None)
    ends = [(s.sources, s.destinations) for s in search.layers.problem.sessions]
    if earlier.links != tuple((each.tx, each.rx) for each in search.layers.problem.network.links):
        raise InputError("warm_start is of another topology: its links differ from the problem's")
    if ends != [(s.sources, s.destinations) for s in earlier.sessions]:
        raise InputError("warm_start is of another topology: its sessions' ends differ")
    if not np.isfinite([*earlier.prices, *earlier.rates, earlier._flows.sum()]).all():
        raise InputError("warm_start holds a NaN or infinite price, rate or flow")

    paths = network.graph.decompose(earlier._flows)
    paths = paths.select(paths.worth(1.0 * ~network.graph.usable) == 0)
    # The earlier utility may have been another, so prices are scaled to what rates are worth now.
    paid = float(earlier.prices @ earlier.loads)
    if len(network.quantities) or network.declared.own:
        slope, paid = 1.0, 1.0  # the objective may have little to do with what the links earn
    else:
        rates = np.where(earlier.rates > 0, earlier.rates, search.scale().rates)
        slope = network.declared.slope(Point(rates))
    scale = slope / paid if paid > 0 else 0.0
    scale = 1.0 if 0.5 < scale < 2 else scale
    quantities, statement = network.quantities, network.rules.whole
    sizes = {kind: part.shape for kind, part in quantities.parts(statement.fixed).items()}
    kept = {kind: part for kind, part in earlier.tolls.items() if sizes.get(kind) == part.shape}
    tolls = statement.admitted(np.nan_to_num(quantities.vector(**kept), posinf=0.0))
    prices = scale * (earlier.prices - kept.get("capacities", 0.0)).clip(0) * network.graph.usable
    slots, _ = best_slots(search, tie_broken(search, prices), tolls, quick=True)
    if still_hold and (old := _old_slots(search, earlier)) is not None:
        slots = Columns.join(old, slots.weighted(0 * slots.weights))
    search.offer(Plan(paths, slots))
    unserved = network.rates(paths) == 0
    first = search.primal.plan.paths
    paths = Columns.join(paths, first.select(unserved[first.owners % network.sessions]))
    return Guess(Plan(paths, slots), prices, tolls)


def _old_slots(search: Search, earlier: Solution) -> Columns | None:
    """Its slots as rates alone, from which neither a schedule nor a power can be told."""
    link, slots = search.link, [s for own in earlier.schedule.values() for s in own if s.links]
    if not slots or link.shared or link.senders.one_at_a_time or search.layers.on_power:
        return None
    if (link.senders.owners != link.senders.radio_of).any():  # shares are of a radio's time
        return None
    links, sizes = np.concatenate([s.links for s in slots]), [len(s.links) for s in slots]
    rates = np.concatenate([s.rates for s in slots]) * (link.capacities[links] > 0)
    wires = link.solo(1.0 * search.network.wired)
    blank = np.zeros((len(links), *wires.details.shape[1:]), wires.details.dtype)
    owners = link.owner_of[[s.links[0] for s in slots]]
    old = Columns.of(owners, np.array(sizes), links, rates, blank)
    return Columns.join(old.weighted(np.array([s.share for s in slots])), wires)


def _opening_prices(search: Search) -> Floats:
    """Prices at which each link's time costs the same, and the first plan a part of its slope.

    If all that counts is cost, a link's price is at most the power that its next bit would take.
    """
    link, network, primal = search.link, search.network, search.primal
    loads = primal.plan.paths.per_link(link.links)
    prices = network.lengths * OPENING * primal.slope / (network.lengths @ loads or 1.0)
    power_prices = network.quantities.slot_prices(prices, network.rules.whole.fixed)[1]
    if power_prices is not None and "rates" not in network.declared.aims_at:
        sent = np.maximum(np.bincount(link.node_of, loads)[link.node_of], primal.rates.mean())
        least = link.least_prices(power_prices)[link.rows]
        dearest = least * 2 ** np.minimum(sent[link.rows] / link.bandwidths, MOST_BITS)
        prices[link.rows] = np.minimum(prices[link.rows], np.where(least > 0, dearest, np.inf))
    return prices
