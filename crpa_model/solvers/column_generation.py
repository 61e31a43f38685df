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
        yield master
        if not fresh:
            return
        pool = grown(pruned(layers, master), *fresh)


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
    (paths, slots), prices, multipliers = master
    quantities = layers.network.quantities
    path_costs, slot_costs = paths.worth(prices), -slots.worth(prices)
    if multipliers.any():
        path_costs += (quantities.signs * multipliers) @ quantities.of_paths(paths)
        slot_costs += (quantities.signs * multipliers) @ layers.of_slots(slots)
    return Plan(_cheapest(paths, path_costs, least), _cheapest(slots, slot_costs, least))


def _cheapest(columns: Columns, costs: Floats, least: int) -> Columns:
    """Return the columns of positive weight, and the unused ones of least reduced cost.

    Twice as many as are in use stay, or `least` if that is more. A reduced cost is a column's entry
    in `costs`, relative to the mean of those in use by the same session or sender.
    """
    if (kept := max(2 * int(np.count_nonzero(columns.weights)), least)) >= len(columns):
        return columns
    owners = int(columns.owners.max()) + 1
    spent = sum_by(columns.owners, costs * columns.weights, owners)
    with np.errstate(all="ignore"):
        mean = (spent / columns.per_owner(owners))[columns.owners]
        reduced = np.nan_to_num((costs - mean) / np.abs(mean), nan=1.0)
    reduced[columns.weights > 0] = -np.inf
    return columns.take(np.sort(np.argsort(reduced, kind="stable")[:kept]))
