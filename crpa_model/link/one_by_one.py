"""Any scheme, asked one radio at a time."""

from collections.abc import Sequence

import numpy as np

from crpa_model.link.scheme import Scheme, check_nothing_unclaimed, checked_slots, mean_rates
from crpa_model.link.senders import Senders
from crpa_model.model.checks import Floats
from crpa_model.model.slot import Radio, Slot
from crpa_model.numerics.columns import Columns


class OneByOne(Senders):
    """Every entry of a column keeps the column's slots as its details."""

    def solo(self) -> tuple[Columns, Floats]:
        questions = [
            (index, (np.arange(len(radio.channels)) == link) * float(channel.any()))
            for index, radio in enumerate(self.radios)
            for link, channel in enumerate(radio.channels)
        ]
        return self._ask(questions)

    def respond(self, prices: Floats, rtol: float, atol: float) -> tuple[Columns, float]:
        each = np.split(prices, self.starts[1:-1])
        columns, worth = self._ask([(index, own) for index, own in enumerate(each) if own.any()])
        return columns, float(worth.sum())

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        return list(columns.details[columns.starts[:-1]])

    def _ask(self, questions: list[tuple[int, Floats]]) -> tuple[Columns, Floats]:
        owners, sizes, links, amounts, worth = [], [], [], [], []
        frames = np.empty(len(questions), object)
        for place, (index, prices) in enumerate(questions):
            radio, top = self.radios[index], prices.max()
            frames[place] = checked_slots(self.scheme, radio, prices / top) if top else ()
            rates = mean_rates(frames[place], len(prices))
            served = np.flatnonzero(rates)
            owners.append(index)
            sizes.append(len(served))
            links += (served + self.starts[index]).tolist()
            amounts += rates[served].tolist()
            worth.append(prices @ rates)
        own, size, link = (np.array(each, np.int64) for each in (owners, sizes, links))
        columns = Columns.of(own, size, link, np.array(amounts), frames.repeat(size))
        return columns, np.array(worth)


class UserSenders(OneByOne):
    """A user's scheme, which is tried before it is relied on."""

    built_in = False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        super().__init__(scheme, radios, threads)
        for radio in radios:
            check_nothing_unclaimed(scheme, radio)
