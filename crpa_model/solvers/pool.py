"""The paths and slots that a master chooses from."""

import numpy as np

from crpa_model.link.layer import LinkLayer
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.columns import Columns, sum_by
from crpa_model.solvers.plan import Plan

# Idle columns kept for each one in use. They hold up the prices of links that nobody uses;
# without them the same paths are found, priced out and forgotten, round after round.
SPARE_PATHS, SPARE_SLOTS = 3.0, 0.2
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


def pruned(pool: Plan, prices: Floats, least: int = 0) -> Plan:
    """The pool without its least promising idle columns, but with `least` of each kind."""
    return Plan(
        _most_promising(pool.paths, prices, SPARE_PATHS, least),
        _most_promising(pool.slots, -prices, SPARE_SLOTS, least),
    )


def _most_promising(columns: Columns, prices: Floats, spare: float, least: int) -> Columns:
    kept = max(int((1 + spare) * np.count_nonzero(columns.weights)), least, 1)
    if kept >= len(columns):
        return columns
    owners, costs = int(columns.owners.max()) + 1, columns.worth(prices)
    spent = sum_by(columns.owners, costs * columns.weights, owners)
    with np.errstate(all="ignore"):
        usual = (spent / columns.per_owner(owners))[columns.owners]
        regret = np.nan_to_num((costs - usual) / np.abs(usual), nan=1.0)
    regret[columns.weights > 0] = -np.inf
    keep = np.zeros(len(columns), bool)
    keep[np.argsort(regret, kind="stable")[:kept]] = True
    return columns.select(keep)
