"""What the link layer asks of a set of radios."""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from crpa_model.link.scheme import Scheme
from crpa_model.link.water_filling import padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns


class Answers(ABC):
    """Radios under one scheme. An *owner* is what has one unit of time: as a rule, a radio.

    Attributes:
        starts: Each radio's first row, and the number of rows.
        owners: Each row's owner.
    """

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        self.scheme, self.radios, self.threads = scheme, radios, threads
        degrees = np.array([len(radio.channels) for radio in radios], np.int64)
        self.starts = np.concatenate([[0], degrees.cumsum()])
        self.radio_of = self.owners = np.arange(len(radios)).repeat(degrees)

    @abstractmethod
    def solo(self) -> tuple[Columns, Floats]:
        """For each row, the column that gives it the most, and that rate."""

    @abstractmethod
    def respond(self, prices: Floats, rtol: float, atol: float) -> tuple[Columns, float]:
        """Each owner's best column, and a bound on the total worth of any.

        An owner may fall short of its best by `rtol` of it, plus `atol`.
        """

    @abstractmethod
    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Each column as its radio's slots, with links counted within the radio."""

    def row_ranges(self) -> list[Ints]:
        """Each radio's rows."""
        return [np.arange(*ends) for ends in itertools.pairwise(self.starts)]

    def by_shape(self) -> Iterator[tuple[Ints, Ints, Complexes]]:
        """The radios of each padded shape: their indices, their rows and their channels."""
        groups = defaultdict(list)
        for index, radio in enumerate(self.radios):
            groups[max(map(len, radio.channels)), radio.channels[0].shape[1]].append(index)
        for members in groups.values():
            rows = np.flatnonzero(np.isin(self.radio_of, members))
            channels = [channel for index in members for channel in self.radios[index].channels]
            yield np.array(members), rows, padded(channels)
