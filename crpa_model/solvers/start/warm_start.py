"""Where a method begins: at even prices, or where an earlier solution ended."""

from dataclasses import replace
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


class Guess(NamedTuple):
    """A pool of columns, link prices and perhaps multipliers to begin with."""

    pool: Plan
    prices: Floats
    multipliers: Floats | None = None


def first_guess(search: Search, earlier: Solution | None, known: Plan | None = None) -> Guess:
    """Return the paths, slots and link prices with which a method begins.

    For a cold start, they are the best feasible point so far and even prices. For a warm start,
    they are the routes and prices of the `earlier` solution, which may also improve that point.

    Its slots are not kept, since the channels may have changed. A caller that knows better may give
    the `known` paths and slots of an earlier solve, on links that are now dead or no worse. A small
    failure or upgrade then needs only an iteration or two.
    """
    network, problem = search.network, search.layers.problem
    if earlier is None:
        return Guess(search.primal.plan, _opening_prices(search))
    ends = [(s.sources, s.destinations) for s in problem.sessions]
    if earlier.links != tuple((each.tx, each.rx) for each in problem.network.links):
        raise InputError("warm_start is of another topology: its links differ from the problem's")
    if ends != [(s.sources, s.destinations) for s in earlier.sessions]:
        raise InputError("warm_start is of another topology: its sessions' ends differ")
    if not np.isfinite([*earlier.prices, *earlier.rates, earlier._flows.sum()]).all():
        raise InputError("warm_start holds a NaN or infinite price, rate or flow")

    paths = known.paths if known else network.graph.decompose(earlier._flows)
    paths = paths.select(paths.worth(1.0 * ~network.graph.usable) == 0)
    # The earlier utility may have been another, so prices are scaled to what rates are worth now.
    # That says nothing under an objective on other things than rates.
    scale, paid = 1.0, float(earlier.prices @ earlier.loads)
    if not (len(network.quantities) or network.declared.own):
        rates = np.where(earlier.rates > 0, earlier.rates, search.scale().rates)
        scale = network.declared.slope(Point(rates)) / paid if paid > 0 else 0.0
        scale = 1.0 if 0.5 < scale < 2 else scale
    quantities, full = network.quantities, network.side.full
    sizes = {kind: part.shape for kind, part in quantities.parts(full.fixed).items()}
    kept = {kind: part for kind, part in earlier.tolls.items() if sizes.get(kind) == part.shape}
    multipliers = full.admissible(np.nan_to_num(quantities.vector(**kept), posinf=0.0))
    prices = scale * (earlier.prices - kept.get("capacities", 0.0)).clip(0) * network.graph.usable
    gap = search.tol if known else None  # the first bound may then be the last
    slots = best_slots(search, tie_broken(search, prices), multipliers, gap).columns
    if known:
        alive = known.slots.amounts * network.graph.usable[known.slots.links]
        slots = Columns.join(replace(known.slots, amounts=alive), slots.weighted(0 * slots.weights))
    search.offer(Plan(paths, slots))
    unserved, first = network.rates(paths) == 0, search.primal.plan.paths
    return Guess(
        Plan(Columns.join(paths, first.select(unserved[first.owners])), slots), prices, multipliers
    )


def _opening_prices(search: Search) -> Floats:
    """Return (L,) link prices for a cold start, at which every link's airtime costs the same.

    They are scaled so that the first feasible point's paths cost about a third of Σ s·∂U/∂s.

    If the objective is only a cost of power, a price is at most what the link's next bit would
    cost. Without that, least power takes nearly twice the iterations on a small mesh.
    """
    link, network, primal = search.link, search.network, search.primal
    loads = primal.plan.paths.per_link(link.links)
    prices = network.lengths * 0.3 * primal.slope / (network.lengths @ loads or 1.0)
    if search.layers.on_power and "rates" not in network.declared.aims_at:
        power_prices = network.quantities.slot_prices(prices, network.side.full.fixed)[1]
        sent = np.maximum(np.bincount(link.node_of, loads)[link.node_of], primal.rates.mean())
        least = link.break_even_prices(power_prices)[link.rows]
        most = least * 2 ** np.minimum(sent[link.rows] / link.bandwidths, 100)
        prices[link.rows] = np.minimum(prices[link.rows], np.where(least > 0, most, np.inf))
    return prices
