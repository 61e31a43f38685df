"""The paths and slots that a master chooses from."""

import numpy as np

from crpa_model.link.layer import LinkLayer
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan

# Idle columns kept for each one in use. They hold up the prices of links that nobody uses;
# without them the same paths are found, priced out and forgotten, round after round.
SPARE_PATHS, SPARE_SLOTS = 3.0, 0.2
LARGE, SPARE_IF_LARGE = 20_000, 1.0  # with so many entries in use, passing over spares costs more
KEPT_FOR_CVXPY = 300  # with fewer columns of each kind, a CVXPY master is hardly any faster


def grown(pool: Plan, *fresh: Plan) -> Plan:
    """The pool with the fresh columns added, idle."""
    paths, slots = (
        Columns.join(old, *(part.weighted(np.zeros(len(part))) for part in new)).merged()
        for old, *new in zip(pool, *fresh, strict=True)
    )
    return Plan(paths, slots)


def solo_slots(links: Ints, link: LinkLayer) -> Plan:
    """No paths, and a slot of its own for each of these links."""
    chosen = np.zeros(link.links)
    chosen[links] = 1.0
    none = np.zeros(0, np.int64)
    return Plan(Columns.of(none, none, none), link.solo(chosen * (link.capacities > 0)))


def pruned(layers: Layers, pool: Plan, prices: Floats, tolls: Floats, least: int) -> Plan:
    """The pool without its least promising idle columns, but with `least` of each kind."""
    quantities, (paths, slots) = layers.network.quantities, pool
    earning, power_prices = quantities.slot_prices(prices, tolls)
    costs = paths.worth(prices) + (tolls @ quantities.of_paths(paths) if tolls.any() else 0.0)
    spent = 0.0 if power_prices is None else layers.link.spending(slots).worth(power_prices)
    spare = SPARE_IF_LARGE if paths.sizes @ (paths.weights > 0) > LARGE else SPARE_PATHS
    return Plan(
        _most_promising(paths, costs, spare, least),
        _most_promising(slots, spent - slots.worth(earning), SPARE_SLOTS, least),
    )


def _most_promising(columns: Columns, costs: Floats, spare: float, least: int) -> Columns:
    kept = max(int((1 + spare) * np.count_nonzero(columns.weights)), least, 1)
    if kept >= len(columns):
        return columns
    owners = int(columns.owners.max()) + 1
    spent = sum_by(columns.owners, costs * columns.weights, owners)
    with np.errstate(all="ignore"):
        usual = (spent / columns.per_owner(owners))[columns.owners]
        regret = np.nan_to_num((costs - usual) / np.abs(usual), nan=1.0)
    regret[columns.weights > 0] = -np.inf
    keep = np.zeros(len(columns), bool)
    keep[np.argsort(regret, kind="stable")[:kept]] = True
    return columns.select(keep)
