"""The one loop that generates columns, and the pool of paths and slots that it keeps."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan

# A pool keeps twice as many columns of each kind as are in use, and at least this many. Without
# idle ones, the same paths are found, priced out and forgotten, round after round.
LEAST_KEPT = 200
MOST_IDLE = 10_000  # with as many as are in use, all pairs of 200 nodes take a fifth more memory
MOST_ROUNDS = 300  # for a search that must end by itself: far more than any problem has needed


class Restricted(NamedTuple):
    """The answer to a restricted master: the weighted `pool`, and the duals that price columns."""

    pool: Plan
    prices: Floats
    multipliers: Floats


def generate_columns(
    layers: Layers,
    pool: Plan,
    solve_master: Callable[[Plan], Restricted],
    price: Callable[[Restricted], Sequence[Plan]],
) -> Iterator[Restricted]:
    """Run column generation from the paths and slots in `pool`; yield each master's solution.

    In each round `solve_master` weights the columns and gives duals, and `price` returns new
    columns at those; the worst unused ones are dropped. Ends when `price` returns none.
    """
    while True:
        clock.check()
        master = solve_master(pool)
        fresh = price(master)
        master = master._replace(pool=(pool := pruned(layers, master)))  # frees the larger pool
        yield master
        if not fresh:
            return
        pool = grown(pool, *fresh)


def grown(pool: Plan, *fresh: Plan) -> Plan:
    """Return `pool`'s paths and slots, plus those of `fresh` at zero weight, without duplicates."""
    paths, slots = (
        Columns.join(old, *(part.weighted(np.zeros(len(part))) for part in new)).merged()
        for old, *new in zip(pool, *fresh, strict=True)
    )
    return Plan(paths, slots)


def pruned(layers: Layers, master: Restricted, least: int = LEAST_KEPT) -> Plan:
    """Return a master solution's paths and slots, less the unused ones of highest reduced cost.

    At least `least` paths and as many slots stay, if there are so many.
    """
    pairs = zip(master.pool, layers.costs(*master), strict=True)
    return Plan(*(_cheapest(columns, costs, least) for columns, costs in pairs))


def _cheapest(columns: Columns, costs: Floats, least: int) -> Columns:
    """Prune a pool of paths or slots: keep those in use, and the most promising unused ones.

    A column is in use if it has a positive flow or share of time. As many unused ones stay as are
    in use, but at most `MOST_IDLE`; more stay if the pool would otherwise have fewer than `least`
    columns. They are ranked by (cost − c) / |c|, where c is the mean of the `costs` of the columns
    in use by the same session or sender.
    """
    used = int(np.count_nonzero(columns.weights))
    if (kept := max(used + min(used, MOST_IDLE), least)) >= len(columns):
        return columns
    owners = int(columns.owners.max()) + 1
    spent = sum_by(columns.owners, costs * columns.weights, owners)
    with np.errstate(all="ignore"):
        mean = (spent / columns.per_owner(owners))[columns.owners]
        reduced = np.nan_to_num((costs - mean) / np.abs(mean), nan=1.0)
    reduced[columns.weights > 0] = -np.inf
    worst = np.partition(reduced, kept)[kept]
    keep = reduced < worst
    keep[np.flatnonzero(reduced == worst)[: kept - np.count_nonzero(keep)]] = True
    return columns.select(keep)
