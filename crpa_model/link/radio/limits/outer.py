"""The dirty paper region within limits in CVXPY, as an intersection of dual-MAC regions.

For any weights λ on the limits, the region lies within the dual MAC's whose noise is Σ λⱼ·Aⱼ, and
it is the intersection of them all, which takes infinitely many constraints. So the model has some
of those regions, and `tighten` adds one wherever the rates lie outside. The kernel proposes λ
and the slots. The bound comes from the conic solver's duals alone.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from crpa_model.link.radio.limits.choices import Answer, channels_of, whitener_of
from crpa_model.link.radio.schemes.dpc.dual_mac import DualMacRegion
from crpa_model.link.radio.schemes.dpc.regions import VIOLATED
from crpa_model.link.radio.senders import EXACT, Mode, Regions, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Radio
from crpa_model.numerics.columns import Columns

SAME = 1e-4  # weights whose ratios are this near to 1 give one region, to the square of that
ROUGH = 0.05  # the share of a violation by which a slot for the schedule may miss the best
FLOOR = 1e-7  # the least weight of the total power, which keeps the channels within range

# As `LimitedSenders.best_answers`.
Oracle = Callable[[Floats, Floats, float, float], list[tuple[int, Answer]]]


class _Outer:
    """One dual-MAC region that holds a mode's rates, for these `weights` on the radio's limits."""

    def __init__(self, radio: Radio, links: Ints, mode: Mode, weights: Floats) -> None:
        self.weights, self._budget, power = weights, [], None
        if mode.power is not None:
            power, time = cp.Variable(nonneg=True), 1.0 if mode.time is None else mode.time
            self._budget.append(power <= weights[0] * mode.power + (1 - weights[0]) * time)
        channels = channels_of(radio)[links] @ whitener_of(radio, weights)
        self.region = DualMacRegion(channels, mode.rates, power, mode.time)

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The CVXPY constraints of this radio's dual-MAC regions so far."""
        return [*self.region.constraints, *self._budget]

    def certificate(self) -> tuple[Floats, float, float]:
        """Return link prices, a price of power, and a bound on Σ price·rate − cost·power there."""
        price = sum(max(float(each.dual_value), 0.0) for each in self._budget)
        prices, bound = self.region.certificate(0 * self.region.capacities, price)
        return prices, price * self.weights[0], bound + price * (1 - self.weights[0])


class OuterRegions(Regions):
    """Some dual-MAC regions for each of the `modes`. `solo` has each row's rate on its own."""

    def __init__(
        self, senders: Senders, modes: Sequence[Mode], oracle: Oracle, solo: Floats
    ) -> None:
        super().__init__(senders, [])
        self._modes = {mode.radio: mode for mode in modes if solo[mode.rows].any()}
        self._outer: dict[int, list[_Outer]] = {radio: [] for radio in self._modes}
        for mode in self._modes.values():
            self._served[mode.rows] = True
        self._oracle, self._solo = oracle, solo
        # The prices of power in the last bound, and in the last slots.
        self._costs: list[Floats] = [np.zeros(len(senders.radios))] * 2
        self._given: list[Columns] = []
        even = np.divide(self._served, solo, out=np.zeros(len(solo)), where=solo > 0)
        for radio, answer in oracle(even, self._costs[0], 1e-4, 0.0):
            self._include(radio, answer.multipliers, [])

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The CVXPY constraints of all regions so far."""
        return [c for own in self._outer.values() for each in own for c in each.constraints]

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, Floats]:
        """Return link prices near `prices`, and each radio's upper bound on its subproblem there.

        That is the sum of its regions' bounds, each at its own part of the last solve's duals.
        """
        proven, worth, self._costs[0] = prices / slope, np.zeros(len(costs)), costs
        for radio, mode in self._modes.items():
            parts = [each.certificate() for each in self._outer[radio]]
            own, cost, bound = (sum(each) for each in zip(*parts, strict=True))
            if cost > costs[radio] / slope > 0:
                # A solver's rounding must not be charged for all of the power, if little is used.
                lowered = costs[radio] / slope / cost
                if (1 - lowered) * own @ mode.rates.value < cost - costs[radio] / slope:
                    own, cost, bound = lowered * own, lowered * cost, lowered * bound
            lacking = (proven[mode.rows] - own).clip(0) * (not costs[radio])
            proven[mode.rows] = own + lacking
            worth[radio] = bound + max(cost - costs[radio] / slope, 0.0)
            worth[radio] += lacking @ self._solo[mode.rows]
        return slope * proven, slope * worth

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Return each radio's slot of most Σ price·rate − cost·power within its limits.

        An earlier slot is given again if it is nearly as good, measured by how far the last solve's
        rates lie outside the region. A schedule for such rates need not be exact.
        """
        prices, self._costs[1], senders = prices * self._served, costs.copy(), self._senders
        fresh = super().best_slots(prices, costs)
        known = Columns.join(fresh, *self._given)
        spent = replace(known, amounts=senders.powers(known.links, known.details))
        gross, chosen = known.worth(prices), np.arange(len(fresh))
        worth = gross - spent.worth(costs[senders.radio_of])
        # On shared air, a link without a price may be blocked.
        usable = replace(known, amounts=1 + 0 * known.amounts).worth(1.0 * (prices == 0)) == 0
        for new, radio in enumerate(fresh.owners.tolist()):
            _, rows, rates, power, time = self._modes[radio]
            earned = prices[rows] @ np.asarray(rates.value) - costs[radio] * _value(power)
            outside = (earned / max(_value(time), 1e-300) - worth[new]) / gross[new]
            enough = worth[new] - np.clip(ROUGH * outside, VIOLATED, ROUGH) * gross[new]
            good = np.flatnonzero(usable & (known.owners == radio) & (worth >= enough))[1:]
            chosen[new] = good[worth[good].argmax()] if len(good) else new
        self._given.append(fresh.select(chosen < len(fresh)))
        return known.take(chosen)

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add regions that the link `rates` violate, and return whether any constraint was new.

        `orders` has the prices of the last solve, and those of the last schedule. A radio's rates
        are outside its region if they earn more at either than the radio can.
        """
        grew = False
        for prices, costs in zip(orders, self._costs, strict=True):
            prices = prices * self._served * (rates > 0)
            for radio, answer in self._oracle(prices, costs, EXACT, 0.0):
                _, rows, _, power, time = self._modes[radio]
                earned, paid = prices[rows] @ rates[rows], costs[radio] * _value(power)
                if earned - paid - _value(time) * answer.bound > VIOLATED * earned:
                    order = np.argsort(-prices[rows], kind="stable").tolist()
                    order = order[: np.count_nonzero(prices[rows] * self._solo[rows])]
                    sets = [order[: last + 1] for last in range(len(order))]
                    grew |= self._include(radio, answer.multipliers, sets)
        return grew

    def missing(self) -> int:
        """Count the rate-region inequalities that the first CVXPY model omits.

        There is one for each subset of a node's links. They are added when violated, or all at once
        by `complete`.
        """
        return sum(2 ** len(self._audible(radio)) - 2 for radio in self._modes)

    def complete(self) -> None:
        """Give each radio's first region the constraint of every subset of its links."""
        for radio, (first, *_) in self._outer.items():
            links = self._audible(radio)
            for size in range(1, len(links)):
                for subset in itertools.combinations(links, size):
                    first.region.include(list(subset))

    def _audible(self, radio: int) -> list[int]:
        """Return the indices, among a radio's links in this model, of those with any channel."""
        return np.flatnonzero(self._solo[self._modes[radio].rows]).tolist()

    def _include(self, radio: int, multipliers: Floats, sets: list[list[int]]) -> bool:
        """Add sum-rate constraints on these `sets` of a radio's links; return whether any is new.

        They are those of the dual MAC in which the radio's limits are added up by these
        `multipliers`.
        """
        weights = multipliers / multipliers.sum()
        weights[0] = max(weights[0], FLOOR)
        weights /= weights.sum()
        known, mode = self._outer[radio], self._modes[radio]
        same = [each for each in known if np.allclose(each.weights, weights, SAME, SAME**2)]
        if not same:
            links = mode.rows - self._senders.starts[radio]
            known.append(_Outer(self._senders.radios[radio], links, mode, weights))
        added = [(same or known)[-1].region.include(links) for links in sets]
        return any(added) or not same


def _value(share: cp.Expression | None) -> float:
    """Return a share of the power or of the time in the last solve; None stands for all of it."""
    return 1.0 if share is None else max(float(np.asarray(share.value)), 0.0)
