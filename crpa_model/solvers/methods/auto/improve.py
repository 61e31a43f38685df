"""One round of the compiled master: better weights for a pool, and better prices."""

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.methods.auto.passes import Market, Packed, average_passes
from crpa_model.solvers.methods.auto.splitting import Splitting
from crpa_model.solvers.plan import Plan

# Passes in a round. On a small pool they cost less than the rest of the round does, so
# more of them pay for themselves in fewer rounds.
FEWEST_PASSES, MOST_PASSES, ENTRIES_PASSED = 8, 24, 20_000
FINE_PASSES = 40

PARTS = 4  # of a round. The iterates circle the solution, so all parts but the first are averaged


def improve(
    layers: Layers,
    sessions: AlphaFairSessions | Splitting,
    pool: Plan,
    prices: Floats,
    penalties: Floats,
    fine: bool = False,
) -> tuple[Plan, Floats]:
    """Pass over the pool, which is in order of owners, with these `penalties` on links.

    At a `fine` gap, new columns matter less than their weights, and so there are more passes.
    """
    link, network = layers.link, layers.network
    if layers.on_power:  # each owner also gets a silent slot
        everyone, idle = np.arange(link.owners), (1 - pool.slots.per_owner(link.owners)).clip(0)
        silent = Columns.of(everyone, 0 * everyone, everyone[:0], None, pool.slots.details[:0])
        pool = Plan(pool.paths, Columns.join(pool.slots, silent.weighted(idle)).merged())
    loads, offered = (part.per_link(link.links) for part in pool)
    market = Market(
        prices.copy(), penalties, prices + penalties * (loads - offered), np.zeros(link.links)
    )
    paths, slots = _packed(layers, sessions, pool)
    affordable = ENTRIES_PASSED // (len(paths.links) + len(slots.links))
    count = FINE_PASSES if fine else min(max(affordable, FEWEST_PASSES), MOST_PASSES)
    means = np.zeros(len(paths.weights)), np.zeros(len(slots.weights)), np.zeros(link.links)
    table = np.zeros((network.sessions, 5))
    table[:, 3], table[:, 4] = network.lower, network.upper
    if isinstance(sessions, AlphaFairSessions):
        table[:, 0], table[:, 1], settling = sessions.weights, sessions.linear, count // PARTS
        for turns, share in ((settling, 0.0), (count - settling, 1 / (count - settling))):
            average_passes(paths, slots, market, table, sessions.alpha, turns, share, means)
    else:
        actual = sessions.measure(layers.point(pool))
        _alternate(sessions, paths, slots, market, table, actual, count // PARTS, means)
    sending = pool.slots.weighted(means[1]).select(pool.slots.sizes > 0)
    return Plan(pool.paths.weighted(means[0]), sending), means[2]


def _alternate(
    split: Splitting,
    paths: Packed,
    slots: Packed,
    market: Market,
    table: Floats,
    actual: Floats,
    turns: int,
    means: tuple[Floats, Floats, Floats],
) -> None:
    """Passes, and a step of the targets after each part. Watched quantities are further rows."""
    links, count, penalties = len(market.multipliers), len(table), split.penalties
    rest = np.zeros(len(penalties) - count)
    market = Market(
        market.multipliers,
        np.append(market.penalties, penalties[count:]),
        np.append(market.pressures, rest),
        np.append(market.marks, rest),
    )
    owners = np.arange(count).repeat(np.diff(paths.groups))
    targets, multipliers = np.zeros((2, len(penalties)))
    for part in range(PARTS):
        idle = split.multipliers - penalties * split.targets  # the pressure where nothing flows
        table[:, 1], table[:, 2] = idle[:count], penalties[:count]
        market.pressures[links:] = (idle + penalties * actual)[count:]
        share = 1 / (PARTS - 1) if part else 0.0
        average_passes(paths, slots, market, table, 1.0, turns, share / turns, means)
        actual[:count] = -np.bincount(owners, paths.weights, count)
        actual[count:] = (market.pressures[links:] - idle[count:]) / penalties[count:]
        pressures = idle + penalties * actual
        pressures[count:] = pressures[count:].clip(0)  # a plan may have less than its stand-in
        split.step(pressures)
        targets += share * split.targets
        multipliers += share * split.multipliers
    split.targets, split.multipliers = targets, multipliers


def _packed(
    layers: Layers, sessions: AlphaFairSessions | Splitting, pool: Plan
) -> tuple[Packed, Packed]:
    (paths, slots), link, quantities = pool, layers.link, layers.network.quantities
    statement, packed = sessions.statement, []
    for columns, owners, sign in (
        (paths, layers.network.sessions, 1.0),
        (slots, link.owners, -1.0),
    ):
        starts, rows, amounts = columns.starts, columns.links, sign * columns.amounts
        charges = np.zeros(len(columns))
        if len(statement.watched) or statement.fixed.any():
            usage = quantities.of_paths(columns) if sign > 0 else layers.of_slots(columns)
            charges = (quantities.signs * statement.fixed) @ usage
        if len(statement.watched):
            watched = (
                sparse.diags_array(quantities.signs[statement.watched]) @ usage[statement.watched]
            )
            whole = sparse.vstack([sign * columns.matrix(link.links), watched], format="csc")
            starts, rows, amounts = whole.indptr, whole.indices, whole.data
        groups = np.searchsorted(columns.owners, np.arange(owners + 1))
        unsigned = groups.astype(np.uint32), starts.astype(np.uint32), rows.astype(np.uint32)
        packed.append(Packed(*unsigned, amounts, charges, columns.weights.copy()))
    return packed[0], packed[1]
