"""From the best point of a search to a verified `Solution`."""

import math
import time
from dataclasses import replace

import numpy as np

from crpa_model.model.errors import SolverError
from crpa_model.model.problem import scheme_name
from crpa_model.model.solution import Progress, Solution
from crpa_model.solvers.options import Options
from crpa_model.solvers.pricing import in_cvxpy
from crpa_model.solvers.search import Search
from crpa_model.verification import verify

INTERRUPTED = "stopped by Ctrl-C"


def certified(
    search: Search, options: Options, history: list[Progress], reason: str, began: float
) -> Solution:
    """The best point as a `Solution`, once `verify` accepts it."""
    if search.dual.bound == math.inf:  # at prices of zero, only the ceilings on rates count
        free = np.zeros(search.link.links)
        search.prove(free, in_cvxpy(search, search.network.declared.limits_links)(free, None), 0.0)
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
        prices=network.graph.price_unusable(dual.prices),
        schedule=search.link.schedule(primal.plan.slots, flows.sum(axis=1)),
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
    )
    if not (report := verify(problem, solution)).ok:
        cause = f"the methods of {scheme} disagree" if own else "double precision does not suffice"
        raise SolverError(f"the answer does not verify ({report.violations[0]}): {cause}")
    return replace(solution, seconds=time.perf_counter() - began)
