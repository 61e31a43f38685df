"""Senders for any `Scheme`, whose `best_slots` is called for one radio at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio.scheme import (
    Scheme,
    check_defined,
    check_nothing_unclaimed,
    checked_slots,
    is_exact,
    takes,
)
from crpa_model.link.radio.senders import Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio, Slot, mean_power, mean_rates
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by

Question = tuple[int, Floats, float]  # a radio, its links' prices, and the price of its power
SHORT = 1e-3  # an answer this share below an earlier one, at the same prices, is not the best
ROUNDING = 1e-12  # in bit/s/Hz; a link whose price just pays for its power gets such rates


class OneByOne(Senders):
    """Solves each radio's subproblem by a call to the scheme's `best_slots`.

    Each entry of a column keeps, as its details, the column's slots and a part of their power.
    """

    _only_priced = False

    def share_air(self) -> None:
        """Prepare for radios that interfere: from now on, drop links of price zero from slots."""
        self._only_priced = True

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        questions = [
            (index, (np.arange(len(radio.channels)) == link) * float(channel.any()), 0.0)
            for index, radio in enumerate(self.radios)
            for link, channel in enumerate(radio.channels)
        ]
        return self._ask(questions)

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Maximise Σ price·rate − cost·power at each radio, by the scheme's `best_slots`.

        Returns a column of link rates for each radio with a positive price, and each radio's value.
        `rtol` and `atol` are unused.
        """
        each = np.split(prices, self.starts[1:-1])
        columns, worth = self._ask([(i, own, costs[i]) for i, own in enumerate(each) if own.any()])
        return columns, sum_by(columns.owners, worth, len(self.radios))

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        """Return for each column of link rates the `Slot` objects that were stored with it."""
        return list(columns.details["slots"][columns.starts[:-1]])

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        """Return the power spent on each of the links `rows` of some slots, stored in `details`."""
        return details["power"]

    def _frames(self, questions: list[Question]) -> list[Sequence[Slot]]:
        """Return the scheme's best slots for each (radio's index, link prices, price of power)."""
        frames: list[Sequence[Slot]] = []
        for index, prices, cost in questions:
            clock.check()
            top, radio = prices.max(), self.radios[index]
            frames.append(
                checked_slots(self.scheme, radio, prices / top, **_priced(cost / top))
                if top
                else ()
            )
        return frames

    def _ask(self, questions: list[Question]) -> tuple[Columns, Floats]:
        """Solve the subproblem for each (radio's index, link prices, price of power).

        Returns a column of mean link rates for each, and its value Σ price·rate − cost·power.
        """
        owners, sizes, links, amounts, powers, worth = [], [], [], [], [], []
        frames = np.empty(len(questions), object)
        for place, frame in enumerate(self._frames(questions)):
            index, prices, cost = questions[place]
            frames[place] = _without_free_links(frame, prices) if self._only_priced else frame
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


class Doubted(OneByOne):
    """Senders under a scheme whose `best_slots` may miss the best, as a heuristic's does.

    An earlier answer is given again where it is better. So their bound always covers the slots
    found so far, and a method ends. An answer that is clearly beaten by an earlier one sets
    `caught`.
    """

    trusted = False

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Set up the radios, each with an empty record of the slots that the scheme has given."""
        super().__init__(scheme, radios, threads)
        self._seen = [np.zeros((0, len(radio.channels) + 1)) for radio in radios]  # rates, power
        self._slots: list[list[Sequence[Slot]]] = [[] for _ in radios]

    def _frames(self, questions: list[Question]) -> list[Sequence[Slot]]:
        """Return the best known slots for each (radio's index, link prices, price of power).

        The scheme's new answer is stored if it beats all earlier ones at these prices. Otherwise
        the best earlier one is returned, and `caught` is set if that is clearly better.
        """
        frames = self._fresh(questions)
        for place, (index, prices, cost) in enumerate(questions):
            new = np.append(mean_rates(frames[place], len(prices)), -mean_power(frames[place]))
            worth, earlier = new @ (point := np.append(prices, cost)), self._seen[index] @ point
            if worth > (best := earlier.max(initial=-np.inf)) or not prices.any():
                self._seen[index] = np.vstack([self._seen[index], new])
                self._slots[index].append(frames[place])
            else:
                rates = self._seen[index][earlier.argmax(), :-1]
                self.caught |= best - worth > (SHORT * rates + ROUNDING) @ prices
                frames[place] = self._slots[index][int(earlier.argmax())]
        return frames

    def _fresh(self, questions: list[Question]) -> list[Sequence[Slot]]:
        """Return the scheme's slots for each (radio's index, link prices, price of power).

        Earlier answers, which may be better, are not looked at.
        """
        return super()._frames(questions)


class UserSenders(Doubted):
    """The senders of a user's scheme, whose methods are checked against each other first."""

    def __init__(self, scheme: Scheme, radios: Sequence[Radio], threads: int) -> None:
        """Set up the radios; raise an `InputError` for missing or inconsistent scheme methods."""
        super().__init__(scheme, radios, threads)
        check_defined(scheme)
        for radio in radios if is_exact(scheme) else ():
            clock.check()
            check_nothing_unclaimed(scheme, radio)

    def check_power_can_be_priced(self) -> None:
        """Raise an `InputError` if the user's `best_slots` has no parameter `power_price`."""
        if not takes(self.scheme.best_slots, "power_price"):
            raise InputError(
                f"scheme {scheme_name(self.scheme)} cannot answer a price on power, so the "
                "objective and the constraints may not use v.powers; to allow it, give its "
                "best_slots the parameter power_price"
            )


def _without_free_links(frame: Sequence[Slot], prices: Floats) -> Sequence[Slot]:
    """Return the slots in `frame`, less the links whose price or rate is zero.

    On shared air, a price of zero marks a link that conflicts with another sender. A slot with no
    link left is dropped.
    """
    slots = []
    for slot in frame:
        if kept := np.flatnonzero(prices[list(slot.links)] * slot.rates * slot.share).tolist():
            links, sent = [slot.links[k] for k in kept], [slot.covariances[k] for k in kept]
            bands = None if slot.bands is None else slot.bands[kept]
            slots.append(Slot(slot.share, links, sent, slot.rates[kept], bands))
    return slots


def _priced(power_price: float) -> dict[str, float]:
    """Return the keyword by which `best_slots` gets a price of power; none if the price is zero."""
    return {"power_price": power_price} if power_price else {}
