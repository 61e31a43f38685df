"""What the solvers ask of a scheme: all its radios at once, with slots as columns.

Here links are numbered radio by radio (*rows*), and rates are in bit/s/Hz.
"""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.scheme import Scheme, checked_region
from crpa_model.link.radio.water_filling import padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns

EXACT = 1e-9  # a relative accuracy beyond that of the conic solver


class Senders(ABC):
    """Radios under one scheme. An *owner* is what has one unit of time: as a rule, a radio.

    Attributes:
        starts: Each radio's first row, and the number of rows.
        owners: Each row's owner.
        trusted: Whether its answers are known to be the best. If not, a fault is blamed on them.
        caught: Whether one of them has been seen not to be.
        modelled_by_matrices: Whether the reference's model grows with the number of antennas.
        one_at_a_time: Whether a radio gives its time to its links one by one, as it likes.
    """

    trusted, caught = True, False
    modelled_by_matrices, one_at_a_time = True, False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        self.scheme, self.radios, self.threads = scheme, radios, threads
        degrees = np.array([len(radio.channels) for radio in radios], np.int64)
        self.starts = np.concatenate([[0], degrees.cumsum()])
        self.radio_of = self.owners = np.arange(len(radios)).repeat(degrees)

    @abstractmethod
    def solo(self) -> tuple[Columns, Floats]:
        """For each row, the column that gives it the most, and that rate."""

    @abstractmethod
    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        """Each owner's best column, and a bound on the total worth of any.

        `costs` is each radio's price for its whole power. An owner may fall short of its best by
        `rtol` of it, plus `atol`.
        """

    def propose(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        """As `respond`; but where a bound is dear, with the worth of the best columns instead."""
        return self.respond(prices, costs, rtol, atol)

    @abstractmethod
    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Each column as its radio's slots, with links counted within the radio."""

    @abstractmethod
    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """The mean power that each of some columns' entries spends."""

    def check_power_can_be_priced(self) -> None:
        """Refuse declarations on power, if the scheme cannot answer a price on it."""
        return

    def share_air(self) -> None:
        """From now on serve no link without a price, or else refuse to share the air."""
        return

    def each_alone(self, prices: Floats, costs: Floats) -> tuple[Columns, Floats]:
        """Each row's best column and its worth, if the scheme serves `one_at_a_time`."""
        raise NotImplementedError

    def within_shares(
        self, rates: list[cp.Expression], shares: cp.Expression, powers: list[Any]
    ) -> list[cp.Constraint]:
        """Such a scheme's model, if each row has this share of the time."""
        raise NotImplementedError

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> "Regions":
        """The reference's model of each radio's `rates`, at a mean power, or at None for any."""
        return Regions(self, rates, powers)

    def slots_at(self, prices: Floats, power_price: float) -> list[Slot]:
        """The best slots of a single radio, as `Scheme.best_slots` gives them."""
        columns, _ = self.respond(prices, np.array([power_price]), EXACT, 0.0)
        return [slot for slots in self.slots(columns) for slot in slots]

    def row_ranges(self) -> list[Ints]:
        """Each radio's rows."""
        return [np.arange(*ends) for ends in itertools.pairwise(self.starts)]

    def by_shape(self, radios: Sequence[Radio] = ()) -> Iterator[tuple[Ints, Ints, Complexes]]:
        """The radios of each padded shape: their indices, their rows and their channels.

        Other `radios` with the same links may stand for the senders' own.
        """
        groups, radios = defaultdict(list), radios or self.radios
        for index, radio in enumerate(radios):
            height = max(channel.shape[-2] for channel in radio.channels)
            groups[height, radio.covariance_shape].append(index)
        for members in groups.values():
            rows = np.flatnonzero(np.isin(self.radio_of, members))
            channels = [channel for index in members for channel in radios[index].channels]
            yield np.array(members), rows, padded(channels)


class Regions:
    """The radios' rate regions in CVXPY, as their scheme states them. Prices are by row."""

    def __init__(self, senders: Senders, rates: list[cp.Expression], powers: list[Any]) -> None:
        self._senders = senders
        self._stated = [
            constraint
            for radio, own, power in zip(senders.radios, rates, powers, strict=True)
            if any(channel.any() for channel in radio.channels)
            for constraint in checked_region(senders.scheme, radio, own, power)
        ]

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The regions, or an outer bound on them that `tighten` improves."""
        return self._stated

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, float]:
        """After a solve in units of `slope`: prices near these, and the most they can earn."""
        return prices, self._senders.respond(prices, costs, EXACT, 0.0)[1]

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Each owner's best column among those that the last solve allows."""
        return self._senders.respond(prices, costs, EXACT, 0.0)[0]

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add constraints that the `rates` violate, and say whether there were any."""
        return False
