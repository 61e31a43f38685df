"""Listing a radio's transmission modes, so that one of them bounds its use of any clear links.

The listing branches. A branch allows the radio some links, and is solved for their best use. That
is also the best use of any fewer links which include the ones served. So each served link is
blocked in turn, which gives the next branches.
"""

import heapq
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.model.checks import Floats
from crpa_model.numerics import clock

# From the rows that are clear to those that are then served, and a bound on each radio's worth.
Oracle = Callable[[Mask], tuple[Mask, Floats]]


class Mode(NamedTuple):
    """A way for a `radio` to earn `worth` on the links `rows`, while its `blockers` are silent.

    Without `rows`, it stands for a branch not solved yet, and `worth` is an upper bound.
    """

    radio: int
    blockers: frozenset[int]
    worth: float
    rows: tuple[int, ...] = ()


class _Branch(NamedTuple):
    """A radio may serve these `rows` while the blockers in `silent` are off the air.

    It earns at most −`minus_bound` by that, so a heap gives the most promising branch first.
    """

    minus_bound: float
    rows: tuple[int, ...]
    silent: frozenset[int]


class Listing:
    """The modes of all radios at one set of prices, found in order of falling worth."""

    def __init__(self, blocking: Blocking, useful: Mask, oracle: Oracle) -> None:
        """Queue for each radio one subproblem, on all of its links in the mask `useful`.

        `oracle` solves the radios' subproblems on given links, and `blocking` says who blocks each.
        """
        matrix, self._oracle, self._radios = blocking.matrix, oracle, len(blocking.group_of)
        blockers = np.split(matrix.indices, matrix.indptr[1:-1])
        self._blockers = [frozenset(own.tolist()) for own in blockers]
        self._found: list[list[Mode]] = [[] for _ in blocking.group_of]
        self._open: list[list[_Branch]] = []
        for start, end in zip(blocking.starts, blocking.starts[1:], strict=False):
            rows = tuple((start + np.flatnonzero(useful[start:end])).tolist())
            self._open.append([_Branch(-np.inf, rows, frozenset())] if rows else [])

    def solve_branches(self, radios: Iterable[int], count: int, negligible: float) -> None:
        """List more modes of these `radios`, by solving up to `count` branches of each.

        A mode is a set of links that one radio serves at once. A branch is the radio's weighted sum
        rate problem on a subset of its links. Its solution is stored as a mode, and opens new
        branches. One whose bound is `negligible` or less is left open. One round is run even if the
        time is up.
        """
        for _ in range(count):
            radios = [
                i for i in radios if self._open[i] and -self._open[i][0].minus_bound > negligible
            ]
            if not radios:
                return
            branches = [heapq.heappop(self._open[i]) for i in radios]
            clear = np.zeros(len(self._blockers), bool)
            clear[[row for branch in branches for row in branch.rows]] = True
            with clock.overtime():
                served, bounds = self._oracle(clear)
            for radio, branch in zip(radios, branches, strict=True):
                worth = min(float(bounds[radio]), -branch.minus_bound)
                self._split(radio, branch, [row for row in branch.rows if served[row]], worth)
            if not clock.left():
                return

    def modes(self, radios: Iterable[int]) -> list[Mode]:
        """Return the vertices of the independent-set problem for these radios: their modes.

        A mode is a set of links that one radio serves at once. Each comes with its Σ price·rate,
        and the other radios and links that must be silent meanwhile. A branch of the listing that
        is not solved yet appears as one mode with an upper bound for its value. A mode is left out
        if another of the same radio earns as much, and needs fewer of the same others silent.
        """
        modes = []
        for radio in radios:
            unsolved = (Mode(radio, b.silent, -b.minus_bound) for b in self._open[radio])
            own = [*self._found[radio], *unsolved]
            kept: list[Mode] = []
            for mode in sorted(own, key=lambda mode: (-mode.worth, len(mode.blockers))):
                if mode.worth > 0 and not any(other.blockers <= mode.blockers for other in kept):
                    kept.append(mode)
            modes += kept
        return modes

    def _split(self, radio: int, branch: _Branch, served: list[int], worth: float) -> None:
        """Store a radio's best use of a subset of its links, and queue smaller subsets to solve.

        `branch` is the subset just solved, in which the radio earns `worth` on the links `served`.
        Each new subset is what remains if a radio or link that conflicts with a served link is on
        the air. If two served links conflict, nothing is stored, and each is left out in turn.
        """
        silent, needed = branch.silent, frozenset[int]().union(*(self._blockers[k] for k in served))
        if clashing := [row for row in served if self._radios + row in needed]:
            rival = next(k for k in clashing if self._radios + k in self._blockers[clashing[0]])
            for dropped in (clashing[0], rival):
                rows = tuple(each for each in branch.rows if each != dropped)
                heapq.heappush(self._open[radio], _Branch(-worth, rows, silent))
            return
        for row in served:  # this one is blocked, and those before it are clear
            if culprits := self._blockers[row] - silent:
                rows = tuple(each for each in branch.rows if not culprits <= self._blockers[each])
                if rows:
                    heapq.heappush(self._open[radio], _Branch(-worth, rows, silent))
                silent |= culprits
        self._found[radio].append(Mode(radio, needed, worth, tuple(served)))
