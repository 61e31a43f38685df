"""The network layer's checks: flows, demands, constraints, and the figures that are claimed."""

import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.declared.variables import Point
from crpa_model.model.problem import Problem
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


def check_traffic(problem: Problem, solution: Solution) -> Iterator[Finding]:
    """Yield the findings on each session: that its flow is positive, is conserved, and meets its
    demand.
    """
    labels = list(problem.network.nodes)
    number = {label: index for index, label in enumerate(labels)}
    tails, heads = np.array([(number[k.tx], number[k.rx]) for k in problem.network.links]).T
    flows, fastest = solution._flows, solution.rates.max()
    for index, session in enumerate(problem.sessions):
        name, rate = f"session {index} ({session.label})", solution.rates[index]
        own = slice(flows.indptr[index], flows.indptr[index + 1])
        links, flow = flows.indices[own], flows.data[own]
        size = max(abs(rate), 1e-2 * np.abs(flow).max(initial=0.0), 1e-6 * fastest) or 1.0
        yield Finding("flow", -flow.min(initial=rate) / size, f"{name} has a negative flow or rate")
        created = np.bincount(tails[links], flow, len(labels)) * 1.0
        created -= np.bincount(heads[links], flow, len(labels))
        imbalance = np.abs(created)
        sources, sinks = (
            [number[n] for n in end] for end in (session.sources, session.destinations)
        )
        imbalance[sinks] = created[sinks]  # a destination may absorb, but not create
        imbalance[sources] = -created[sources]  # and the sources only create, the rate in all
        imbalance[sources[0]] = max(imbalance[sources[0]], abs(created[sources].sum() - rate))
        text = f"{name} is not conserved at node {labels[imbalance.argmax()]!r}"
        yield Finding("conservation", imbalance.max() / size, text)
        if session.min_rate:
            yield Finding("demand", 1 - rate / session.min_rate, f"{name} is below its min_rate")
        if session.max_rate is not None:
            excess = (rate - session.max_rate) / (session.max_rate or size)
            yield Finding("demand", excess, f"{name} is above its max_rate")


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
