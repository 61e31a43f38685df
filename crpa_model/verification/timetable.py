"""The check of shared air: no link is served while one of its blockers sends."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from crpa_model.model.air import SharedAir, blockers
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.verification.finding import Finding

ROUNDING = 1e-12  # of the time, which adding up shares may lose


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
    """Each slot lies within the unit of time, apart from its node's others and from blockers."""
    yield Finding("air", 0.0, "")
    spans: dict[Hashable, Floats] = {}
    for node, slots in solution.schedule.items():
        timed = np.array([(s.start, s.share) for s in slots if s.links and s.share], float).reshape(
            -1, 2
        )
        if not np.isfinite(timed).all():
            yield Finding("air", np.inf, f"node {node!r} has a slot without a start")
        elif len(timed):
            starts, shares = timed[np.argsort(timed[:, 0])].T
            ends, spans[node] = starts + shares, np.column_stack([starts, starts + shares])
            text = f"a slot of node {node!r} lies outside the time from 0 to 1"
            yield Finding("time", max(-starts[0], ends.max() - 1), text)
            overlap = (ends[:-1] - starts[1:] - ROUNDING) / np.minimum(shares[:-1], shares[1:])
            yield Finding(
                "time", min(overlap.max(initial=0.0), 1), f"two slots of node {node!r} overlap"
            )
    by_link = blockers(air, problem.network)
    for node, slots in solution.schedule.items():
        for index, slot in enumerate(slots if node in spans else ()):
            culprits = {n: k for k in slot.links if 0 <= k < len(by_link) for n in by_link[k]}
            for culprit in culprits.keys() & spans.keys() if slot.share else ():
                start, (begins, ends) = slot.start or 0.0, spans[culprit].T
                overlaps = (
                    np.minimum(ends, start + slot.share) - np.maximum(begins, start) - ROUNDING
                )
                if overlaps.max() > 0:
                    text = f"slot {index} of node {node!r} serves link {culprits[culprit]}"
                    text += f" while node {culprit!r} sends"
                    yield Finding("air", overlaps.clip(0).sum() / slot.share, text)
