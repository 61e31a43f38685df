"""Any scheme's radios on shared air, with each group as one owner of time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.exact import BestSets
from crpa_model.link.medium.shared.listed import ListedRegions
from crpa_model.link.medium.shared.local.search import LocalSearch
from crpa_model.link.medium.shared.packing import Effort
from crpa_model.link.radio.senders import Regions, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.slot import Slot
from crpa_model.numerics.columns import Columns, sum_by

NODES = 2000  # of a MILP; one that needs more takes minutes, and its bound hardly moves
LEFT = 0.3  # with less than this share of its gap left, a MILP is not worth its time
KERNELS_SHARE = 0.05  # of the gap of an exact search, which the radios' own answers may take
FINEST = 1e-11  # the least relative gap that a radio is asked for


class SharedSenders(Senders):
    """A column's entries come radio by radio, each radio's as the `alone` senders gave them.

    Attributes:
        slack: By how much the last search's bound exceeds the best that it found.
        finished: Whether that is as little as was asked for, or a better set made that pointless.
    """

    def __init__(self, alone: Senders, blocking: Blocking) -> None:
        alone.share_air()
        super().__init__(alone.scheme, alone.radios, alone.threads)
        self.alone, self.blocking, self._search = alone, blocking, LocalSearch(blocking)
        self.owners, self.trusted = blocking.group_of[self.radio_of], alone.trusted
        self._solo, self._rates = alone.solo()
        self._modes = self._solo.select(self._rates > 0)
        self._fresh: list[Columns] = []
        self.slack, self.finished = 0.0, True

    def solo(self) -> tuple[Columns, Floats]:
        return replace(self._solo, owners=self.blocking.group_of[self._solo.owners]), self._rates

    def propose(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        columns, worth = self._proposed(prices, costs, rtol, atol)
        return columns, float(worth.sum())

    def respond(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        return self.search(prices, costs, Effort(rtol, NODES))

    def search(self, prices: Floats, costs: Floats, effort: Effort | None) -> tuple[Columns, float]:
        """Good columns and a proven bound. Without effort, it is as if nobody blocked."""
        if effort is None:
            return self._solo.take(np.zeros(0, np.int64)), self._answer(prices, costs, 1e-2, 0.0)[1]
        rtol = max(KERNELS_SHARE * effort.rtol / len(self.radios), FINEST)
        columns, lower = self._proposed(prices, costs, rtol, 0.0, thorough=True)
        if costs.any() and (gross := columns.worth(prices).max(initial=0.0)) > lower.sum():
            rtol = max(rtol * lower.sum() / gross, FINEST)  # a radio's is of its worth before costs
        left = min(effort.expected * (1 + effort.rtol) / (lower.sum() or 1.0) - 1, effort.rtol)
        pointless = left < LEFT * effort.rtol and effort.expected < lower.sum()
        effort = (
            effort._replace(nodes=0)
            if pointless
            else effort._replace(rtol=max(left, LEFT * effort.rtol))
        )

        def oracle(clear: Mask) -> tuple[Mask, Floats]:
            answer, bound = self._answer(prices * clear, costs, rtol, 0.0)
            worth = sum_by(answer.owners, self._worth(answer, prices, costs), len(self.radios))
            served = np.zeros(len(clear), bool)
            served[answer.links] = True
            return served, worth + max(bound - worth.sum(), 0.0)

        best = BestSets(self.blocking, (prices > 0) & (self._rates > 0), oracle, lower)
        self.finished = best.tighten(effort) or pointless
        self.slack = float(best.bounds.sum() - best.lower.sum())
        if best.lower.sum() > lower.sum():
            self._search.remember(best.sending)
        found = self._column(best.sending, prices, costs, rtol, 0.0)
        return Columns.join(columns, found), float(best.bounds.sum())

    def slots(self, columns: Columns) -> list[Sequence[Slot]]:
        return self.alone.slots(columns)

    def powers(self, rows: Ints, details: NDArray[Any]) -> Floats:
        return self.alone.powers(rows, details)

    def check_power_can_be_priced(self) -> None:
        self.alone.check_power_can_be_priced()

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        return ListedRegions(self.alone, self.blocking, rates, powers)

    def _proposed(
        self, prices: Floats, costs: Floats, rtol: float, atol: float, thorough: bool = False
    ) -> tuple[Columns, Floats]:
        """The columns of a local search, and the best worth among each group's."""
        modes = Columns.join(self._modes, *self._fresh, self._solo.select(self._rates > 0))
        worth, keys = self._worth(modes, prices, costs), modes.link_keys()
        order = np.lexsort((-worth, keys))
        order = order[np.diff(keys[order], prepend=-1) > 0]  # the best of each set of links
        order = order[np.lexsort((-worth[order], modes.owners[order]))]
        self._modes, self._fresh = modes.take(order), []
        # What a mode loses at its present power, it may gain at a lower one.
        worth = (
            np.maximum(worth[order], 1e-6 * self._modes.worth(prices))
            if costs.any()
            else worth[order]
        )
        sets = self._search.sets(self._modes.select(worth > 0), worth[worth > 0], thorough)
        columns = Columns.join(*(self._column(each, prices, costs, rtol, atol) for each in sets))
        best = np.zeros(len(self.blocking.groups))
        np.maximum.at(best, columns.owners, self._worth(columns, prices, costs))
        return columns, best

    def _column(
        self, sending: Mask, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> Columns:
        """For each group, what its `sending` radios make of the links that they leave clear."""
        answer = self._answer(prices * self.blocking.clear(sending), costs, rtol, atol)[0]
        groups = self.blocking.group_of[answer.owners]
        sizes = np.bincount(groups, answer.sizes)
        if len(sizes) > 1:
            answer = answer.take(np.argsort(groups, kind="stable"))
        owners = sizes.nonzero()[0]
        return Columns.of(
            owners, sizes[owners].astype(np.int64), answer.links, answer.amounts, answer.details
        )

    def _answer(
        self, prices: Floats, costs: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        columns, bound = self.alone.respond(prices, costs, rtol, atol / len(self.radios))
        self.caught |= self.alone.caught
        self._fresh.append(columns := columns.select(columns.worth(prices) > 0))
        return columns, bound

    def _worth(self, columns: Columns, prices: Floats, costs: Floats) -> Floats:
        if not costs.any():
            return columns.worth(prices)
        spent = replace(columns, amounts=self.powers(columns.links, columns.details))
        return columns.worth(prices) - spent.worth(costs[self.radio_of])
