"""The reference: the whole of CRPA-E as one CVXPY problem, with no CGP kernel and no pricing.

A rate region may have too many constraints to state. The model then starts with some of them. After
each solve a schedule is fitted to the loads; where it needs more than a node's time, the fit shows
which constraints are violated, and the model is solved again with those.
"""

from collections.abc import Iterator

import numpy as np

from crpa_model.monolithic.model import Monolith
from crpa_model.numerics.conic import GOOD
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.search import Search
from crpa_model.solvers.slot_fit import fit_slots

# A slight charge on loads keeps traffic off detours, whose nodes would need more constraints too,
# and a third more time. It is part of the prices, and costs at most this share of `tol`.
CHARGE = 0.2


def reference(search: Search, solver: str | None) -> Iterator[None]:
    """Solve all of CRPA-E as one CVXPY problem; store each feasible point and bound in `search`.

    It yields after each solve, and repeats while a rate region is violated or the scaling is poor.
    """
    layers, network = search.layers, search.network
    model = Monolith(search.link, network, layers.on_power)
    pricing = Pricing.in_cvxpy(search, network.on_traffic, "budget")
    enough = min(search.tol, 1e-4)
    charge = CHARGE * enough / np.count_nonzero(search.link.capacities)
    while True:
        problem, slope = model.build(search.scale(), charge), model.routing.slope
        search.conic.solve(problem, "the reference model", solver=solver, enough=enough)
        prices, multipliers = model.duals(slope) or (network.lengths, network.side.full.fixed)
        prices, earned = model.certificate(prices, multipliers, slope)
        pricing.record(prices, multipliers, earned, earned)

        paths, proposal, capacities, powers = model.needs()
        guess = network.quantities.slot_prices(prices, multipliers)
        slots, shortage = fit_slots(layers, capacities, powers, model.best_slots, guess)
        search.offer(Plan(paths, slots), proposal)
        yield
        grew = model.tighten(capacities, [guess[0], shortage])
        if not grew and model.routing.suits(search.scale()):
            if enough <= GOOD:
                return
            enough = GOOD  # only the solver's own error is left to remove
