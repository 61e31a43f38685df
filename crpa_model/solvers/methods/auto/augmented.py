"""The fast master: the method of multipliers over a pool of paths and slots."""

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.conic import Unsolved
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.routing.statement import Statement
from crpa_model.solvers.methods.auto.balance import Balance
from crpa_model.solvers.methods.auto.column_generation import solve_exactly
from crpa_model.solvers.methods.auto.improve import improve
from crpa_model.solvers.methods.auto.splitting import Splitting
from crpa_model.solvers.methods.auto.steadying import Steadying
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.pricing import Pricing, above_cost, tie_broken
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search

MOST_WAVES = 4  # of broken rules; if they keep coming, it is cheaper to include all the rest
KEPT = 100  # columns of each kind that are never worth pruning
PATIENCE, PROGRESS = 40, 0.8  # in so many rounds the gap must fall to this share
# An overload of a link's whole typical load raises its price by this share. More stiffness slows
# the flows, and less slows the prices.
STIFFNESS = 0.3
# Flows are off by about the root of the gap. This much of that moves onto a new path in a round,
# which tells where the next one should avoid. Beyond the widest gap the rule no longer holds.
MOVED, WIDEST_GAP = 0.12, 0.3
LINKS_PER_RUNNER_UP, FEWEST_RUNNERS_UP, MOST_RUNNERS_UP = 200, 2, 8  # large meshes need more paths
# Cheap repairs may lose much under a declaration on links, or fail. If in so many rounds the bound
# gains less than this share of the gap, the plan lags, and the CVXPY master finds the pool's best.
LAG_ROUNDS, LAG_SHARE = 8, 0.2
# If the plan lags otherwise, and its repair costs this share of the gap, the prices are creeping.
# On a large mesh, flows that wander over free links hide that from the balance, so it gets a push.
DEAR, PUSH = 0.5, 4.0
# Below this gap, what is left is flow that creeps between paths of nearly equal price. Under a
# curved utility, penalties lower by a fixed factor speed it more than a balance does.
FINE_GAP, FINE_FACTOR = 1e-3, 0.3
# A repair slows each path for its worst overload, which makes up half the gap. So once the plan
# would be good enough without that loss, passes with far higher penalties remove the overloads.
POLISH_AT, POLISH_FACTOR = 0.8, 100.0
NEAR, POLISH_REST = 30, 3  # tried only within so many times `tol`, and so many rounds apart


def augmented_lagrangian(
    search: Search, pool: Plan, prices: Floats, tolls: Floats | None
) -> Generator[None, None, tuple[Plan, bool]]:
    """Alternate between new columns at the present prices and passes over the pool.

    A rule is left out until a plan breaks it. If the gap stops falling, this returns the pool, and
    whether arcs are needed to go on.
    """
    layers, network, link = search.layers, search.network, search.link
    included = network.rules.essential()
    sessions = _sessions(search, network.rules.statement(included), pool, prices, tolls)
    waited, mark, bounds = 0, np.inf, []
    balance, steady, waves, rest = Balance(), Steadying(), 0, 0
    while waited < PATIENCE:
        statement = sessions.statement
        tolls = sessions.tolls if isinstance(sessions, Splitting) else statement.fixed
        prices = above_cost(search, prices, tolls)
        pricing = Pricing(search, sessions.respond, statement)
        fresh = pricing.evaluate(*steady(search.lag, prices, tolls)).plan
        yield
        waited, mark = (0, search.lag) if search.lag < PROGRESS * mark else (waited + 1, mark)
        tolled = network.quantities.path_prices(tie_broken(search, prices), tolls)
        earning = network.quantities.slot_prices(prices, tolls)[0]
        closed_form, fine = isinstance(sessions, AlphaFairSessions), search.lag < FINE_GAP
        curved = isinstance(sessions, AlphaFairSessions) and sessions.weights.all()
        factor = FINE_FACTOR if fine and curved else balance.factor
        penalties = factor * _penalties(search, earning, pool.paths.per_link(link.links))
        paths = _with_runners_up(search, fresh.paths, tolled, penalties)
        on_paths = np.concatenate([pool.paths.links, paths.links])
        pool = grown(pool, Plan(paths, fresh.slots), solo_slots(on_paths, link))
        if isinstance(sessions, Splitting):
            sessions.stiffen(fresh.paths.worth(tolled), balance.factor)
        pool, prices = improve(layers, sessions, pool, prices, penalties, fine and closed_form)
        state = [pool.paths.per_link(link.links), prices, penalties]
        if isinstance(sessions, Splitting):
            more = sessions.targets, sessions.multipliers, sessions.penalties
            state = list(map(np.append, state, more))
        balance.observe(*state)
        kept = search.offer(
            pool, sessions.wish if isinstance(sessions, Splitting) else None, prices
        )
        rest -= 1
        if closed_form and rest <= 0 and _only_overloads_are_left(search, pool, prices):
            polished = improve(layers, sessions, pool, prices, POLISH_FACTOR * penalties, fine=True)
            search.offer(polished[0])
            rest = POLISH_REST

        bounds.append(search.hope)
        if _plan_lags(search, bounds) and (
            kept is None or len(statement.watched) or layers.on_power
        ):
            bounds.clear()
            with suppress(Unsolved):
                best, *duals, tied = solve_exactly(search, _in_use(pool, fresh), arcs=False)
                if not tied:
                    return pool, True
                pool = grown(best, pool, *(answer.plan for answer in pricing.explore(*duals)))
        elif kept and _plan_lags(search, bounds) and _repair_is_dear(search, pool, kept):
            bounds.clear()
            balance.raise_by(PUSH)
        pool = pruned(layers, pool, prices, tolls, KEPT)
        if not included.all():
            point = layers.point(pool)._replace(own=search.primal.point.own)
            broken, near = network.rules.pressing(point)
            if (broken & ~included).any():
                waves, waited = waves + 1, 0
                included = included | near | (waves >= MOST_WAVES)
                sessions = _sessions(search, network.rules.statement(included), pool, prices, tolls)
    return pool, False


def _sessions(
    search: Search, statement: Statement, pool: Plan, prices: Floats, tolls: Floats | None
) -> AlphaFairSessions | Splitting:
    """The closed form where there is one: on a small mesh, CVXPY would take most of the time."""
    closed_form = AlphaFairSessions.of(search.network, statement)
    return closed_form or Splitting(
        search, statement, prices, statement.admitted(tolls), search.layers.point(pool)
    )


def _in_use(pool: Plan, fresh: Plan) -> Plan:
    return grown(Plan(*(part.select(part.weights > 0) for part in pool)), fresh)


def _only_overloads_are_left(search: Search, pool: Plan, prices: Floats) -> bool:
    """Whether the pool's plan would close the gap, if it paid for its overloads at the prices."""
    if not search.tol < search.lag < NEAR * search.tol:
        return False
    loads, offered = (part.per_link(len(prices)) for part in pool)
    utility = search.network.declared.value(search.layers.point(pool)) - prices @ (loads - offered)
    return bool(search.hope - utility < POLISH_AT * search.tol * search.primal.slope)


def _repair_is_dear(search: Search, pool: Plan, repaired: Primal) -> bool:
    """Whether removing the pool's overloads costs much of the gap."""
    point = search.layers.point(pool)._replace(own=repaired.point.own)
    loss = search.network.declared.value(point) - repaired.utility
    return bool(loss > DEAR * search.lag * search.primal.slope)


def _plan_lags(search: Search, bounds: list[float]) -> bool:
    if len(bounds) <= LAG_ROUNDS or search.lag <= search.tol:
        return False
    return bounds[-1 - LAG_ROUNDS] - bounds[-1] < LAG_SHARE * search.lag * search.primal.slope


def _with_runners_up(search: Search, paths: Columns, prices: Floats, penalties: Floats) -> Columns:
    """The paths, and those that would be cheapest once some traffic had moved onto them.

    In a large mesh a session ends up with dozens of paths, too many to find one a round.
    """
    found, links = [paths], len(penalties)
    trial = MOVED * np.sqrt(min(search.lag, WIDEST_GAP)) * search.scale().rates
    for _ in range(min(max(links // LINKS_PER_RUNNER_UP, FEWEST_RUNNERS_UP), MOST_RUNNERS_UP)):
        prices = prices + penalties * found[-1].weighted(trial).per_link(links)
        found.append(search.network.graph.cheapest(prices, roughly=True)[0])
    return Columns.join(*found)


def _penalties(search: Search, prices: Floats, loads: Floats) -> Floats:
    """ρ for each link: a typical price of it over a typical load, so that units cancel."""
    link = search.link
    capacities = np.where(link.capacities > 0, link.capacities, 1.0)
    worth, rate, _ = search.grain()
    if search.network.rules.whole.fixed.any() and "rates" not in search.network.declared.aims_at:
        worth = min(worth, float(prices @ loads) or worth)  # the first plans cost far too much
    typical_prices = prices + worth / link.owners / capacities
    typical_loads = np.minimum(capacities, np.maximum(loads, rate))
    return STIFFNESS * typical_prices / typical_loads
