"""One round of the fast master: packing the pool for the compiled passes, and averaging them."""

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.routing.side_constraints import Relaxation
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.methods.auto.passes import Packed, Rows, average_passes
from crpa_model.solvers.methods.auto.splitting import Splitting
from crpa_model.solvers.plan import Plan

PASSES, FINE_PASSES = 12, 40  # in a round: as a rule, and at a fine gap
PARTS = 4  # of a round. The iterates circle the solution, so all parts but the first are averaged


def improve(
    layers: Layers,
    sessions: AlphaFairSessions | Splitting,
    pool: Plan,
    prices: Floats,
    penalties: Floats,
    fine: bool,
) -> tuple[Plan, Floats]:
    """Return `pool`'s paths and slots with better weights, and better link prices.

    It runs a few sweeps of coordinate ascent on the augmented Lagrangian, more if `fine`, with a
    penalty ρ for each link. `sessions` stands for the objective; if it is ADMM's state, that is
    updated too. The columns must be sorted by session and by sender.
    """
    link, network = layers.link, layers.network
    if layers.on_power:  # silence is then worth something, so each owner gets an empty slot
        everyone, idle = np.arange(link.owners), (1 - pool.slots.per_owner(link.owners)).clip(0)
        silent = Columns.of(everyone, 0 * everyone, everyone[:0], None, pool.slots.details[:0])
        pool = Plan(pool.paths, Columns.join(pool.slots, silent.weighted(idle)).merged())
    loads, offered = (part.per_link(link.links) for part in pool)
    rows = Rows(prices.copy(), penalties, prices + penalties * (loads - offered), 0 * prices)
    paths, slots = _packed(layers, sessions.relaxation, pool)
    turns = (FINE_PASSES if fine else PASSES) // PARTS
    means = np.zeros(len(paths.weights)), np.zeros(len(slots.weights)), np.zeros(link.links)
    table = np.zeros((network.sessions, 5))
    table[:, 3], table[:, 4] = network.lower, network.upper
    if isinstance(sessions, AlphaFairSessions):
        table[:, 0], table[:, 1], averaged = sessions.weights, sessions.linear, (PARTS - 1) * turns
        for count, share in ((turns, 0.0), (averaged, 1 / averaged)):
            average_passes(paths, slots, rows, table, sessions.alpha, count, share, means)
    else:
        actual = sessions.as_vector(layers.point(pool))
        _alternate(sessions, paths, slots, rows, table, actual, turns, means)
    sending = pool.slots.weighted(means[1]).select(pool.slots.sizes > 0)
    return Plan(pool.paths.weighted(means[0]), sending), means[2]


def _alternate(
    split: Splitting,
    paths: Packed,
    slots: Packed,
    rows: Rows,
    table: Floats,
    actual: Floats,
    turns: int,
    means: tuple[Floats, Floats, Floats],
) -> None:
    """Run one round of ADMM in place: sweeps over the column weights, in turn with proximal steps.

    `split` has the objective's variables and duals, `rows` the link prices and penalties, `table`
    each session's utility terms, and `actual` the columns' values of `split`'s variables. `turns`
    sweeps precede each step. Averaged path weights, slot weights and prices are added to `means`.
    """
    links, count, penalties = len(rows.prices), len(table), split.penalties
    rest = np.zeros(len(penalties) - count)
    rows = Rows(rows.prices, *map(np.append, rows[1:], (penalties[count:], rest, rest)))
    owners = np.arange(count).repeat(np.diff(paths.groups))
    targets, duals = np.zeros((2, len(penalties)))
    for part in range(PARTS):
        at_zero = split.duals - penalties * split.targets  # the trial duals if nothing flows
        table[:, 1], table[:, 2] = at_zero[:count], penalties[:count]
        rows.trial[links:] = (at_zero + penalties * actual)[count:]
        share = 1 / (PARTS - 1) if part else 0.0
        average_passes(paths, slots, rows, table, 1.0, turns, share / turns, means)
        actual[:count] = -np.bincount(owners, paths.weights, count)
        actual[count:] = (rows.trial[links:] - at_zero[count:]) / penalties[count:]
        trial = at_zero + penalties * actual
        trial[count:] = trial[count:].clip(0)  # a plan may have less of a quantity than its copy
        split.step(trial)
        targets += share * split.targets
        duals += share * split.duals
    split.targets, split.duals = targets, duals


def _packed(layers: Layers, relaxation: Relaxation, pool: Plan) -> list[Packed]:
    """Return `pool`'s paths and its slots, each as flat arrays for the compiled coordinate ascent.

    Each load, capacity, power or flow with a variable in `relaxation` counts as one more link.
    """
    link, quantities, copied, packed = layers.link, layers.network.quantities, relaxation.copied, []
    for columns, owners, sign in zip(
        pool, (layers.network.sessions, link.owners), (1, -1), strict=True
    ):
        starts, rows, amounts = columns.starts, columns.links, sign * columns.amounts
        charges = np.zeros(len(columns))
        if len(copied) or relaxation.fixed.any():
            usage = quantities.of_paths(columns) if sign > 0 else layers.of_slots(columns)
            charges = (quantities.signs * relaxation.fixed) @ usage
        if len(copied):
            more = sparse.diags_array(quantities.signs[copied]) @ usage[copied]
            whole = sparse.vstack([sign * columns.matrix(link.links), more], format="csc")
            starts, rows, amounts = whole.indptr, whole.indices, whole.data
        groups = np.searchsorted(columns.owners, np.arange(owners + 1))
        unsigned = groups.astype(np.uint32), starts.astype(np.uint32), rows.astype(np.uint32)
        packed.append(Packed(*unsigned, amounts, charges, columns.weights.copy()))
    return packed
