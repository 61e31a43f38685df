"""Among plans with the same rates, one with about the least total load, and few routes.

Where capacity is free, nothing in the objective keeps a session off a detour. So an LP takes the
rates as they are, and chooses among paths by their load alone. Its answer is a vertex, which uses
few of them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.numerics.highs import LinearProgram
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search

DEAR = (0, 10, 300)  # weights of the optimal prices beside hops, by which new paths are found
PIVOTS = 20  # for each row: many times the usual, so that a stalled LP is given up
MOST_ROWS = 1500  # the LP's time grows as the square of its rows, and is then no longer small


def tidied(search: Search, primal: Primal) -> Primal:
    """The tidy plan if it is as good, and else the given one."""
    network, plan, graph = search.network, primal.plan, search.network.graph
    if network.declared.aims_at - {"rates"} or not primal.rates.any():
        return primal
    if graph.only is not None or plan.paths.owners.max() >= network.sessions:  # it needs cycles
        return primal
    loads, prices = plan.paths.per_link(search.link.links), search.dual.prices
    hop = (prices @ loads or 1.0) / loads.sum()
    fresh = Columns.join(*(graph.cheapest(1 + weight * prices / hop)[0] for weight in DEAR))
    limited = np.zeros(len(loads), bool)
    if len(network.quantities):
        limited = network.rules.links_of(primal.point, search.link.node_of)
    program = _Program(search, plan, limited)
    if program.rows + network.sessions > MOST_ROWS or not program.solve(
        Columns.join(plan.paths, fresh).merged()
    ):
        return primal
    if program.rows < MOST_ROWS / 2 and not program.solve(graph.cheapest(program.lengths())[0]):
        return primal  # the LP's own prices find a little more
    tidy = search.repair(program.plan(), primal.point)
    return tidy if tidy and tidy.utility >= primal.utility - 1e-8 * primal.slope else primal


class _Program:
    """The LP, kept in HiGHS so that a second solve starts from the first.

    Each owner has a row for its time, in which it may serve any link alone. If that would not
    carry its loads, it may also use its present slots as a whole, and each link that they serve has
    a row too. A `limited` link may not gain load, and its owner keeps its slots as they are.
    """

    def __init__(self, search: Search, plan: Plan, limited: NDArray[np.bool_]) -> None:
        link = search.link
        (paths, slots), lengths, owner_of = plan, search.network.lengths, link.owner_of
        loads, self._rates = paths.per_link(link.links), search.network.rates(paths)
        self._mean = loads.sum() / len(self._rates)
        spent, alone = slots.per_owner(link.owners), sum_by(owner_of, loads * lengths, link.owners)
        self._fixed = sum_by(owner_of, 1.0 * limited, link.owners) > 0
        busy = self._fixed | (alone > spent.clip(1.0) * (1 + 1e-9))
        self._slots = slots.select(busy[slots.owners])
        room = np.where(limited, loads, np.maximum(self._slots.per_link(link.links), loads))
        rowed = np.flatnonzero(busy[owner_of] & (room > 0))
        self._closed = self._fixed[owner_of] & (room == 0)
        self._rows, self._amounts = owner_of.copy(), lengths.copy()
        self._rows[rowed], self._amounts[rowed] = (
            link.owners + np.arange(len(rowed)),
            1 / room[rowed],
        )

        self.rows = link.owners + len(rowed)
        limits = np.append(
            np.where(busy, spent, alone).clip(1.0), 1.0 * self._fixed[owner_of[rowed]]
        )
        served = 1.0 * (self._rates > 0)
        self._highs = LinearProgram(
            primal_feasibility_tolerance=1e-10,
            simplex_iteration_limit=PIVOTS * (self.rows + len(served)),
        )
        lower, upper = np.append(np.full(self.rows, -np.inf), served), np.append(limits, served)
        self._highs.add_rows(lower, upper)

        # A column for each owner's slots as a whole, and then one for each link with a row, alone.
        own = rowed[~self._fixed[owner_of[rowed]]]
        everyone, solos = np.arange(link.owners), link.owners + np.arange(len(own))
        rows = everyone, self._rows[own], owner_of[own], self._rows[own]
        columns = everyone, owner_of[own], solos, solos
        amounts = spent, -np.ones(len(own)), lengths[own] * room[own], -np.ones(len(own))
        entries = np.concatenate(amounts), (np.concatenate(rows), np.concatenate(columns))
        self._highs.add_columns(np.zeros(link.owners + len(own)), sparse.csc_array(entries))
        self._paths: list[Columns] = []

    def solve(self, paths: Columns) -> bool:
        """Offer more paths, and say whether HiGHS finds the least load."""
        paths = paths.select(
            (self._rates[paths.owners] > 0) & (paths.worth(1.0 * self._closed) == 0)
        )
        rates = self._rates[paths.owners]  # a path's variable is its share of that
        entries = self._amounts[paths.links] * rates.repeat(paths.sizes), self._rows[paths.links]
        usage = sparse.csc_array((*entries, paths.starts), shape=(self.rows, len(paths)))
        matrix = sparse.vstack([usage, paths.ownership(len(self._rates))], format="csc")
        self._highs.add_columns(paths.sizes * rates / self._mean, matrix)
        self._paths.append(paths)
        return self._highs.solve()

    def lengths(self) -> Floats:
        """Each link's hop, plus its price in hops."""
        tolls = self._highs.duals * self._mean
        return 1 + tolls.clip(0)[self._rows] * self._amounts + 1e9 * self._closed

    def plan(self) -> Plan:
        """The last solve's plan."""
        values, paths, slots = (
            np.asarray(self._highs.x),
            Columns.join(*self._paths),
            self._slots,
        )
        values *= values > 1e-12
        paths = paths.weighted(values[len(values) - len(paths) :] * self._rates[paths.owners])
        slots = slots.weighted(
            slots.weights * np.where(self._fixed, 1.0, values[: len(self._fixed)])[slots.owners]
        )
        return Plan(paths, slots)
