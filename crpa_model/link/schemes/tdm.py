"""Time division: one link at a time, water-filled, with the full power in every slot."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from crpa_model.link import formulas
from crpa_model.link.scheme import Scheme, once_per_radio
from crpa_model.link.senders import Senders
from crpa_model.link.water_filling import bits, covariance, eigenmodes, padded, water_fill
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns


class Modes(NamedTuple):
    """Each link's eigenmodes, and its best use of the whole node."""

    gains: Floats
    directions: Complexes
    powers: Floats
    capacities: Floats

    def slot(self, link: int, share: float = 1.0) -> Slot:
        """The link alone."""
        best = covariance(self.directions[link], self.powers[link])
        return Slot(share, [link], [best], self.capacities[link : link + 1])


@once_per_radio
def modes_of(radio: Radio) -> Modes:
    """The radio's links, each on its own."""
    gains, _, directions = eigenmodes(padded(radio.channels))
    powers = water_fill(gains)
    return Modes(gains, directions, powers, bits(gains, powers))


class TimeDivisionSenders(Senders):
    """Each radio gives its time to the link that is worth most."""

    modelled_by_matrices = False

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


class EqualSlotSenders(TimeDivisionSenders):
    """With fixed slots, links do not compete: each is the owner of its own share of time."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        super().__init__(scheme, radios, threads)
        self.shares = 1 / np.diff(self.starts)[self.radio_of]
        self.owners = np.arange(len(self.radio_of))


class TimeDivision(Scheme):
    """Optimal shares of time."""

    name = "tdm"
    _senders = TimeDivisionSenders

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        modes = modes_of(radio)
        return [modes.slot(int(np.argmax(prices * modes.capacities)))]

    def slot_rates(self, radio: Radio, slot: Slot) -> Floats:
        if len(slot.links) > 1:
            raise ValueError("time division serves one link at a time")
        return formulas.linear_rates(*formulas.arrays_of(radio, slot))

    def region(self, radio: Radio, rates: cp.Expression) -> list[cp.Constraint]:
        shares = cp.Variable(rates.size, nonneg=True)
        capacities = modes_of(radio).capacities
        size = np.where(capacities > 0, capacities, 1.0)
        return [cp.sum(shares) <= 1, rates / size <= cp.multiply(capacities / size, shares)]


class EqualSlots(TimeDivision):
    """Each of a node's K radio links owns 1/K of its time, whether it has traffic or not."""

    name = "tdm-equal"
    _senders = EqualSlotSenders

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        count = len(radio.channels)
        return [modes_of(radio).slot(link, 1 / count) for link in range(count)]

    def region(self, radio: Radio, rates: cp.Expression) -> list[cp.Constraint]:
        limits = modes_of(radio).capacities / rates.size
        size = np.where(limits > 0, limits, 1.0)
        return [rates / size <= limits / size]
