"""From the best point of a search to a verified `Solution`."""

import math
import time
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from crpa_model.link.surplus import loudened, slowed
from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import SolverError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Slot
from crpa_model.model.solution import Progress, Solution
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.options import Options
from crpa_model.solvers.pricing import Pricing, best_slots
from crpa_model.solvers.repair import Primal
from crpa_model.solvers.search import Search
from crpa_model.verification import verify

INTERRUPTED = "stopped by Ctrl-C"


def certified(
    search: Search, options: Options, history: list[Progress], reason: str, began: float
) -> Solution:
    """The best point as a `Solution`, once `verify` accepts it."""
    if search.dual.bound == math.inf:  # at prices of zero, only the ceilings on rates count
        pricing = Pricing.in_cvxpy(search, search.network.on_traffic)
        free, tolls = np.zeros(search.link.links), pricing.statement.fixed
        pricing.prove(free, tolls, best_slots(search, free, tolls)[1])
    if search.dual.bound == math.inf and search.conic.failure:
        raise search.conic.failure
    problem, network = search.layers.problem, search.network
    primal, dual = search.primal, search.dual
    scheme, own = scheme_name(problem.scheme), not search.link.senders.built_in
    if primal.utility > dual.bound + 1e-5 * primal.slope + 1e-12 * abs(dual.bound):
        cause = f"best_slots of {scheme} is not the best" if own else "the problem is badly scaled"
        raise SolverError(
            f"a feasible point ({primal.utility:.7g}) beats the bound ({dual.bound:.7g}): {cause}"
        )
    flows, optimal = network.flows(primal.plan.paths), search.gap <= options.tol
    solution = Solution(
        status="optimal" if optimal else "limit",
        rates=primal.rates,
        flows=flows,
        utility=primal.utility,
        upper_bound=max(dual.bound, primal.utility),
        gap=search.gap,
        prices=network.graph.price_unusable(
            network.quantities.slot_prices(dual.prices, dual.tolls)[0]
        ),
        schedule=_schedule(search.layers, primal, flows.sum(axis=1)),
        duals=dual.duals,
        history=tuple(history),
        iterations=len(history),
        seconds=0.0,
        method=options.method,
        scheme=scheme,
        tol=options.tol,
        sessions=problem.sessions,
        links=tuple((link.tx, link.rx) for link in problem.network.links),
        unit="bit/s/Hz" if set(search.link.bandwidths.tolist()) == {1} else "bit/s",
        notes=(*([] if optimal and reason != INTERRUPTED else [reason]), *search.conic.notes),
        variables={
            v.name(): x for v, x in zip(network.declared.own, primal.point.own, strict=True)
        },
        tolls=network.quantities.parts(dual.tolls),
    )
    if not (report := verify(problem, solution)).ok:
        cause = f"the methods of {scheme} disagree" if own else "double precision does not suffice"
        raise SolverError(f"the answer does not verify ({report.violations[0]}): {cause}")
    return replace(solution, seconds=time.perf_counter() - began)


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
                schedule[label] = loudened(schedule[label], *powers, spare[label])
    return schedule
