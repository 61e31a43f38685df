"""Listing a sender's modes, so that every set of clear links is bounded by one of them.

The sender is asked for its best use of some links. That is also its best use of any fewer links
that include the ones served. So each served link is blocked in turn, and the question is put again.
"""

import heapq
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.model.checks import Floats

# For the rows that are clear: those that are then served, and a bound on each radio's worth.
Oracle = Callable[[Mask], tuple[Mask, Floats]]


class Mode(NamedTuple):
    """While its `blockers` are silent, a `radio` earns at most `worth`. Unless it is `settled`,
    that is only the bound of a question that has not been put.
    """

    radio: int
    blockers: frozenset[int]
    worth: float
    settled: bool


class _Question(NamedTuple):
    """The best use of the `rows`, while the radios in `silent` are."""

    minus_worth: float
    rows: tuple[int, ...]
    silent: frozenset[int]


class Listing:
    """The modes of all radios at one set of prices, the most valuable first."""

    def __init__(self, blocking: Blocking, useful: Mask, oracle: Oracle) -> None:
        self._blocking, self._oracle = blocking, oracle
        self._blockers = list(map(frozenset, blocking.by_row))
        self._found: list[dict[frozenset[int], float]] = [{} for _ in blocking.group_of]
        self._open: list[list[_Question]] = []
        for start, end in zip(blocking.starts, blocking.starts[1:], strict=False):
            rows = tuple((start + np.flatnonzero(useful[start:end])).tolist())
            self._open.append([_Question(-np.inf, rows, frozenset())] if rows else [])

    def ask(self, radios: Iterable[int], rounds: int, trifle: float) -> None:
        """Put up to so many questions to each radio, but none that is worth a `trifle` or less."""
        for _ in range(rounds):
            radios = [i for i in radios if self._open[i] and -self._open[i][0].minus_worth > trifle]
            if not radios:
                return
            asked, clear = (
                [heapq.heappop(self._open[i]) for i in radios],
                np.zeros(len(self._blockers), bool),
            )
            clear[[row for question in asked for row in question.rows]] = True
            served, bounds = self._oracle(clear)
            for radio, question in zip(radios, asked, strict=True):
                worth = min(float(bounds[radio]), -question.minus_worth)
                self._branch(radio, question, [row for row in question.rows if served[row]], worth)

    def modes(self, radios: Iterable[int]) -> list[Mode]:
        """These radios' modes, but for any that needs more silence than a better one."""
        modes = []
        for radio in radios:
            own = [
                Mode(radio, blockers, worth, True) for blockers, worth in self._found[radio].items()
            ]
            own += [Mode(radio, q.silent, -q.minus_worth, False) for q in self._open[radio]]
            kept: list[Mode] = []
            for mode in sorted(own, key=lambda mode: (-mode.worth, len(mode.blockers))):
                if mode.worth > 0 and not any(other.blockers <= mode.blockers for other in kept):
                    kept.append(mode)
            modes += kept
        return modes

    def _branch(self, radio: int, question: _Question, served: list[int], worth: float) -> None:
        silent = question.silent
        for row in served:  # this one is blocked, and those before it are clear
            if culprits := self._blockers[row] - silent:
                rows = tuple(each for each in question.rows if not culprits <= self._blockers[each])
                if rows:
                    heapq.heappush(self._open[radio], _Question(-worth, rows, silent))
                silent |= culprits
        needed = frozenset[int]().union(*(self._blockers[row] for row in served))
        self._found[radio][needed] = max(worth, self._found[radio].get(needed, 0.0))
