"""Time division, whose only columns are the links on their own."""

from collections.abc import Sequence

import numpy as np

from crpa_model.link.answers.base import Answers
from crpa_model.link.scheme import Scheme
from crpa_model.link.water_filling import bits, covariance, eigenmodes, water_fill
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns


class TimeDivisionAnswers(Answers):
    """Each radio gives its time to the link that is worth most."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        super().__init__(scheme, radios, threads)
        self.capacities = np.zeros(self.starts[-1])
        self.shares = np.ones(self.starts[-1])
        self._modes: dict[int, tuple[Complexes, Floats]] = {}
        for _, rows, channels in self.by_shape():
            gains, _, directions = eigenmodes(channels)
            powers = water_fill(gains)
            self.capacities[rows] = bits(gains, powers)
            self._modes.update(
                zip(rows.tolist(), zip(directions, powers, strict=True), strict=True)
            )

    def solo(self) -> tuple[Columns, Floats]:
        rates, rows = self.capacities * self.shares, np.arange(len(self.owners))
        return Columns.of(self.owners, np.ones_like(rows), rows, rates), rates

    def respond(self, prices: Floats, rtol: float, atol: float) -> tuple[Columns, float]:
        rates = self.capacities * self.shares
        worth = prices * rates
        order = np.lexsort((worth, self.owners))
        best = order[np.append(self.owners[1:] != self.owners[:-1], True)]
        columns = Columns.of(self.owners[best], np.ones_like(best), best, rates[best])
        return columns, float(worth[best].sum())

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        return [[self._slot(row)] for row in columns.links.tolist()]

    def _slot(self, row: int) -> Slot:
        link, best = row - self.starts[self.radio_of[row]], covariance(*self._modes[row])
        return Slot(self.shares[row], [link], [best], self.capacities[row : row + 1])


class EqualSlotAnswers(TimeDivisionAnswers):
    """With fixed slots, links do not compete: each is the owner of its own share of time."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        super().__init__(scheme, radios, threads)
        self.shares = 1 / np.diff(self.starts)[self.radio_of]
        self.owners = np.arange(len(self.radio_of))
