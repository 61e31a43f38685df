"""A point at which every session that can have a rate has one, as a logarithm needs."""

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Search
from crpa_model.solvers.shortfall import named

STARVED = 1e-4  # a rate this small a share of its guess is looked at again, on a finer scale


def feed(search: Search, pool: Plan, time: float) -> tuple[Master, Plan, Floats]:
    """Give each session some of its guess, by a stepped logarithm that is finite at zero."""
    master = Master(search, pool)
    fed = sum(cp.sum(cp.minimum(master.model.scaled_rates / step, 1)) for step in (1, 3e-2, 1e-3))
    return master, *master.solve(fed, [master.times <= time, *master.model.domain()])


def find_interior(search: Search, pool: Plan) -> None:
    """Set `search.interior` and `search.guess`, unless the utility must be −∞."""
    network, first_guess = search.network, search.guess
    # A session that competes for a full or a limited link is lost in that link's rounding below
    # 1e-8 of its guess. Limits on rates alone can be resolved much further.
    roomy = search.anchor is not None and search.anchor[1] < 0.999
    for _ in range(4 if roomy and not network.declared.limits_links else 2):
        master, plan, _ = feed(search, pool, search.time_allowed)
        starved = master.model.scaled_rates.value < STARVED
        search.guess = np.where(starved, STARVED * search.guess, master.model.rate_values())
        if not starved.any():
            break
    if starved.any() and network.declared.value(search.guess * ~starved) == -np.inf:
        raise InfeasibleError(
            f"the demands and constraints leave no rate for {named(search.problem, starved)}, so "
            "the utility is −∞; relax them, or give that session a weight of zero",
            tuple(np.flatnonzero(starved).tolist()),
        )
    search.guess = np.where(starved, first_guess, search.guess)
    paths = plan.paths.select(
        ~starved[plan.paths.owners % network.sessions] | (plan.paths.owners >= network.sessions)
    )
    search.interior = Plan(paths, plan.slots)
