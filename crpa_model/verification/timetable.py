"""The check of shared air: no two links that conflict are served at the same time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from crpa_model.model.air import SharedAir
from crpa_model.model.conflicts import conflict_graph
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.timetable import ROUNDING, Timetable
from crpa_model.verification.finding import Finding


def with_channels_of(problem: Problem, solution: Solution) -> Problem:
    """Where the problem gives only a number of channels, they are handed out as in the solution."""
    if problem.air is None or not isinstance(count := problem.air.channels, int):
        return problem
    channels = solution.air.channels if solution.air else None
    if isinstance(channels, dict) and len({*channels.values()}) > count:
        raise InputError(f"the solution uses more than {count} channels")
    return replace(
        problem, air=replace(problem.air, channels=channels if isinstance(channels, dict) else None)
    )


def check_timetable(problem: Problem, air: SharedAir, solution: Solution) -> Iterator[Finding]:
    """Each slot lies within the unit of time, apart from its node's others and from conflicts."""
    yield Finding("air", 0.0, "")
    for node, slots in solution.schedule.items():
        timed = np.array([(s.start, s.share) for s in slots if s.links and s.share], float).reshape(
            -1, 2
        )
        if not np.isfinite(timed).all():
            yield Finding("air", np.inf, f"node {node!r} has a slot without a start")
        elif len(timed):
            starts, shares = timed[np.argsort(timed[:, 0])].T
            ends = starts + shares
            text = f"a slot of node {node!r} lies outside the time from 0 to 1"
            yield Finding("time", max(-starts[0], ends.max() - 1), text)
            overlap = (ends[:-1] - starts[1:] - ROUNDING) / np.minimum(shares[:-1], shares[1:])
            yield Finding(
                "time", min(overlap.max(initial=0.0), 1), f"two slots of node {node!r} overlap"
            )
    yield from _check_conflicts(problem, air, Timetable(problem.network, solution.schedule))


def _check_conflicts(problem: Problem, air: SharedAir, table: Timetable) -> Iterator[Finding]:
    """Yield each pair of slots that serve conflicting links at once, or one that does so alone."""
    graph = conflict_graph(air, problem.network)
    served = sparse.csr_array(table.active @ table.links)
    used = sparse.diags_array(served.sum(axis=0) > 0, dtype=bool)
    clashing = sparse.csr_array(served * (served @ (graph @ used)))
    during = sparse.csc_array(table.active * (clashing @ table.links.T))
    for place in np.flatnonzero(np.diff(during.indptr)):
        (node, index), slot = table.places[place], table.slots[place]
        intervals = during.indices[during.indptr[place] : during.indptr[place + 1]]
        on_air, links = served[intervals[:1]].indices, np.array(slot.links)
        own, other = np.argwhere(graph[links][:, on_air].toarray())[0]
        culprit = problem.network.links[on_air[other]].tx
        text = (
            f"slot {index} of node {node!r} serves link {links[own]} while node {culprit!r} sends"
        )
        share = table.lengths[intervals].sum() / slot.share
        yield Finding("air", share, f"{text} on link {on_air[other]}")
