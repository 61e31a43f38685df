"""A point at which every session that can have a rate has one, as a logarithm needs."""

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError
from crpa_model.routing.formulation import Formulation
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.repair import Repair
from crpa_model.solvers.start.shortfall import named

STARVED = 1e-4  # a rate this small a share of its guess is looked at again, on a finer scale


def feed(master: Master, time: float) -> tuple[Plan, Floats]:
    """Give each session some of its guess, by a stepped logarithm that is finite at zero."""
    fed = sum(cp.sum(cp.minimum(master.model.scaled_rates / step, 1)) for step in (1, 3e-2, 1e-3))
    return master.solve(fed, [master.times <= time, *master.model.domain()])


def find_interior(repair: Repair, first_guess: Floats, pool: Plan) -> tuple[Plan, Floats]:
    """Such a plan, and a better guess at the rates; an error if the utility must be −∞."""
    layers, network, guess = repair.layers, repair.layers.network, first_guess
    # A session that competes for a full or a limited link is lost in that link's rounding below
    # 1e-8 of its guess. Limits on rates alone can be resolved much further.
    roomy = repair.anchor is not None and repair.anchor.time < 0.999
    for _ in range(4 if roomy and not network.declared.limits_links else 2):
        master = Master(layers, Formulation(network, guess, network.declared.limits_links), pool)
        plan, _ = feed(master, repair.time_allowed)
        starved = master.model.scaled_rates.value < STARVED
        guess = np.where(starved, STARVED * guess, master.model.rate_values())
        if not starved.any():
            break
    if starved.any() and network.declared.value(guess * ~starved) == -np.inf:
        raise InfeasibleError(
            f"the demands and constraints leave no rate for {named(layers.problem, starved)}, so "
            "the utility is −∞; relax them, or give that session a weight of zero",
            tuple(np.flatnonzero(starved).tolist()),
        )
    paths = plan.paths.select(
        ~starved[plan.paths.owners % network.sessions] | (plan.paths.owners >= network.sessions)
    )
    return Plan(paths, plan.slots), np.where(starved, first_guess, guess)
