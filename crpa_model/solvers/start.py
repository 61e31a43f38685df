"""Finding a first feasible point, or proving that there is none.

The search minimises the *time* t that the busiest sender needs to meet the demands. They can be
met just if t ≤ 1, and 1/t is the share of them that can. At any prices u, the cheapest way to
meet them costs at most t·Θ_link(u), which bounds t from below.
"""

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError, SolverError
from crpa_model.numerics.conic import NoFeasiblePoint
from crpa_model.routing.layer import SLACK
from crpa_model.routing.subproblem import Subproblem
from crpa_model.solvers.master import Master
from crpa_model.solvers.plan import Plan, cover, trim
from crpa_model.solvers.pool import grown, pruned, solo_slots
from crpa_model.solvers.search import Search

ROUNDS = 300
STARVED = 1e-7  # a rate this small a share of its usual size is zero


def start(search: Search) -> None:
    """Give `search` a feasible point, and an anchor if slowing down could break a demand."""
    network, link = search.network, search.link
    paths, no_slots = network.first_paths, link.solo(np.zeros(link.links))
    wishes = paths.weighted(np.minimum(network.first_rates, network.upper))
    plain = network.rates(trim(*cover(Plan(wishes, no_slots), link), link).paths)
    if not network.declared.constraints:
        demands, times = cover(Plan(paths.weighted(network.lower), no_slots), link)
        time = times.max()
        if network.lower.any() and time <= 0.5:
            search.anchor = demands, time
        rates = network.lower + (1 - time) * np.maximum(plain - network.lower, 0.0)
        if time <= 0.5 and search.offer(Plan(paths.weighted(rates), no_slots)):
            return

    every_link = solo_slots(np.arange(link.links), link)
    pool = _find_anchor(search, grown(Plan(paths, no_slots), every_link), every_link)
    pool = grown(pool, Plan(paths, no_slots), every_link)
    _refuse_starvation(search, pool)
    for _ in range(2):  # the second solve is scaled by the rates of the first
        master = Master(search, pool)
        search.offer(master.solve(master.model.utility, [master.times <= search.time_allowed])[0])
        if search.started and master.model.suits(search.typical_rates()):
            return
    if not search.started:
        raise SolverError(
            "the demands can be met, but no point with a finite utility was found; "
            "leave the constraints a little more room"
        )


def _find_anchor(search: Search, pool: Plan, every_link: Plan) -> Plan:
    network, link = search.network, search.link
    cheapest = Subproblem(search.formulation(), search.conic, cost_only=True)
    least, costs = 0.0, np.zeros(network.sessions)
    for _ in range(ROUNDS):
        master, scale = Master(search, pool), cp.Variable(nonneg=True)
        try:
            pool, prices = master.solve(-scale, [master.times <= scale, *master.model.domain()])
        except NoFeasiblePoint:
            raise InfeasibleError(
                "the constraints, the sessions' min_rate and max_rate and the utility's domain "
                "contradict each other, whatever the links' capacity; relax one of them"
            ) from None
        plan, times = cover(pool, link)
        time = float(times.max())
        if time > 0.5:
            prices = np.maximum(prices, 1e-10 * network.lengths)
            choice = cheapest.respond(prices)
            slots, worth = link.respond(prices, 1e-8 if abs(time - 1) < 1e-3 else 1e-6, 0.0)
            if -choice.bound / worth > least:
                least = -choice.bound / worth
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


def _refuse_starvation(search: Search, pool: Plan) -> None:
    """A logarithm cannot be maximised if the constraints force its argument to zero."""
    master = Master(search, pool)
    model = master.model
    fed = cp.sum(cp.minimum(model.scaled_rates, 1e-3))
    master.solve(1e3 * fed, [master.times <= search.time_allowed, *model.domain()])
    starved = model.scaled_rates.value < STARVED
    rates = np.where(starved, 0.0, model.rate_values())
    if starved.any() and search.network.declared.value(rates) == -np.inf:
        sessions = np.flatnonzero(starved).tolist()
        raise InfeasibleError(
            f"the demands and constraints leave no rate for {_named(search, sessions)}, so the "
            "utility is −∞; relax them, or give that session a weight of zero",
            tuple(sessions),
        )


def _named(search: Search, sessions: list[int]) -> str:
    names = [f"session {index} ({search.problem.sessions[index].label})" for index in sessions]
    rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return ", ".join(names[:10]) + rest or "the constraints"
