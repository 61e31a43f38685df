"""From the outcome of a solve to a verified `Solution`."""

import numpy as np

from crpa_model.link.schedule import exact_schedule, schedule_for_loads
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.solution import Solution
from crpa_model.model.timetable import crowding_note
from crpa_model.numerics import clock
from crpa_model.solvers.finish.tidy import tidied
from crpa_model.solvers.optimum import INTERRUPTED, Outcome
from crpa_model.verification import verify

NO_RATES = "no session gets a rate; if the objective is a cost, give the sessions a min_rate"


def as_solution(outcome: Outcome, method: str, tol: float) -> Solution:
    """Return the outcome with tidy routes and a schedule, once `verify` finds it feasible.

    The work is done by now, so the first Ctrl-C only adds a note, and a second throws it away.
    """
    try:
        primal = outcome.primal if outcome.notes else tidied(outcome.search, outcome.primal)
        return checked_solution(outcome._replace(primal=primal), method, tol)
    except KeyboardInterrupt:
        solution = checked_solution(outcome, method, tol)
        return solution._replace(notes=(INTERRUPTED, *solution.notes))


def unit_of(problem: Problem) -> str:
    """Return the unit of rate, which is per Hz if every radio has a bandwidth of 1."""
    nodes, links = problem.network.nodes, problem.network.links
    bandwidths = {nodes[link.tx].bandwidth for link in links if link.channel is not None}
    return "bit/s/Hz" if bandwidths == {1} else "bit/s"


def checked_solution(
    outcome: Outcome, method: str, tol: float, as_planned: bool = False
) -> Solution:
    """Build the `Solution`, and raise an error if `verify` does not find it feasible.

    The schedule has the plan's capacities and powers if those are declared, or if `as_planned`.
    """
    search, ((paths, slots), point, utility, slope) = outcome.search, outcome.primal
    problem, network, dual = search.layers.problem, search.network, search.dual
    flows = network.flows(paths)
    with clock.overtime():  # without time, the schedule is only longer than it need be
        if as_planned or network.declared.uses & SUPPLY:
            schedule = exact_schedule(search.link, slots, point.capacities, point.powers)
        else:
            schedule = schedule_for_loads(search.link, slots, flows @ np.ones(network.sessions))
    prices = network.quantities.slot_prices(dual.prices, dual.multipliers)[0]
    idle = [] if point.rates.any() or problem.objective is None else [NO_RATES]
    crowded = crowding_note(problem.air, problem.network, schedule)
    solution = Solution(
        status=outcome.status,
        rates=point.rates,
        flows=flows,
        utility=utility,
        upper_bound=max(dual.bound, utility),
        gap=max(dual.bound - utility, 0.0) / slope,
        prices=network.graph.price_unusable(prices),
        schedule=schedule,
        duals=dual.duals,
        history=outcome.history,
        iterations=len(outcome.history),
        seconds=0.0,
        method=method,
        scheme=scheme_name(problem.scheme),
        tol=tol,
        sessions=problem.sessions,
        links=tuple((link.tx, link.rx) for link in problem.network.links),
        unit=unit_of(problem),
        notes=(*outcome.notes, *idle, *search.conic.notes, *crowded),
        variables={v.name(): x for v, x in zip(network.declared.own, point.own, strict=True)},
        tolls=network.quantities.parts(dual.multipliers),
        air=problem.air,
        parameters=network.side.given.parameters(),
    )
    if not (report := verify(problem, solution, bound=False)).ok:
        cause = f"the methods of {solution.scheme} disagree"
        if isinstance(problem.scheme, str):
            cause = "double precision does not suffice"
        raise SolverError(f"the answer does not verify ({report.violations[0]}): {cause}")
    return solution
