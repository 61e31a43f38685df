"""The fast master: the method of multipliers over a pool of paths and slots."""

import statistics
from collections.abc import Generator

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.solvers.methods.auto.passes import Market, Packed, average_passes
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.pricing import Pricing, tie_broken
from crpa_model.solvers.search import Search

# Passes in a round. On a small pool they cost less than the rest of the round does, so
# more of them pay for themselves in fewer rounds.
FEWEST_PASSES, MOST_PASSES, ENTRIES_PASSED = 8, 24, 20_000
KEPT = 100  # columns of each kind that are never worth pruning
PATIENCE, PROGRESS = 40, 0.8  # in so many rounds the gap must fall to this share
# An overload of a link's whole typical load raises its price by this share. More stiffness slows
# the flows, and less slows the prices.
STIFFNESS = 0.3
# Flows are off by about the root of the gap. This much of that moves onto a new path in a round,
# which tells where the next one should avoid. Beyond the widest gap the rule no longer holds.
MOVED, WIDEST_GAP = 0.25, 0.3
LINKS_PER_RUNNER_UP, MOST_RUNNERS_UP = 300, 3  # small meshes have too few paths to need any


def augmented_lagrangian(
    search: Search, sessions: AlphaFairSessions, pool: Plan, prices: Floats
) -> Generator[None, None, Plan]:
    """Alternate between new columns at the present prices and passes over the pool.

    Returns the pool if the gap stops falling.
    """
    network, waited, mark = search.network, 0, np.inf
    table = np.column_stack([sessions.weights, sessions.linear, network.lower, network.upper])
    pricing = Pricing(search, sessions.respond)
    while waited < PATIENCE:
        fresh = pricing.evaluate(prices)
        yield
        waited, mark = (0, search.gap) if search.gap < PROGRESS * mark else (waited + 1, mark)
        penalties = _penalties(search, prices, pool.paths.per_link(search.link.links))
        paths = _with_runners_up(search, fresh.paths, prices, penalties)
        on_paths = np.concatenate([pool.paths.links, paths.links])
        pool = grown(pool, Plan(paths, fresh.slots), solo_slots(on_paths, search.link))
        pool, prices = _improve(search, pool, prices, penalties, table, sessions.alpha)
        search.offer(pool)
        pool = pruned(pool, prices, KEPT)
    return pool


def _with_runners_up(search: Search, paths: Columns, prices: Floats, penalties: Floats) -> Columns:
    """The paths, and those that would be cheapest once some traffic had moved onto them.

    In a large mesh a session ends up with dozens of paths, too many to find one a round.
    """
    found, prices = [paths], tie_broken(search, prices)
    trial = MOVED * np.sqrt(min(search.gap, WIDEST_GAP)) * search.primal.rates
    for _ in range(min(MOST_RUNNERS_UP, len(prices) // LINKS_PER_RUNNER_UP)):
        prices = prices + penalties * found[-1].weighted(trial).per_link(len(prices))
        found.append(search.network.graph.cheapest(prices)[0])
    return Columns.join(*found)


def _improve(
    search: Search, pool: Plan, prices: Floats, penalties: Floats, table: Floats, alpha: float
) -> tuple[Plan, Floats]:
    """Better weights for the pool, and better prices."""
    link = search.link
    loads, offered = (part.per_link(link.links) for part in pool)
    pressures = prices + penalties * (loads - offered)
    market = Market(prices.copy(), penalties, pressures, np.zeros(link.links))
    paths, slots = _laid_out(pool.paths, len(table), 1.0), _laid_out(pool.slots, link.owners, -1.0)
    affordable = ENTRIES_PASSED // (len(paths.links) + len(slots.links))
    passes = min(max(affordable, FEWEST_PASSES), MOST_PASSES)
    means = np.zeros(len(pool.paths)), np.zeros(len(pool.slots)), np.zeros(link.links)
    average_passes(paths, slots, market, table, alpha, passes, means)
    return Plan(pool.paths.weighted(means[0]), pool.slots.weighted(means[1])), means[2]


def _penalties(search: Search, prices: Floats, loads: Floats) -> Floats:
    """ρ for each link: a typical price of it over a typical load, so that units cancel."""
    link = search.link
    capacities = np.where(link.capacities > 0, link.capacities, 1.0)
    typical_prices = prices + search.primal.slope / link.owners / capacities
    typical_rate = statistics.median(search.typical_rates().tolist())  # NumPy's is slower here
    typical_loads = np.minimum(capacities, np.maximum(loads, typical_rate))
    return STIFFNESS * typical_prices / typical_loads


def _laid_out(columns: Columns, owners: int, sign: float) -> Packed:
    order = np.argsort(columns.owners, kind="stable")
    groups = np.searchsorted(columns.owners[order], np.arange(owners + 1))
    amounts = sign * columns.amounts
    return Packed(order, groups, columns.starts, columns.links, amounts, columns.weights.copy())
