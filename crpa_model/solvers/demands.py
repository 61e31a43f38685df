"""Whether the demands can be met, decided with a proof either way.

The search minimises the *time* t that the busiest sender needs to meet the demands. They can be
met just if t ≤ 1, and 1/t is the share of them that can. At any prices u, the cheapest way to
meet them costs at most t·Θ_link(u), which bounds t from below.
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

ROUNDS = 300
STARVED = 1e-7  # a rate this small a share of its usual size is zero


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
        raise _shortfall(search, costs, 1 / time)
    if time <= 1 + SLACK:
        search.anchor = plan, time
        return pool
    raise SolverError(
        f"cannot tell whether the demands can be met: between {1 / time:.7f} and "
        f"{1 / max(least, 1e-9):.7f} of them can; lower them a little"
    )


def _shortfall(search: Search, costs: Floats, share: float) -> InfeasibleError:
    """The sessions at fault are those that pay for the scarce links."""
    sessions = np.flatnonzero(costs > 1e-3 * costs.max()).tolist()
    percent = f"{100 * share:.4g}" if share < 0.9999 else f"{100 * share:.6f}"
    return InfeasibleError(
        f"the network can carry only {percent}% of the demand of "
        f"{_named(search, sessions)}; lower it, or add power or links",
        tuple(sessions),
        share,
    )


def refuse_starvation(search: Search, pool: Plan) -> None:
    """A logarithm cannot be maximised if the constraints force its argument to zero."""
    model = feed(search, pool, search.time_allowed)[0].model
    starved = model.scaled_rates.value < STARVED
    rates = np.where(starved, 0.0, model.rate_values())
    if starved.any() and search.network.declared.value(rates) == -np.inf:
        sessions = np.flatnonzero(starved).tolist()
        raise InfeasibleError(
            f"the demands and constraints leave no rate for {_named(search, sessions)}, so the "
            "utility is −∞; relax them, or give that session a weight of zero",
            tuple(sessions),
        )


def feed(search: Search, pool: Plan, time: float) -> tuple[Master, Plan, Floats]:
    """Give as many sessions as possible at least a little."""
    master = Master(search, pool)
    fed = 1e3 * cp.sum(cp.minimum(master.model.scaled_rates, 1e-3))
    return master, *master.solve(fed, [master.times <= time, *master.model.domain()])


def _named(search: Search, sessions: list[int]) -> str:
    names = [f"session {index} ({search.problem.sessions[index].label})" for index in sessions]
    rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return ", ".join(names[:10]) + rest or "the constraints"
