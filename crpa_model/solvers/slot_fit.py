"""A schedule for given link loads, in as little time as possible."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns
from crpa_model.solvers.layers import Layers

_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_ROUNDING = 1e-8
_LEAST_POWER = 1e-7  # of the greatest: a conic solver does not tell a smaller one from zero
ROUNDS = 200  # far more than any problem has needed; it only rules out an endless loop


def fit_slots(
    layers: Layers,
    loads: Floats,
    powers: Floats | None,
    best_slots: Callable[[Floats, Floats | None], Columns],
    hint: tuple[Floats, Floats | None],
    least: bool = False,
) -> tuple[Columns, Floats]:
    """Add the best slots at an LP's duals until no owner that lacks time can save any.

    With `least`, that goes for every owner.

    With `powers`, a node's need is the greater of its time and its power over that given.
    Returns the weighted slots, and the need that a unit of each link's load makes. `hint` is a
    guess at those prices, and at the prices of power.
    """
    link, loaded = layers.link, loads > 0
    slots, costs = link.solo(1.0 * loaded), np.zeros(link.links)
    if not loaded.any():
        return slots, costs
    # The LP has a need for each owner; or for each node, if its owners share its power.
    # On shared air, a node's power counts toward the need of its group.
    needy, payers = np.arange(link.owners), link.owners + np.arange(len(link.limits))
    sizes = link.capacities
    if powers is not None:
        if link.shared:
            payers[link.node_of[link.rows]] = link.owner_of[link.rows]
        else:
            needy[link.owner_of[link.rows]] = payers[link.node_of[link.rows]]
        sizes = np.minimum(sizes, loads.max())
        budgets = np.maximum(powers, _LEAST_POWER * powers.max() or 1.0)
    count = link.owners + len(link.limits)
    rows = sparse.diags_array(1 / np.where(loaded, sizes, 1.0), format="csr")[loaded]
    needs = sparse.eye_array(count, format="csr")
    fresh, power_costs = best_slots(hint[0] * loaded, hint[1]), None
    for _ in range(ROUNDS):
        clock.check()
        slots = Columns.join(slots, fresh).merged()
        blocks = [
            [-rows @ slots.matrix(link.links), None],
            [slots.ownership(link.owners), -needs[needy]],
        ]
        if powers is not None:
            spent = sparse.diags_array(1 / budgets) @ link.spending(slots).matrix(len(powers))
            blocks.append([spent, -needs[payers]])
        matrix = sparse.block_array(blocks, format="csr")
        limits = np.append(-(rows @ loads), np.zeros(matrix.shape[0] - rows.shape[0]))
        result = linprog(
            np.append(np.zeros(len(slots)), np.ones(count)), matrix, limits, options=_EXACT
        )
        if not result.success:
            raise SolverError(f"no schedule could be fitted to the loads: {result.message}")
        slots = slots.weighted(np.maximum(result.x[: len(slots)], 0.0))
        duals = np.maximum(-result.ineqlin.marginals, 0.0)
        on_links, on_time, on_power = np.split(duals, np.cumsum([rows.shape[0], link.owners]))
        costs, late = (
            rows.T @ on_links,
            result.x[len(slots) :][needy] > (0 if least else 1 + _ROUNDING),
        )
        # A trifle keeps each loaded link in the slot, where its cost alone would leave it out.
        prices = (costs + 1e-12 * layers.network.lengths) * loaded * late[link.owner_of]
        if powers is not None:
            power_costs = on_power / budgets
        fresh = best_slots(prices, power_costs)
        worth = fresh.worth(costs)
        if power_costs is not None:
            worth -= link.spending(fresh).worth(power_costs)
        fresh = fresh.select(late[fresh.owners] & (worth > on_time[fresh.owners] + _ROUNDING))
        if not len(fresh):
            break
    return slots, costs
