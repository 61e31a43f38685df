"""Where a method begins: at even prices, or where an earlier solution ended."""

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.numerics.columns import Columns
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import best_slots, tie_broken
from crpa_model.solvers.search import Search

OPENING = 0.3  # the first plan is slower than the best, so its prices would be too high


def first_guess(search: Search, earlier: Solution | None) -> tuple[Plan, Floats]:
    """A pool of columns and prices to begin with.

    Of an earlier solution, the routes and prices carry over. Its slots do not, as the channels
    may have changed; the answer to its prices takes their place.
    """
    network = search.network
    if earlier is None:
        return search.primal.plan, OPENING * _even_prices(search)
    ends = [(s.source, s.destinations) for s in search.layers.problem.sessions]
    if earlier.links != tuple((each.tx, each.rx) for each in search.layers.problem.network.links):
        raise InputError("warm_start is of another topology: its links differ from the problem's")
    if ends != [(s.source, s.destinations) for s in earlier.sessions]:
        raise InputError("warm_start is of another topology: its sessions' ends differ")
    if not np.isfinite([*earlier.prices, *earlier.rates, earlier.flows.sum()]).all():
        raise InputError("warm_start holds a NaN or infinite price, rate or flow")

    paths = network.graph.decompose(earlier.flows * network.graph.usable[:, None])
    # The earlier utility may have been another, so prices are scaled to what rates are worth now.
    paid = earlier.prices @ earlier.loads
    rates = np.where(earlier.rates > 0, earlier.rates, search.typical_rates())
    scale = network.declared.slope(rates) / paid if paid > 0 else 0.0
    prices = earlier.prices * network.graph.usable * (1.0 if 0.5 < scale < 2 else scale)
    slots, _ = best_slots(search, tie_broken(search, prices))
    search.offer(Plan(paths, slots))
    unserved = network.rates(paths) == 0
    first = search.primal.plan.paths
    paths = Columns.join(paths, first.select(unserved[first.owners % network.sessions]))
    return Plan(paths, slots), prices


def _even_prices(search: Search) -> Floats:
    """Prices at which each link's time costs the same, and the best plan costs its slope."""
    lengths, loads = search.network.lengths, search.primal.plan.paths.per_link(search.link.links)
    return lengths * search.primal.slope / (lengths @ loads or 1.0)
