"""One round of the fast master: packing the pool for the compiled passes, and averaging them."""

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import Columns
from crpa_model.routing.alpha_fair import AlphaFairSessions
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
    penalty ρ for each link and then for each of the user's caps. `sessions` stands for the
    objective; its caps' prices or its state of ADMM are updated too. The columns must be sorted by
    session and by sender.
    """
    link, network = layers.link, layers.network
    if layers.on_power:  # silence is then worth something, so each owner gets an empty slot
        everyone, idle = np.arange(link.owners), (1 - pool.slots.per_owner(link.owners)).clip(0)
        silent = Columns.of(everyone, 0 * everyone, everyone[:0], None, pool.slots.details[:0])
        pool = Plan(pool.paths, Columns.join(pool.slots, silent.weighted(idle)).merged())
    excess = np.subtract(*(part.per_link(link.links) for part in pool))
    if isinstance(sessions, Splitting):
        more = sessions.rows
    else:
        more, prices = sessions.caps.matrix, np.append(prices, sessions.cap_prices)
        if len(sessions.caps):
            excess = np.append(excess, sessions.excess(layers.point(pool)))
    rows = Rows(prices.copy(), penalties, prices + penalties * excess, 0 * prices)
    paths, slots = _packed(layers, sessions.relaxation.fixed, more, pool)
    turns = (FINE_PASSES if fine else PASSES) // PARTS
    means = np.zeros(len(paths.weights)), np.zeros(len(slots.weights)), np.zeros(len(prices))
    table = paths.owners
    table[:, 3], table[:, 4] = network.lower, network.upper
    slots.owners[:, 2:] = 1.0  # time is free, so each sender uses all of it
    if isinstance(sessions, AlphaFairSessions):
        table[:, 0], table[:, 1], averaged = sessions.weights, sessions.linear, (PARTS - 1) * turns
        for count, share in ((turns, 0.0), (averaged, 1 / averaged)):
            average_passes(paths, slots, rows, sessions.alpha, count, share, means)
        sessions.cap_prices = means[2][link.links :]
    else:
        actual = sessions.as_vector(layers.point(pool))
        _alternate(sessions, paths, slots, rows, actual, turns, means)
    sending = pool.slots.weighted(means[1]).select(pool.slots.sizes > 0)
    return Plan(pool.paths.weighted(means[0]), sending), means[2][: link.links]


def _alternate(
    split: Splitting,
    paths: Packed,
    slots: Packed,
    rows: Rows,
    actual: Floats,
    turns: int,
    means: tuple[Floats, Floats, Floats],
) -> None:
    """Run one round of ADMM in place: sweeps over the column weights, in turn with proximal steps.

    `split` has the objective's variables and duals, `rows` the link prices and penalties, and
    `actual` the columns' values of `split`'s variables. `turns` sweeps precede each step. Averaged
    path weights, slot weights and prices are added to `means`.
    """
    table, penalties = paths.owners, split.penalties
    links, count = len(rows.prices), len(table)
    rest = np.zeros(len(penalties) - count)
    rows = Rows(rows.prices, *map(np.append, rows[1:], (penalties[count:], rest, rest)))
    owners = np.arange(count).repeat(np.diff(paths.groups))
    targets, duals = np.zeros((2, len(penalties)))
    for part in range(PARTS):
        at_zero = split.duals - penalties * split.targets  # the trial duals if nothing flows
        table[:, 1], table[:, 2] = at_zero[:count], penalties[:count]
        rows.trial[links:] = (at_zero + penalties * actual)[count:]
        share = 1 / (PARTS - 1) if part else 0.0
        average_passes(paths, slots, rows, 1.0, turns, share / turns, means)
        actual[:count] = -np.bincount(owners, paths.weights, count)
        actual[count:] = (rows.trial[links:] - at_zero[count:]) / penalties[count:]
        trial = at_zero + penalties * actual
        trial[count:] = trial[count:].clip(0)  # a plan may have less of a quantity than its copy
        split.step(trial)
        targets += share * split.targets
        duals += share * split.duals
    split.targets, split.duals = targets, duals


def _packed(layers: Layers, fixed: Floats, more: sparse.csc_array, pool: Plan) -> list[Packed]:
    """Return `pool`'s paths and its slots, each as flat arrays for the compiled coordinate ascent.

    The columns pay the `fixed` multipliers of the loads, capacities, powers and flows. Each row of
    `more` is a weighted sum of those quantities, and counts as one more link.
    """
    link, network, packed = layers.link, layers.network, []
    free = np.zeros(len(pool.paths)), np.zeros(len(pool.slots))
    charged = layers.costs(pool, np.zeros(link.links), fixed) if fixed.any() else free
    owning, usage = (network.sessions, link.owners), (network.quantities.of_paths, layers.of_slots)
    for columns, owners, sign, use, charges in zip(
        pool, owning, (1, -1), usage, charged, strict=True
    ):
        starts, rows = columns.starts, columns.links
        amounts = columns.amounts if sign > 0 else -columns.amounts  # paths are too many to copy
        if more.nnz and (further := more @ use(columns)).nnz:
            whole = sparse.vstack([sign * columns.matrix(link.links), further], "csc")
            starts, rows, amounts = whole.indptr, whole.indices, whole.data
        groups = np.searchsorted(columns.owners, np.arange(owners + 1))
        unsigned = groups.astype(np.uint32), starts.astype(np.uint32), rows.astype(np.uint32)
        active = np.arange(len(columns), dtype=np.uint32), unsigned[0][1:].copy()
        terms, weights = np.zeros((owners, 5)), columns.weights.copy()
        packed.append(Packed(terms, *unsigned, amounts, charges, weights, *active))
    return packed
