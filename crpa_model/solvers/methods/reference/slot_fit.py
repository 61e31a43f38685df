"""A schedule for given link loads, in as little time as possible."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.numerics.columns import Columns
from crpa_model.solvers.layers import Layers

_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def fit_slots(
    layers: Layers, loads: Floats, best_slots: Callable[[Floats], Columns], hint: Floats
) -> tuple[Columns, Floats]:
    """Add the best slots at an LP's duals until no owner that lacks time can save any.

    Returns the weighted slots, and the time that a unit of each link's load costs. `hint` is a
    guess at those costs.
    """
    link, lengths = layers.link, layers.network.lengths
    rows = sparse.diags_array(lengths, format="csr")[loads > 0]
    slots, costs = link.solo(1.0 * (loads > 0)), np.zeros(link.links)
    fresh = best_slots(hint * (loads > 0))
    for _ in range(200 if loads.any() else 0):
        slots = Columns.join(slots, fresh).merged()
        supply = rows @ slots.matrix(link.links)
        result = linprog(np.ones(len(slots)), -supply, -(rows @ loads), options=_EXACT)
        if not result.success:
            raise SolverError(f"no schedule could be fitted to the loads: {result.message}")
        slots = slots.weighted(np.maximum(result.x, 0.0))
        costs = rows.T @ np.maximum(-result.ineqlin.marginals, 0.0)
        late = slots.per_owner(link.owners) > 1 + 1e-8
        # A trifle keeps each loaded link in the slot, where its cost alone would leave it out.
        fresh = best_slots((costs + 1e-12 * lengths) * (loads > 0) * late[link.owner_of])
        fresh = fresh.select(late[fresh.owners] & (fresh.worth(costs) > 1 + 1e-8))
        if not len(fresh):
            break
    return slots, costs
