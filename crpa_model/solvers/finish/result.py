"""From the best point of a search to a `Solution`."""

import math
from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from crpa_model.link.medium.shared.timetable import in_a_row
from crpa_model.link.surplus import loudened, slowed
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.slot import Slot
from crpa_model.model.solution import Solution
from crpa_model.numerics import clock
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.loop import ROUNDING, Loop
from crpa_model.solvers.options import method_name
from crpa_model.solvers.pricing import Pricing, best_slots
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search
from crpa_model.verification import verify

NO_RATES = "no session gets a rate; if the objective is a cost, give the sessions a min_rate"


def as_solution(search: Search, primal: Primal, loop: Loop, reason: str | None) -> Solution:
    """A point with the search's bound, as a `Solution`. `reason` says why it may not be optimal."""
    if search.dual.bound == math.inf:  # at prices of zero, only the ceilings on rates count
        pricing = Pricing.in_cvxpy(search, search.network.on_traffic)
        free, tolls = np.zeros(search.link.links), pricing.statement.fixed
        with suppress(clock.OutOfTime), clock.overtime():
            pricing.prove(free, tolls, best_slots(search, free, tolls)[1])
    if search.dual.bound == math.inf and search.conic.failure:
        raise search.conic.failure
    problem, network, dual, options = (
        search.layers.problem,
        search.network,
        search.dual,
        loop.options,
    )
    if search.beaten and search.link.senders.trusted:
        raise SolverError(
            f"a feasible point ({search.primal.utility:.7g}) beats the bound ({dual.bound:.7g}): "
            "the problem is badly scaled"
        )
    gap = max(dual.bound - primal.utility, 0.0) / primal.slope
    flows, optimal = network.flows(primal.plan.paths), gap <= options.tol and not reason
    loads = flows @ np.ones(network.sessions)
    prices = network.quantities.slot_prices(dual.prices, dual.tolls)[0]
    idle = [] if primal.rates.any() or problem.objective is None else [NO_RATES]
    with clock.started(math.inf):
        schedule = {} if options.only_rates else _schedule(search.layers, primal, loads)
    return Solution(
        status="optimal" if optimal else "limit",
        rates=primal.rates,
        flows=flows,
        utility=primal.utility,
        upper_bound=max(dual.bound, primal.utility),
        gap=gap,
        prices=prices if options.only_rates else network.graph.price_unusable(prices),
        schedule=schedule,
        duals=dual.duals,
        history=tuple(loop.history),
        iterations=len(loop.history),
        seconds=0.0,
        method=method_name(options.method),
        scheme=scheme_name(problem.scheme),
        tol=options.tol,
        sessions=problem.sessions,
        links=tuple((link.tx, link.rx) for link in problem.network.links),
        unit=unit_of(problem),
        notes=(*([] if optimal else [reason or ROUNDING]), *idle, *search.conic.notes),
        variables={
            v.name(): x for v, x in zip(network.declared.own, primal.point.own, strict=True)
        },
        tolls=network.quantities.parts(dual.tolls),
        air=problem.air,
    )


def unit_of(problem: Problem) -> str:
    """The unit of rate: per Hz if every radio has a bandwidth of 1."""
    nodes, links = problem.network.nodes, problem.network.links
    bandwidths = {nodes[link.tx].bandwidth for link in links if link.channel is not None}
    return "bit/s/Hz" if bandwidths == {1} else "bit/s"


def verified(problem: Problem, solution: Solution) -> Solution:
    """The solution, once `verify` finds it feasible. Its bound has just been proven."""
    if not (report := verify(problem, solution, bound=False)).ok:
        cause = f"the methods of {solution.scheme} disagree"
        if isinstance(problem.scheme, str):
            cause = "double precision does not suffice"
        raise SolverError(f"the answer does not verify ({report.violations[0]}): {cause}")
    return solution


def _schedule(layers: Layers, primal: Primal, loads: Floats) -> dict[Hashable, list[Slot]]:
    """The plan's slots, with just the capacities and powers that the objective was told."""
    link, point = layers.link, primal.point
    schedule = link.schedule(primal.plan.slots, loads, bool(layers.network.declared.uses & SUPPLY))
    if point.capacities is not None:
        schedule = {node: slowed(slots, point.capacities) for node, slots in schedule.items()}
    if point.powers is not None:
        wasteful = np.flatnonzero(point.powers > layers.point(primal.plan).powers)
        if len(wasteful):
            served = (link.capacities > 0) & np.isin(link.node_of, wasteful)
            idle = (1 - primal.plan.slots.per_owner(link.owners)).clip(0)
            idle /= np.bincount(link.owner_of, served).clip(1)
            spare = link.schedule(link.solo(served * idle[link.owner_of]), loads, exact=True)
            for node, label in ((node, list(schedule)[node]) for node in wasteful):
                powers = point.powers[node], link.limits[node]
                louder = loudened(schedule[label], *powers, [] if link.shared else spare[label])
                schedule[label] = (
                    in_a_row(louder) if layers.problem.air and not link.shared else louder
                )
    return schedule
