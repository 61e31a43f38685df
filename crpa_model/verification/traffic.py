"""The network layer's checks: flows, demands, constraints, and the figures that are claimed."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
from crpa_model.model.session import listed
from crpa_model.model.slot import mean_power, mean_rates
from crpa_model.model.solution import Solution
from crpa_model.verification.finding import Finding


def check_capacity(problem: Problem, solution: Solution, capacities: Floats) -> Iterator[Finding]:
    """Yield a finding for each link whose load exceeds its capacity, as a share of its load or of
    the slowest session on it.
    """
    loads, flows, links = solution.loads, solution._flows.tocsr(), problem.network.links
    for link in np.flatnonzero(~(loads <= capacities)):
        own = slice(flows.indptr[link], flows.indptr[link + 1])
        users = flows.indices[own][flows.data[own] > 0]
        size = max(loads[link], solution.rates[users].min(initial=solution.rates.max()))
        text = f"link {link} ({links[link].tx!r} → {links[link].rx!r}) carries more than its rate"
        yield Finding("capacity", (loads[link] - capacities[link]) / size, text)
    yield Finding("capacity", 0.0, "")


def check_traffic(problem: Problem, solution: Solution, tol: float) -> Iterator[Finding]:
    """Yield the findings on the sessions: that each flow is positive, is conserved, and meets its
    demand. Of those within `tol`, only the worst of each kind is yielded.
    """
    sessions, rates, flows = problem.sessions, solution.rates, solution._flows
    largest, least = (np.ravel(each.toarray()) for each in (abs(flows).max(0), flows.min(0)))
    sizes = np.maximum(np.maximum(abs(rates), 1e-2 * largest), 1e-6 * rates.max())
    sizes[sizes == 0] = 1.0
    imbalances, nodes = _imbalances(problem, solution)
    floors = np.array([each.min_rate for each in sessions])
    ceilings = np.array([np.inf if each.max_rate is None else each.max_rate for each in sessions])
    floored, capped = np.flatnonzero(floors), np.flatnonzero(ceilings < np.inf)
    everyone, labels = np.arange(len(sessions)), list(problem.network.nodes)
    over = (rates - ceilings)[capped] / np.where(ceilings > 0, ceilings, sizes)[capped]
    for kind, indices, found, words in (
        ("flow", everyone, -np.minimum(least, rates) / sizes, "has a negative flow or rate"),
        ("conservation", everyone, imbalances / sizes, "is not conserved at node {!r}"),
        ("demand", floored, 1 - rates[floored] / floors[floored], "is below its min_rate"),
        ("demand", capped, over, "is above its max_rate"),
    ):
        told = ~(found <= tol)
        told[found.argmax() if len(found) else []] = True
        for index, size in zip(indices[told], found[told], strict=True):
            text = words.format(labels[nodes[index]])
            yield Finding(kind, size, f"session {index} ({sessions[index].label}) {text}")


def _imbalances(problem: Problem, solution: Solution) -> tuple[Floats, Ints]:
    """Return each session's worst breach of flow conservation, and the node at which it is.

    A destination may absorb flow but not create it. The sources only create, the rate in all.
    """
    links, count = problem.network.links, len(problem.sessions)
    number = {label: index for index, label in enumerate(problem.network.nodes)}
    ends = [number[k.tx] for k in links] + [number[k.rx] for k in links]
    entries = np.repeat([1.0, -1.0], len(links)), (ends, np.tile(np.arange(len(links)), 2))
    created = sparse.csc_array(entries, (len(number), len(links))) @ solution._flows
    numbered = functools.cache(lambda end: [number[node] for node in listed(end)])

    def marked(chosen: list[list[int]]) -> sparse.csc_array:
        """Return the (N, F) matrix with a 1 at each session's `chosen` nodes."""
        nodes = np.fromiter(itertools.chain.from_iterable(chosen), np.int64)
        starts = np.cumsum([0, *map(len, chosen)])
        return sparse.csc_array((np.ones(len(nodes)), nodes, starts), (len(number), count))

    sources = marked([numbered(each.source) for each in problem.sessions])
    sinks = marked([numbered(each.destination) for each in problem.sessions])
    sent, absorbed = created.multiply(sources), created.multiply(sinks)
    breaches = (abs(created - sent - absorbed) + absorbed - sent).tocoo()
    worst, nodes = (
        abs(np.ravel(sent.sum(axis=0)) - solution.rates),
        sources.indices[sources.indptr[:-1]],
    )
    np.maximum.at(worst, breaches.col, breaches.data)
    there = breaches.data == worst[breaches.col]
    nodes[breaches.col[there]] = breaches.row[there]
    return worst, nodes


def point_of(problem: Problem, solution: Solution, capacities: Floats | None = None) -> Point:
    """Return a solution's values of all that a declaration may speak of. The capacities are by
    default those that its slots claim.
    """
    if capacities is None:
        links = problem.network.links
        slots = (
            s for own in solution.schedule.values() for s in own if s.rates.shape == (len(s.links),)
        )
        capacities = mean_rates(slots, len(links)) + np.array(
            [link.capacity or 0.0 for link in links]
        )
    powers = None
    if "powers" in problem._uses:
        powers = np.array([mean_power(solution.schedule.get(n, ())) for n in problem.network.nodes])
    rates, own = np.maximum(solution.rates, 0.0), tuple(solution.variables.values())
    flows = solution.flows if "flows" in problem._uses else None
    return Point(rates, solution.loads, flows, capacities, powers, own)


def check_claims(problem: Problem, solution: Solution, capacities: Floats) -> Iterator[Finding]:
    """Yield the findings on the user's constraints, and on whether the utility, bound, gap and
    status follow from the plan.
    """
    declared = problem._declare()
    if [each.shape for each in declared.own] != [
        each.shape for each in solution.variables.values()
    ]:
        given = ", ".join(solution.variables) or "none"
        wanted = ", ".join(f"{each.name()} of shape {each.shape}" for each in declared.own)
        yield Finding("shape", np.inf, f"the variables are {given}, not {wanted or 'none'}")
        return
    yield from _changed(declared.parameters(), solution.parameters)
    point = point_of(problem, solution, capacities)
    for variable, value in zip(declared.own, point.own, strict=True):
        outside = np.abs(variable.project(value) - value).max() / (np.abs(value).max() or 1.0)
        yield Finding("constraint", outside, f"variable {variable.name()} is outside its range")
    for index, size in enumerate(declared.violations(point)):
        yield Finding("constraint", size, f"constraint {index} is violated")
    utility, slope = declared.value(point), declared.slope(point)
    text = f"the utility of the plan is {utility:.9g}, not {solution.utility:.9g}"
    yield Finding(
        "utility",
        0.0 if solution.utility == utility else abs(solution.utility - utility) / slope,
        text,
    )
    gap = (solution.upper_bound - utility) / slope
    yield Finding("bound", -gap, "the upper bound lies below the utility")
    text = f"the bound leaves a gap of {gap:.3g}, not {solution.gap:.3g}"
    yield Finding("bound", 0.0 if gap == solution.gap else (gap - solution.gap) / max(gap, 1), text)
    if solution.status == "optimal":
        yield Finding(
            "bound", gap - solution.tol, "the status is optimal, but the gap is above tol"
        )


def _changed(present: Mapping[str, Floats], recorded: Mapping[str, Floats]) -> Iterator[Finding]:
    """Yield a finding for each parameter whose `present` value is not the `recorded` one.

    CVXPY gives an unnamed parameter another name in each run, so those are matched by their order.
    """

    def keyed(values: Mapping[str, Floats]) -> dict[str | int, str]:
        places = itertools.count()
        return {next(places) if re.fullmatch(r"param\d+", name) else name: name for name in values}

    earlier = keyed(recorded)
    for key, name in keyed(present).items():
        now, then = present[name], recorded[earlier[key]] if key in earlier else present[name]
        if now.shape != then.shape or not np.allclose(now, then, rtol=1e-12, atol=0.0):
            was, is_now = (np.array2string(each, threshold=6, edgeitems=2) for each in (then, now))
            text = f"parameter {name} has changed since the solve, from {was} to {is_now}"
            yield Finding("parameter", np.inf, text)
