"""The answers that a decomposition has given, and the best feasible point that they allow."""

import itertools
from typing import NamedTuple

import numpy as np

from crpa_model.model.solution import Progress
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.routing.fit import Fit
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.column_generation import MOST_ROUNDS, Restricted, generate_columns, grown
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Search


class Step(NamedTuple):
    """The number of the link layer's `answers`, the best `bound` and the time, at one iteration."""

    answers: int
    bound: float
    seconds: float


class Memory:
    """Keeps the `slots` of each answer of the link layer, and the `paths` of each iteration."""

    def __init__(self, search: Search) -> None:
        self._search, self._pool = search, grown(search.primal.plan, search.layers.solo_slots())
        self.slots: list[Columns] = []
        self.paths: list[Columns] = []
        self.steps: list[Step] = []
        self._best: list[tuple[float, float]] = []  # the utility and its slope at each step

    def history(self) -> tuple[Progress, ...]:
        """Offer the search the best mixture of all answers, and return the bounds at each step.

        A mixture takes a few CVXPY solves, so the utility is found only at steps 1, 2, 4, 8, … and
        at the last, and stays level in between.
        """
        search, last = self._search, len(self.steps)
        del self._best[last - 1 :]
        for count in range(len(self._best) + 1, last + 1):
            if count == last:
                self._mix(self.paths, self.slots, search.tol / 10)
            elif count.bit_count() == 1:
                step, primal = self.steps[count - 1], search.primal
                gap = np.clip((step.bound - primal.utility) / primal.slope, search.tol, 0.1)
                self._mix(self.paths[:count], self.slots[: step.answers], gap / 10)
            self._best.append((search.primal.utility, search.primal.slope))
        return tuple(
            Progress(
                count, utility, max(bound, utility), max(bound - utility, 0.0) / slope, seconds
            )
            for count, (_, bound, seconds), (utility, slope) in zip(
                itertools.count(1), self.steps, self._best
            )
        )

    def _mix(self, paths: list[Columns], slots: list[Columns], gap: float) -> None:
        """Offer the search a mixture of these columns that is within `gap` of the best one.

        There may be a million slots, so the master gets only those that its prices call for.
        """
        search, layers, network = self._search, self._search.layers, self._search.network
        routes = Plan(Columns.join(self._pool.paths, *paths).merged(), self._pool.slots)
        stored, owners = Columns.join(self._pool.slots, *slots), layers.link.owners

        def solve_master(pool: Plan) -> Restricted:
            model = Formulation(network, search.scale(), network.on_traffic)
            master = Master(layers, model, grown(pool, routes)).best(search.recovery.time_allowed)
            if not search.offer(master.pool, model.proposal()):
                search.offer(master.pool, Fit(model, search.conic))
            self._pool = master.pool
            return master

        def price(master: Restricted) -> list[Plan]:
            prices, power_prices = network.quantities.slot_prices(*master[1:])

            def worth(columns: Columns) -> np.ndarray:
                paid = layers.link.spending(columns).worth(power_prices) if layers.on_power else 0
                return columns.worth(prices) - paid

            used, best, offered = master.pool.slots, np.zeros(owners), worth(stored)
            np.maximum.at(best, stored.owners, offered)
            gain = best - sum_by(used.owners, used.weights * worth(used), owners)
            fresh = stored.select((offered == best[stored.owners]) & (offered > 0))
            return [Plan(routes.paths, fresh)] * bool(gain.sum() > gap * search.primal.slope)

        for _ in itertools.islice(
            generate_columns(layers, routes, solve_master, price), MOST_ROUNDS
        ):
            pass
