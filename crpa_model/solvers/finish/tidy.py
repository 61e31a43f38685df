"""Among plans with the same rates, one with about the least total load, and few routes.

Where capacity is free, nothing in the objective keeps a session off a detour. So an LP takes the
rates as they are, and chooses among paths by their load alone. Its answer is a vertex, which uses
few of them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.numerics.highs import LinearProgram
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search

MOST_ROWS = 1500  # the LP's time grows as the square of its rows, and is then no longer small


def tidied(search: Search, primal: Primal) -> Primal:
    """Return `primal` rerouted to the same rates at less total link load; itself if that fails."""
    network, (paths, slots), graph = search.network, primal.plan, search.network.graph
    if network.declared.aims_at - {"rates"} or not primal.rates.any() or not paths.counted.all():
        return primal
    if graph.only is not None or network.sessions > MOST_ROWS or not clock.left():
        return primal
    loads, prices = paths.per_link(search.link.links), search.dual.prices
    hop = (prices @ loads or 1.0) / loads.sum()  # new paths weigh hops against prices in three ways
    fresh = [graph.cheapest(1 + weight * prices / hop)[0] for weight in (0, 10, 300)]
    limited = np.zeros(len(loads), bool)
    if len(network.quantities):
        limited = network.side.links_of(primal.point, search.link.node_of)
    plan = _least_load(search, Plan(Columns.join(paths, *fresh).merged(), slots), limited)
    tidy = plan and search.recovery(plan, primal.point)
    return tidy if tidy and tidy.utility >= primal.utility - 1e-8 * primal.slope else primal


def _least_load(search: Search, pool: Plan, limited: NDArray[np.bool_]) -> Plan | None:
    """Return `pool`'s paths and slots reweighted by an LP to the same rates at least total load.

    Returns None if the LP is too big or fails. A link in the mask `limited` may not gain load, and
    its sender keeps its slots. Other senders may serve any link alone; one whose loads need more
    may also use its present slots as a whole, with an LP row for each link that they serve.
    """
    link, (paths, slots), lengths = search.link, pool, search.network.lengths
    owner_of, loads, rates = link.owner_of, paths.per_link(link.links), search.network.rates(paths)
    spent, alone = slots.per_owner(link.owners), sum_by(owner_of, loads * lengths, link.owners)
    fixed = sum_by(owner_of, 1.0 * limited, link.owners) > 0
    busy = fixed | (alone > spent.clip(1.0) * (1 + 1e-9))
    slots = slots.select(busy[slots.owners])
    room = np.where(limited, loads, np.maximum(slots.per_link(link.links), loads))
    rowed = np.flatnonzero(busy[owner_of] & (room > 0))
    if (height := link.owners + len(rowed)) + len(rates) > MOST_ROWS:
        return None
    row_of, amounts, served = owner_of.copy(), lengths.copy(), 1.0 * (rates > 0)
    row_of[rowed], amounts[rowed] = link.owners + np.arange(len(rowed)), 1 / room[rowed]
    limits = np.where(busy, spent, alone).clip(1.0), 1.0 * fixed[owner_of[rowed]], served
    program = LinearProgram(
        primal_feasibility_tolerance=1e-10, simplex_iteration_limit=20 * MOST_ROWS
    )
    program.add_rows(np.append(np.full(height, -np.inf), served), np.concatenate(limits))

    # A column for each owner's slots as a whole, and then one for each link with a row, alone.
    own = rowed[~fixed[owner_of[rowed]]]
    everyone, solos = np.arange(link.owners), link.owners + np.arange(len(own))
    rows = np.concatenate([everyone, row_of[own], owner_of[own], row_of[own]])
    columns = np.concatenate([everyone, owner_of[own], solos, solos])
    values = np.concatenate(
        [spent, -np.ones(len(own)), lengths[own] * room[own], -np.ones(len(own))]
    )
    program.add_columns(
        np.zeros(link.owners + len(own)), sparse.csc_array((values, (rows, columns)))
    )

    # A column for each path, whose variable is its share of its session's rate.
    closed = fixed[owner_of] & (room == 0)
    paths = paths.select((rates[paths.owners] > 0) & (paths.worth(1.0 * closed) == 0))
    flows = rates[paths.owners]
    entries = amounts[paths.links] * flows.repeat(paths.sizes), row_of[paths.links], paths.starts
    usage = sparse.vstack(
        [sparse.csc_array(entries, (height, len(paths))), paths.ownership(len(rates))]
    )
    program.add_columns(paths.sizes * flows * len(rates) / loads.sum(), usage)
    if not program.solve():
        return None
    x = program.x * (program.x > 1e-12)
    kept = np.where(fixed, 1.0, x[: link.owners])[slots.owners]
    return Plan(
        paths.weighted(x[len(x) - len(paths) :] * flows), slots.weighted(slots.weights * kept)
    )
