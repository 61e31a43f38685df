"""Whether the demands can be met, decided with a proof either way.

The search minimises the *time* t that the busiest sender needs to meet the demands. They can be
met just if t ≤ 1, and if they all shrink alike, 1/t is the share of them that can.
At any prices u, the cheapest way to meet them costs at most t·Θ_link(u), which bounds t from below.
"""

import contextlib

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError, SolverError
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.layer import SLACK
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover
from crpa_model.solvers.pool import grown, pruned
from crpa_model.solvers.search import Search
from crpa_model.solvers.shortfall import shortfall

ROUNDS = 300


def find_anchor(search: Search, pool: Plan, every_link: Plan) -> Plan:
    """Set `search.anchor` and return the pool that holds it, or prove that there is none."""
    network = search.network
    span = max(1.0, (network.lower / network.first_rates).max() / 100)
    with contextlib.suppress(NoFeasiblePoint):
        return _least_time(search, pool, every_link, span)
    # To a conic solver, a demand that is millions of times too large looks like a contradiction.
    for magnified in span * np.array([1e5, 1e10]):
        with contextlib.suppress(SolverError):
            _least_time(search, pool, every_link, magnified)
    raise InfeasibleError(
        "the constraints, the sessions' min_rate and max_rate and the utility's domain "
        "contradict each other, whatever the links' capacity; relax one of them"
    )


def _least_time(search: Search, pool: Plan, every_link: Plan, span: float) -> Plan:
    """Generate columns until the time is known well enough; `span` is a guess at its size."""
    network, link = search.network, search.link
    cheapest = Subproblem(search.formulation(span=span), search.conic, cost_only=True)
    least = 0.0
    costs: Floats = np.zeros(network.sessions)
    for _ in range(ROUNDS):
        master, scale = Master(search, pool, span), cp.Variable(nonneg=True)
        pool, prices = master.solve(-scale, [master.times <= scale, *master.model.domain()])
        plan, times = cover(pool, link)
        time = float(times.max())
        if time > 0.5:
            prices = np.maximum(prices, 1e-10 * network.lengths)
            choice = cheapest.respond(prices / span)
            slots, worth = link.respond(prices, 1e-8 if abs(time - 1) < 1e-3 else 1e-6, 0.0)
            if (proven := -choice.bound * span / worth) > least:
                least = proven
                spent = choice.paths.worth(prices) * choice.paths.weights
                costs = choice.paths.weighted(spent).per_owner(network.sessions)
        settled = time - least <= SLACK / 2
        if 1 - time >= (1 - least) / 2 > 0 or (settled and time <= 1 + SLACK):
            search.anchor = plan, time
            return pool
        if least > 1 and time - least <= 1e-4 * least:
            break
        pool = grown(pruned(pool, prices, least=300), Plan(choice.paths, slots), every_link)
    if least > 1:
        # The sessions at fault are those that pay for the scarce links.
        raise shortfall(search.problem, costs > 1e-3 * costs.max(), 1 / time)
    if time <= 1 + SLACK:
        search.anchor = plan, time
        return pool
    raise SolverError(
        f"cannot tell whether the demands can be met: between {1 / time:.7f} and "
        f"{1 / max(least, 1e-9):.7f} of them can; lower them a little"
    )
