"""Column generation with the fast master: the augmented Lagrangian method over the pool.

Each round makes a fixed number of passes over the pool, so the master is never solved exactly. Its
plan may overload links a little, and primal recovery removes that.
"""

from collections.abc import Generator
from copy import copy

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.solvers.column_generation import Restricted, generate_columns, grown
from crpa_model.solvers.methods.auto.balance import Balance
from crpa_model.solvers.methods.auto.improve import improve
from crpa_model.solvers.methods.auto.splitting import Splitting
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing, tie_broken
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess

PATIENCE = 40  # rounds in which the gap must fall by a fifth, or the exact master takes over
# An overload by a link's whole typical load raises its price by this share. A higher penalty slows
# the flows, and a lower one slows the prices.
PENALTY = 0.3
CAP_PENALTY = 5 * PENALTY  # a cap is shared by the flows of about so many links
# Below this gap, what is left is flow that creeps between paths of nearly equal price. Without
# more passes and lower penalties from here on, a gap of 1e-6 takes twice as long.
FINE_GAP = 1e-3
DETOURS = 6  # further paths for each session in a round; with none, rounds are twice as many


def augmented_lagrangian(search: Search, guess: Guess) -> Generator[None, None, Plan]:
    """Run column generation with an augmented Lagrangian master, yielding after each iteration.

    It starts from `guess`, and stores the best feasible point and dual bound in `search`. If the
    gap stops falling, it returns its paths and slots, for an exact master to go on with.
    """
    master = _FastMaster(search, guess)
    pool = grown(guess.pool, *master.price(master.answer(guess.pool)))
    yield
    waited, mark = 0, search.estimated_gap
    for answer in generate_columns(search.layers, pool, master.solve, master.price):
        yield
        waited += 1
        if master.changed or search.estimated_gap < 0.8 * mark:
            waited, mark = 0, search.estimated_gap
        if waited == PATIENCE:
            return answer.pool
    return pool


class _FastMaster:
    """The restricted master, solved roughly by the augmented Lagrangian method.

    It keeps the link prices and the penalties from one iteration to the next.

    A side constraint is left out until a plan violates it. With all of them from the start, a cap
    on every load that never binds takes ten times as long. `changed` says that the last round
    added some.
    """

    def __init__(self, search: Search, guess: Guess) -> None:
        self._search, self._prices, self._balance = search, guess.prices, Balance()
        self._penalties: Floats = np.zeros(0)
        self._rest, self.changed = 0, False
        self._begin(search.network.side.essential(), guess.pool, guess.multipliers)

    def answer(self, pool: Plan) -> Restricted:
        """Return the paths and slots in `pool` with the current link prices and multipliers."""
        return Restricted(pool, self._prices, self._sessions.multipliers)

    def solve(self, pool: Plan) -> Restricted:
        """Improve the weights of `pool`'s paths and slots; return them with the new dual prices.

        A few augmented Lagrangian sweeps update the weights and the stored link prices. The result
        is also made feasible, and replaces the best feasible point so far if it is better.
        """
        search, sessions, penalties = self._search, self._sessions, self._penalties
        split = sessions if isinstance(sessions, Splitting) else None
        fine = split is None and search.estimated_gap < FINE_GAP
        pool, self._prices = improve(search.layers, sessions, pool, self._prices, penalties, fine)
        links = search.link.links
        state = [pool.paths.per_link(links), self._prices, penalties[:links]]
        if split:
            state = list(map(np.append, state, (split.targets, split.duals, split.penalties)))
        self._balance.observe(*state)
        search.offer(pool, split.fit if split else None, self._prices)
        # Recovery slows each path for its worst overload, which makes up half of the gap. Removing
        # the overloads by far higher penalties, once only they are left, saves a fifth of the
        # rounds.
        self._rest -= 1
        if self._rest <= 0 and self._only_overloads_are_left(pool):
            steep = 100 * penalties
            search.offer(improve(search.layers, copy(sessions), pool, self._prices, steep, True)[0])
            self._rest = 3
        return self.answer(pool)

    def price(self, master: Restricted) -> list[Plan]:
        """Solve both subproblems near the master's prices, and return new paths and slots.

        It also updates the dual bound and the penalties, and adds any violated side constraints.
        """
        self.changed = self._add_violated_constraints(master.pool)
        search, sessions, (pool, prices, multipliers) = self._search, self._sessions, master
        self._prices = prices = _at_least_break_even(search, prices, multipliers)
        quantities = search.network.quantities
        # Smoothing saves a third of the time on a large mesh, but would slow the first rounds.
        share = 0.5 * (self._balance.rounds > 5 and search.estimate.bound < np.inf)
        chooser = sessions
        if isinstance(sessions, AlphaFairSessions):
            chooser = sessions.smoothed(search.estimate.duals, share)
        pricing = Pricing(search, chooser.respond, sessions.relaxation)
        paths, slots = pricing.smoothed(prices, multipliers, [share])[0].plan
        path_prices = quantities.path_prices(tie_broken(search, prices), multipliers)
        factor = self._balance.factor
        if isinstance(sessions, Splitting):
            sessions.set_penalties(paths.worth(path_prices), factor)
        elif search.estimated_gap < FINE_GAP and sessions.weights.all():
            factor = PENALTY
        earning = quantities.slot_prices(prices, multipliers)[0]
        self._penalties = factor * _penalties(search, earning, pool.paths.per_link(len(prices)))
        paths = _with_detours(search, paths, path_prices, self._penalties)
        if isinstance(sessions, AlphaFairSessions):
            typical = sessions.cap_prices + search.resolution().worth / search.link.owners
            self._penalties = np.append(self._penalties, factor * CAP_PENALTY * typical)
        crossed = np.zeros(len(prices), bool)
        crossed[pool.paths.links] = crossed[paths.links] = True
        return [Plan(paths, slots), search.layers.solo_slots(crossed)]

    def _add_violated_constraints(self, pool: Plan) -> bool:
        """Return whether `pool`'s weighted paths and slots violate a constraint not yet enforced.

        If so, all of the user's constraints that are violated or nearly tight are added.
        """
        search, included = self._search, self._sessions.relaxation.included
        if included.all():
            return False
        point = search.layers.point(pool)._replace(own=search.primal.point.own)
        violated, near = search.network.side.violated_and_near(point)
        if grew := bool((violated & ~included).any()):
            self._begin(included | near, pool, self._sessions.multipliers)
        return grew

    def _begin(self, included: np.ndarray, pool: Plan, multipliers: Floats | None) -> None:
        """Set `_sessions`, the solver for the rates, under the user's constraints in `included`.

        `included` is a mask. The solver is a closed form if there is one, and else ADMM, started at
        `pool`'s weighted paths and slots and at the side constraints' `multipliers`.
        """
        search, relaxation = self._search, self._search.network.side.relaxation(included)
        closed_form = AlphaFairSessions.of(search.network, relaxation, search.estimate.duals)
        self._sessions = closed_form or Splitting(
            search, relaxation, self._prices, multipliers, search.layers.point(pool)
        )

    def _only_overloads_are_left(self, pool: Plan) -> bool:
        """Return whether the gap is open only because `pool`'s paths overload links a little.

        That is, their utility less the price of each excess over a capacity or a user's cap
        is within `tol` of the dual value. Under ADMM the answer is always no.
        """
        search, sessions, prices = self._search, self._sessions, self._prices
        if isinstance(sessions, Splitting) or not 1 < search.estimated_gap / search.tol < 30:
            return False
        loads, offered = (part.per_link(len(prices)) for part in pool)
        point = search.layers.point(pool)
        value = search.network.declared.value(point) - prices @ (loads - offered)
        value -= sessions.cap_prices @ sessions.excess(point)
        return bool(search.estimate.bound - value < 0.8 * search.tol * search.primal.slope)


def _with_detours(search: Search, paths: Columns, prices: Floats, penalties: Floats) -> Columns:
    """Return the cheapest `paths`, and those that would be cheapest once some flow moved to them.

    The flows are off by about the root of the gap, and a tenth of that moves in a round. Moved
    flow raises a link's price by its penalty. Where sessions outnumber links, they take turns,
    since a few of each link's many sessions are enough to even out the loads.
    """
    found, last = [paths], paths
    moved = 0.12 * np.sqrt(min(search.estimated_gap, 0.3)) * search.scale().rates
    stride = min(1 + len(paths) // len(penalties), DETOURS)
    for turn in range(DETOURS):
        prices = prices + penalties * last.weighted(moved).per_link(len(penalties))
        last = search.network.graph.cheapest(prices, roughly=True)[0]
        found.append(last.select((last.owners + turn) % stride == 0))
    return Columns.join(*found)


def _at_least_break_even(search: Search, prices: Floats, multipliers: Floats) -> Floats:
    """Return the link prices, each raised to at least the cost of the power for one bit.

    `multipliers` has the prices of power. The rise earns the nodes nothing, and saves the rounds in
    which an idle link's price creeps up.
    """
    if not search.layers.on_power:
        return prices
    earning, power_prices = search.network.quantities.slot_prices(prices, multipliers)
    return prices + (search.link.break_even_prices(power_prices) - earning).clip(0)


def _penalties(search: Search, prices: Floats, loads: Floats) -> Floats:
    """Return (L,) the augmented Lagrangian's penalty ρ: a typical price over a typical load."""
    link, (worth, rate, _) = search.link, search.resolution()
    capacities = np.where(link.capacities > 0, link.capacities, 1.0)
    typical_prices = prices + worth / link.owners / capacities
    return PENALTY * typical_prices / np.minimum(capacities, np.maximum(loads, rate))
