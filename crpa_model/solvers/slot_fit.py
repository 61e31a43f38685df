"""The shortest schedule for given link loads, by column generation on an LP."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns
from crpa_model.numerics.highs import LinearProgram
from crpa_model.solvers.column_generation import MOST_ROUNDS, Restricted, generate_columns, grown
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan


def fit_slots(
    layers: Layers,
    loads: Floats,
    powers: Floats | None,
    best_slots: Callable[[Floats, Floats], Columns],
    guess: tuple[Floats, Floats],
    enough: float = 1.0,
) -> tuple[Columns, Floats]:
    """Return weighted slots that carry the `loads` in little time, and (L,) the LP's link prices.

    Args:
        layers: The problem.
        loads: (L,) what each link must carry.
        powers: (N,) a budget for each node's mean power, or None. The share of the budget that a
            node spends then counts as its time, if that is more.
        best_slots: Gives each sender's best slot at link prices and prices of power.
        guess: A guess at those two vectors of prices.
        enough: A sender that needs no more time than this is not improved further.
    """
    link, quantities, loaded = layers.link, layers.network.quantities, loads > 0
    pool = layers.solo_slots(loaded)
    if not loaded.any():
        return pool.slots, 0 * loads
    # The LP has one variable of time for the owners and the nodes that a budget of power joins.
    count, sizes, joined = link.owners + len(link.limits), link.capacities, link.rows[:0]
    if powers is not None:
        sizes, joined = np.minimum(sizes, loads.max()), link.rows
        budgets = np.maximum(powers, 1e-7 * powers.max() or 1.0)  # any less is a solver's zero
    pairs = np.ones(len(joined)), (link.owner_of[joined], link.owners + link.node_of[joined])
    part_of = connected_components(sparse.csr_array(pairs, (count, count)), False)[1]
    times = sparse.eye_array(count, format="csr")[part_of]
    rows = sparse.diags_array(1 / np.where(loaded, sizes, 1.0), format="csr")[loaded]
    late, time_prices = np.zeros(link.owners, bool), np.zeros(link.owners)
    power_prices = np.zeros(len(link.limits))

    def solve_master(pool: Plan) -> Restricted:
        """Return `pool`'s slots weighted by an LP to carry the loads in least time, with duals."""
        slots = pool.slots
        blocks = [[-rows @ slots.matrix(link.links), None]]
        blocks.append([slots.ownership(link.owners), -times[: link.owners]])
        if powers is not None:
            spent = sparse.diags_array(1 / budgets) @ link.spending(slots).matrix(len(budgets))
            blocks.append([spent, -times[link.owners :]])
        matrix = sparse.block_array(blocks, format="csr")
        limits = np.append(-(rows @ loads), np.zeros(matrix.shape[0] - rows.shape[0]))
        program = LinearProgram(
            primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
        program.add_columns(np.append(np.zeros(len(slots)), np.ones(count)))
        program.add_rows(np.full(len(limits), -np.inf), limits, matrix)
        if not program.solve():
            clock.check()
            raise SolverError("no schedule could be fitted to the loads")
        weights, needed = np.split(program.x.clip(0), [len(slots)])
        ends = np.cumsum([rows.shape[0], link.owners])
        on_links, time_prices[:], on_power = np.split(program.duals.clip(0), ends)
        late[:] = needed[part_of[: link.owners]] > enough * (1 + 1e-8)
        power_prices[:] = 0.0 if powers is None else on_power / budgets
        multipliers = quantities.vector(powers=power_prices)
        return Restricted(Plan(pool.paths, slots.weighted(weights)), rows.T @ on_links, multipliers)

    def price(master: Restricted) -> list[Plan]:
        # A tiny price keeps each loaded link in the slot, where its dual alone would leave it out.
        """Return new slots that would shorten the schedule, at the master LP's duals."""
        prices = (master.prices + 1e-12 * layers.network.lengths) * loaded * late[link.owner_of]
        fresh = best_slots(prices, power_prices)
        gain = fresh.worth(master.prices) - link.spending(fresh).worth(power_prices)
        fresh = fresh.select(late[fresh.owners] & (gain > time_prices[fresh.owners] + 1e-8))
        return [Plan(pool.paths, fresh)] * bool(len(fresh))

    pool = grown(pool, Plan(pool.paths, best_slots(guess[0] * loaded, guess[1])))
    *_, last = itertools.islice(generate_columns(layers, pool, solve_master, price), MOST_ROUNDS)
    return last.pool.slots, last.prices
