"""The fast master: the method of multipliers over a pool of paths and slots."""

from collections.abc import Generator

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.search import Search
from crpa_model.solvers.sweeps import Market, Pool, sweep

SETTLING, AVERAGED = 2, 6  # calls of `sweep` in a round: the first are left out of the average
PATIENCE = 40  # rounds in which the gap must fall by a fifth


def augmented_lagrangian(
    search: Search, sessions: AlphaFairSessions, pool: Plan, prices: Floats
) -> Generator[None, None, Plan]:
    """Alternate between new columns at the present prices and sweeps over the pool.

    Returns the pool if the gap stops falling.
    """
    network, waited, mark = search.network, 0, np.inf
    table = np.column_stack([sessions.weights, sessions.linear, network.lower, network.upper])
    while waited < PATIENCE:
        answer = search.evaluate(search.tie_broken(prices))
        yield
        waited, mark = (0, search.gap) if search.gap < 0.8 * mark else (waited + 1, mark)
        penalties = _penalties(search, prices, pool.paths.per_link(search.link.links))
        paths = _with_runners_up(search, answer.paths, prices, penalties)
        on_paths = np.concatenate([pool.paths.links, paths.links])
        pool = grown(pool, Plan(paths, answer.slots), solo_slots(on_paths, search.link))
        pool, prices = _improve(search, pool, prices, penalties, table, sessions.alpha)
        search.offer(pool)
        pool = pruned(pool, prices)
    return pool


def _with_runners_up(search: Search, paths: Columns, prices: Floats, penalties: Floats) -> Columns:
    """The paths, and those that would be cheapest once some traffic had moved onto them.

    In a large mesh a session ends up with dozens of paths, too many to find one a round.
    """
    found, prices = [paths], search.tie_broken(prices)
    trial = 0.25 * np.sqrt(min(search.gap, 0.3)) * search.primal.rates
    for _ in range(min(3, len(prices) // 300)):
        prices = prices + penalties * found[-1].weighted(trial).per_link(len(prices))
        found.append(search.network.graph.cheapest(prices)[0])
    return Columns.join(*found)


def _improve(
    search: Search, pool: Plan, prices: Floats, penalties: Floats, table: Floats, alpha: float
) -> tuple[Plan, Floats]:
    """Sweep, and return the average of the iterates, which circle around the solution."""
    link = search.link
    loads, offered = (part.per_link(link.links) for part in pool)
    pressures = prices + penalties * (loads - offered)
    market = Market(prices.copy(), penalties, pressures, np.zeros(link.links))
    paths, slots = _laid_out(pool.paths, len(table), 1.0), _laid_out(pool.slots, link.owners, -1.0)
    state = paths.weights, slots.weights, market.multipliers
    means = [np.zeros_like(part) for part in state]
    for turn in range(SETTLING + AVERAGED):
        sweep(paths, slots, market, table, alpha)
        if turn >= SETTLING:
            for mean, part in zip(means, state, strict=True):
                mean += part / AVERAGED
    return Plan(pool.paths.weighted(means[0]), pool.slots.weighted(means[1])), means[2]


def _penalties(search: Search, prices: Floats, loads: Floats) -> Floats:
    """ρ for each link: a typical price of it over a typical load, so that units cancel."""
    link = search.link
    capacities = np.where(link.capacities > 0, link.capacities, 1.0)
    typical_prices = prices + search.primal.slope / link.owners / capacities
    typical_loads = np.minimum(capacities, np.maximum(loads, np.median(search.typical_rates())))
    return 0.3 * typical_prices / typical_loads


def _laid_out(columns: Columns, owners: int, sign: float) -> Pool:
    order = np.argsort(columns.owners, kind="stable")
    groups = np.searchsorted(columns.owners[order], np.arange(owners + 1))
    amounts = sign * columns.amounts
    return Pool(order, groups, columns.starts, columns.links, amounts, columns.weights.copy())
