"""The best slots of many radios within their limits, each chosen among its sets of links."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.link.radio.duality import stacked_root
from crpa_model.link.radio.limits.kernels import Kernel
from crpa_model.link.radio.limits.search import Problems, Search
from crpa_model.link.radio.scheme import once_per_radio
from crpa_model.link.radio.water_filling import padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.power_limits import UnitLimits
from crpa_model.model.slot import Radio
from crpa_model.numerics import clock

MOST_CALLS = 100  # of the kernel; the slot and the bound hold wherever a search stops
FAINTEST = 1e-40  # a price this far below a radio's highest is zero, lest its square underflow


class Choice(NamedTuple):
    """A `radio` may serve some of its `links`, at these `prices` and at a `cost` for all its power.

    Attributes:
        group: Of the choices in one group, numbered from 0, only the best is needed exactly.
        start: A guess at the multipliers, as in an earlier `Answer`.
    """

    radio: Radio
    links: Ints
    prices: Floats
    cost: float
    group: int
    start: Floats | None = None


class Answer(NamedTuple):
    """The best slot found for a choice, and a proven bound on its Σ price·rate − cost·power.

    Attributes:
        links: Those served, first encoded first.
        roots, bands, rates: For each, the (T, d, n) square root of its covariance in the limits'
            basis, its (T,) shares of the subcarriers, and its rate.
        multipliers: (J,) those that prove the bound, per unit of the highest price. The first is
            that of the total power, and includes the cost.
    """

    links: Ints
    roots: Complexes
    bands: Floats
    rates: Floats
    value: float
    bound: float
    multipliers: Floats


def limits_of(radio: Radio) -> UnitLimits:
    """Return a radio's limits tr(A·Σ) ≤ 1 on its covariance Σ, its total power among them."""
    return radio._limits or _total_alone(radio)


@once_per_radio
def _total_alone(radio: Radio) -> UnitLimits:
    """Return the limits of a radio that has only a total power."""
    return UnitLimits.of(radio.covariance_shape[-1], 1.0, None, ())


@once_per_radio
def channels_of(radio: Radio) -> Complexes:
    """Return a radio's channels, restricted to the directions in which its limits let it send.

    The axes are links, subcarriers, receive antennas and those directions.
    """
    return padded(radio.channels) @ limits_of(radio).basis


def whitener_of(radio: Radio, weights: Floats) -> Complexes:
    """Return W with Wᴴ·M·W = I, where M is the sum of a radio's limits by these `weights`.

    On the channels `channels_of(radio)` @ W, the limit tr(M·Σ) ≤ 1 is a total power.
    """
    limits = limits_of(radio)
    return np.linalg.inv(stacked_root(np.sqrt(weights @ limits.members)[:, None] * limits.rows))


def answers(kernel: Kernel, choices: Sequence[Choice], rtol: float, atol: float) -> list[Answer]:
    """Return each choice's best slot within its radio's limits, and a bound on what it can earn.

    A choice is a set of a radio's links with their prices, of which one must be positive. Choices
    in one group compete. The search of each ends once its bound is within `rtol` of Σ price·rate,
    plus `atol`, of its group's best value, or when the time is up.
    """
    alike = defaultdict(list)
    for index, choice in enumerate(choices):
        shape, size = channels_of(choice.radio).shape[1:], len(choice.links)
        # Under zero-forcing, a link that only fills up a stack would have to be avoided too.
        alike[shape, limits_of(choice.radio).sizes, size if kernel.nulls else size > 1].append(
            index
        )
    stacks = [_Stack(kernel, [choices[k] for k in own], rtol) for own in alike.values()]
    best, slack = np.zeros((2, 1 + max((choice.group for choice in choices), default=0)))
    going = stacks
    for _ in range(MOST_CALLS):
        for stack in going:
            stack.search.evaluate(stack.open)
            np.maximum.at(best, stack.groups, stack.tops * stack.search.values)
            np.maximum.at(slack, stack.groups, rtol * (stack.prices * stack.search.rates).sum(1))
        going = [stack for stack in going if stack.go_on(best + slack + atol)]
        if not going or not clock.left():
            break
    found = (
        zip(own, s.answers(), strict=True) for own, s in zip(alike.values(), stacks, strict=True)
    )
    by_index = dict(pair for pairs in found for pair in pairs)
    return [by_index[index] for index in range(len(choices))]


class _Stack:
    """Choices of one shape, with their `search` and the indices of those that are still `open`."""

    def __init__(self, kernel: Kernel, choices: Sequence[Choice], rtol: float) -> None:
        count, first = len(choices), choices[0].radio
        width, members = max(len(each.links) for each in choices), limits_of(first).members
        channels = np.zeros((count, width, *channels_of(first).shape[1:]), complex)
        links, prices = np.zeros((count, width), np.int64), np.zeros((count, width))
        start = np.zeros((count, len(members)))
        for place, choice in enumerate(choices):
            own = place, slice(len(choice.links))
            channels[own] = channels_of(choice.radio)[choice.links]
            links[own], prices[own] = choice.links, choice.prices
            start[place] = 0.0 if choice.start is None else choice.start
        order = np.arange(count)[:, None], np.argsort(-prices, axis=1, kind="stable")
        self._links, self.prices, self.tops = links[order], prices[order], prices.max(axis=1)
        self.groups, self.open = np.array([each.group for each in choices]), np.arange(count)
        weights = self.prices / self.tops[:, None]
        problems = Problems(
            channels[order],
            weights * (weights > FAINTEST),
            np.array([each.cost for each in choices]) / self.tops,
            np.array([limits_of(each.radio).rows for each in choices]),
            members,
        )
        self.search = Search(kernel, problems, start, rtol)

    def go_on(self, enough: Floats) -> bool:
        """Take one more step on the multipliers of each problem that is not solved yet.

        A problem is solved once its upper bound is at most its group's entry in `enough`. Returns
        whether any was not.
        """
        going = (self.tops * self.search.bounds > enough[self.groups])[self.open]
        if going.any():
            self.search.advance(self.open, going)
        self.open = self.open[going]
        return bool(going.any())

    def answers(self) -> list[Answer]:
        """Return each set of links' best slot, and a bound on its Σ price·rate − cost·power."""
        search, found = self.search, []
        values, bounds = self.tops * search.values, self.tops * search.bounds.clip(search.values)
        for k, served in enumerate(search.rates > 0):
            slot = (
                each[k][served] for each in (self._links, search.roots, search.bands, search.rates)
            )
            found.append(Answer._make([*slot, values[k], bounds[k], search.multipliers[k]]))
        return found
