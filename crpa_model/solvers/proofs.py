"""When to pay for an exact search under shared air.

A quick search gives a *hope*: the bound that its prices would prove if it had found the best slots.
A proof is due when the hope would end the solve. A cheaper one is made at ever longer intervals, so
that a solve which is cut short has a fair bound.
"""

import math
from typing import NamedTuple

from crpa_model.link.medium.shared.medium import NODES
from crpa_model.link.medium.shared.packing import Effort
from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError

RIPE = 0.6  # the share of the goal that a hope must reach, which leaves the rest to the search
FIRST_INTERVAL = 25  # rounds
GROWTH = 1.5  # of the wait after each proof that fell short
FAILURES, PROGRESS = 3, 0.8  # so many unfinished searches that do not cut the gap to this share


class Hope(NamedTuple):
    """A `bound` that would hold if nothing `earned` more at these prices and tolls.

    `factor` is the multiple of the prices at which it holds.
    """

    bound: float
    prices: Floats
    tolls: Floats
    earned: float
    factor: float


class Proofs:
    """The best `hope` since the last proof, and the rounds at which the next proofs may come."""

    def __init__(self) -> None:
        self.hope: Hope | None = None
        self._rounds, self._next, self._earliest, self._wait = 0, FIRST_INTERVAL, 0.0, 2.0
        self._failures, self._mark, self._tried = 0, math.inf, False

    def note(self, hope: Hope) -> None:
        """Take note of a round's quick answer."""
        if self._failures == FAILURES:
            raise SolverError("the exact search for the best set of slots cannot finish")
        self._rounds += 1
        if self.hope is None or hope.bound < self.hope.bound:
            self.hope = hope

    def due(self, gap: float, lag: float, goal: float, slope: float) -> Effort | None:
        """The effort to spend on the hope now, if any. `lag` is the gap that it would leave."""
        assert self.hope is not None
        weight = max(self.hope.earned * self.hope.factor / slope, 1e-3)
        if gap > goal and lag < RIPE * goal and self._rounds >= self._earliest:
            self._wait *= GROWTH
            self._earliest = self._rounds + self._wait
            # The first try has only the LP, which may well suffice, and shows if the hope is false.
            nodes, self._tried = NODES * self._tried, True
            return Effort(0.9 * (goal - lag) / weight, nodes, expected=self.hope.earned)
        if self._rounds >= self._next and lag < gap / 2:
            self._next = 2 * self._rounds
            return Effort(max(lag, goal) / 2 / weight, 0)
        return None

    def made(self, hope: Hope, gap: float, failed: bool) -> None:
        """After a search: the hope that is left, and whether its whole effort was not enough."""
        self.hope = hope
        if gap < PROGRESS * self._mark:
            self._failures, self._mark = 0, gap
        else:
            self._failures += failed
