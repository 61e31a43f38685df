"""Any scheme, asked one radio at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.scheme import Scheme, check_nothing_unclaimed, checked_slots, takes
from crpa_model.link.senders import Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio, Slot, mean_power, mean_rates
from crpa_model.numerics.columns import Columns


class OneByOne(Senders):
    """Every entry of a column keeps the column's slots, and a part of their power."""

    def solo(self) -> tuple[Columns, Floats]:
        questions = [
            (index, (np.arange(len(radio.channels)) == link) * float(channel.any()), 0.0)
            for index, radio in enumerate(self.radios)
            for link, channel in enumerate(radio.channels)
        ]
        return self._ask(questions)

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        each = np.split(prices, self.starts[1:-1])
        columns, worth = self._ask([(i, own, costs[i]) for i, own in enumerate(each) if own.any()])
        return columns, float(worth.sum())

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        return list(columns.details["slots"][columns.starts[:-1]])

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        return details["power"]

    def _ask(self, questions: list[tuple[int, Floats, float]]) -> tuple[Columns, Floats]:
        owners, sizes, links, amounts, powers, worth = [], [], [], [], [], []
        frames = np.empty(len(questions), object)
        for place, (index, prices, cost) in enumerate(questions):
            radio, top = self.radios[index], prices.max()
            priced = {"power_price": cost / top} if cost else {}
            frames[place] = checked_slots(self.scheme, radio, prices / top, **priced) if top else ()
            rates = mean_rates(frames[place], len(prices))
            served, power = np.flatnonzero(rates), mean_power(frames[place])
            owners.append(index)
            sizes.append(len(served))
            links += (served + self.starts[index]).tolist()
            amounts += rates[served].tolist()
            powers += [power / max(len(served), 1)] * len(served)
            worth.append(max(prices @ rates - cost * power, 0.0))
        own, size, link = (np.array(each, np.int64) for each in (owners, sizes, links))
        details = np.zeros(len(link), [("slots", object), ("power", float)])
        details["slots"], details["power"] = frames.repeat(size), powers
        return Columns.of(own, size, link, np.array(amounts), details), np.array(worth)


class UserSenders(OneByOne):
    """A user's scheme, which is tried before it is relied on."""

    built_in = False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        super().__init__(scheme, radios, threads)
        for radio in radios:
            check_nothing_unclaimed(scheme, radio)

    def check_power_can_be_priced(self) -> None:
        if not takes(self.scheme.best_slots, "power_price"):
            raise InputError(
                f"scheme {scheme_name(self.scheme)} cannot answer a price on power, so the "
                "objective and the constraints may not use v.powers; to allow it, give its "
                "best_slots the parameter power_price"
            )
