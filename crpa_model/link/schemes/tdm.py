"""Time division: one link at a time, water-filled, with the full power in every slot."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from crpa_model.link import formulas
from crpa_model.link.scheme import Scheme, once_per_radio
from crpa_model.link.water_filling import bits, covariance, eigenmodes, padded, water_fill
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.slot import Radio, Slot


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


class TimeDivision(Scheme):
    """Optimal shares of time."""

    name = "tdm"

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

    def best_slots(self, radio: Radio, prices: Floats) -> list[Slot]:
        count = len(radio.channels)
        return [modes_of(radio).slot(link, 1 / count) for link in range(count)]

    def region(self, radio: Radio, rates: cp.Expression) -> list[cp.Constraint]:
        limits = modes_of(radio).capacities / rates.size
        size = np.where(limits > 0, limits, 1.0)
        return [rates / size <= limits / size]
