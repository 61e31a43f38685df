"""The medium for any scheme's radios on shared air."""

import functools
import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from crpa_model.link.medium.base import Accuracy, Effort, Medium, Offer
from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.exact import BestSets
from crpa_model.link.medium.shared.listed import ListedRegions, Listing, listing_of
from crpa_model.link.medium.shared.local.search import LocalSearch
from crpa_model.link.medium.shared.timetable import in_sequence, joined
from crpa_model.link.radio.senders import FINEST, Regions, Senders
from crpa_model.model.checks import Floats
from crpa_model.model.slot import Slot
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns, sum_by

NODES = 2000  # of branch and bound; a search that needs more takes minutes, and gains little
RADIOS_SHARE = 0.05  # of an exact search's allowed error, which the radios' own answers may take


class SharedMedium(Medium):
    """Each group of radios is one owner. A column lists its radios' entries, radio by radio.

    A local search over the modes met so far finds good columns quickly. A bound takes the exact
    search, which lists the modes anew.
    """

    def __init__(self, senders: Senders, blocking: Blocking) -> None:
        """Set up the link-layer subproblem for radios that interfere as `blocking` says."""
        senders.share_air()
        self.senders, self.owners = senders, blocking.group_of[senders.radio_of]
        self._blocking, self._local = blocking, LocalSearch(blocking)
        self._solo, self._rates = senders.solo()
        self._modes = [self._solo.select(self._rates > 0)]  # radios' columns, met so far
        self._unsent: list[Columns] = []  # the exact search's columns, for the next answer too
        self._last: tuple[Floats, float, BestSets] | None = None  # prices, accuracy and search

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        return replace(self._solo, owners=self.owners), self._rates

    def answer(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Choose who sends at once, and what, to maximise Σ price·rate − Σ power_price·power.

        Returns the best slots found, their value, and an upper bound on the maximum. At the effort
        `HEURISTIC`, only a local search runs, and the bound is infinite.
        """
        if accuracy.effort is Effort.HEURISTIC:
            atol = accuracy.atol / len(self.senders.radios)
            found = self._good_columns(prices, power_prices, accuracy.rtol, atol, thorough=False)
            columns, self._unsent = Columns.join(found, *self._unsent), []
            columns, best = self._ranked(columns, prices, power_prices)
            return Offer(columns, float(best.sum()), math.inf)
        if accuracy.atol == math.inf:  # any bound will do: take that of radios which nobody blocks
            bound = self._ask_radios(prices, power_prices, 1e-2, 0.0)[1]
            return Offer(self._solo.take(np.zeros(0, np.int64)), 0.0, bound)
        return self._with_bound(prices, power_prices, accuracy)

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        """Return CVXPY constraints on each radio's link `rates` and mean power, under interference.

        They share the time among all maximal sets of links that can send at once.
        """
        return ListedRegions(self.senders, self._listing, self._rates, rates, powers)

    def model_size(self) -> int:
        """Return the size of the rate regions' CVXPY model: Σ antennas³ over its covariances."""
        return sum(self.senders.model_size(*mode) for mode in self._listing.modes)

    @functools.cached_property
    def _listing(self) -> Listing:
        """All maximal sets of usable links that can send at once, for the CVXPY model."""
        return listing_of(self._blocking, self._rates > 0, self.senders.linear)

    def without_idle(self, columns: Columns, needed: NDArray[Any]) -> Columns:
        """Return the slots `columns`, less each radio's transmission that serves no needed link.

        `needed` is a mask over the radio links. A slot with nothing left is dropped.
        """
        parts, column_of = columns.split(self.senders.radio_of)
        kept = parts.worth(1.0 * needed) > 0
        sizes = np.bincount(column_of, parts.sizes * kept, len(columns)).astype(np.int64)
        parts = parts.select(kept)
        columns = replace(
            columns, sizes=sizes, links=parts.links, amounts=parts.amounts, details=parts.details
        )
        return columns.select(sizes > 0)

    def schedule(self, columns: Columns) -> list[list[Slot]]:
        """Return each radio's `Slot` objects, with start times, for time-weighted `columns`.

        The radios of one column send at the same time, and the columns follow each other.
        """
        columns, starts = in_sequence(columns, len(self.owners))
        parts, column_of = columns.split(self.senders.radio_of)
        radios = self.senders.radio_of[parts.links[parts.starts[:-1]]]
        each = self.senders.slots(replace(parts, owners=radios))
        schedule: list[list[Slot]] = [[] for _ in self.senders.radios]
        for radio, weight, start, slots in zip(
            radios, parts.weights, starts[column_of], each, strict=True
        ):
            for slot in slots:
                schedule[radio].append(slot._timed(weight * slot.share, start))
                start += weight * slot.share
        return list(map(joined, schedule))

    def most_airtime(self, columns: Columns) -> Floats:
        """Return each radio's total share of time in the weighted slots in which it sends."""
        parts = columns.split(self.senders.radio_of)[0]  # a radio must keep to its own slots
        radios = self.senders.radio_of[parts.links[parts.starts[:-1]]]
        return sum_by(radios, parts.weights, len(self.senders.radios)).clip(0, 1)

    def _with_bound(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Solve the link-layer subproblem under interference; return slots, value and a bound.

        The bound is proven by an LP relaxation or by branch and bound, as `accuracy.effort` says.
        At the same prices as in the last call, the work goes on from where it stopped.
        """
        # A radio's own error is a share of what it earns before it pays for power.
        gross, point = np.zeros(len(self.senders.radios)), np.append(prices, power_prices)
        np.maximum.at(gross, self._modes[0].owners, self._modes[0].worth(prices))
        allowed = accuracy.rtol + accuracy.atol / (gross.sum() or 1.0)
        fine = min(max(RADIOS_SHARE * allowed / len(gross), FINEST), RADIOS_SHARE)

        def oracle(clear: Mask) -> tuple[Mask, Floats]:
            """Return which of the `clear` links are best served, and each radio's value bound."""
            answer, bound = self._ask_radios(prices * clear, power_prices, fine, 0.0)
            worth = self._worth(answer, prices, power_prices)
            worth = sum_by(answer.owners, worth, len(self.senders.radios))
            served = np.zeros(len(clear), bool)
            served[answer.links] = True
            return served, worth + max(bound - worth.sum(), 0.0)

        if self._last and np.array_equal(self._last[0], point) and self._last[1] <= 3 * fine:
            search = self._last[2]
        else:
            self._unsent = [self._good_columns(prices, power_prices, fine, 0.0, thorough=True)]
            lower = self._ranked(self._unsent[0], prices, power_prices)[1]
            search = BestSets(self._blocking, (prices > 0) & (self._rates > 0), oracle, lower)
            self._last = point, fine, search
        known = search.lower.sum()
        rtol = accuracy.rtol + accuracy.atol / max(known, accuracy.atol, 1e-300)
        search.tighten(rtol, NODES if accuracy.effort is Effort.EXACT else 0)
        if search.lower.sum() > known:
            self._local.remember(search.sending)
        with clock.overtime():
            self._unsent.append(self._columns(search.sending, prices, power_prices, fine, 0.0))
        columns = self._ranked(Columns.join(*self._unsent), prices, power_prices)[0]
        return Offer(columns, float(search.lower.sum()), float(search.bounds.sum()))

    def _good_columns(
        self, prices: Floats, power_prices: Floats, rtol: float, atol: float, thorough: bool
    ) -> Columns:
        """Return good slots at these prices, by a local search over which radios send at once.

        It uses the radios' earlier answers, and drops those beaten on the same links. The chosen
        radios are solved anew, to `rtol` and `atol`. A `thorough` search runs longer.
        """
        modes = Columns.join(*self._modes, self._solo.select(self._rates > 0))
        worth, keys = self._worth(modes, prices, power_prices), modes.link_keys()
        order = np.lexsort((-worth, keys))
        order = order[np.diff(keys[order], prepend=-1) > 0]  # the best for each set of links
        order = order[np.lexsort((-worth[order], modes.owners[order]))]
        self._modes = [modes := modes.take(order)]
        # A mode that cannot pay for its present power may yet pay for a lower one.
        worth = np.maximum(worth[order], 1e-6 * modes.worth(prices))
        sets = self._local.sets(modes.select(worth > 0), worth[worth > 0], thorough)
        return Columns.join(*(self._columns(s, prices, power_prices, rtol, atol) for s in sets))

    def _columns(
        self, sending: Mask, prices: Floats, power_prices: Floats, rtol: float, atol: float
    ) -> Columns:
        """Return the best slots at these prices if just the radios in the mask `sending` send.

        Each radio serves only links that the others do not block. There is one column of link rates
        for each group of radios that interfere.
        """
        prices = prices * self._blocking.clear(sending)
        answer = self._ask_radios(prices, power_prices, rtol, atol)[0]
        groups = self._blocking.group_of[answer.owners]
        sizes = np.bincount(groups, answer.sizes).astype(np.int64)
        answer, owners = answer.take(np.argsort(groups, kind="stable")), sizes.nonzero()[0]
        return Columns.of(owners, sizes[owners], answer.links, answer.amounts, answer.details)

    def _ask_radios(
        self, prices: Floats, power_prices: Floats, rtol: float, atol: float
    ) -> tuple[Columns, float]:
        """Solve each radio's subproblem as if alone; return the slots and a bound on their total.

        The slots are also stored, as candidates for the local search.
        """
        columns, bound = self.senders.respond(prices, power_prices, rtol, atol)
        self._modes.append(columns := columns.select(columns.worth(prices) > 0))
        return columns, bound

    def _ranked(
        self, columns: Columns, prices: Floats, power_prices: Floats
    ) -> tuple[Columns, Floats]:
        """Return the slots with a weight of 1 on each group's best, and each group's best value.

        A group is a set of radios that interfere, and a value is Σ price·rate − Σ
        power_price·power. All other slots, and any of no positive value, get a weight of 0.
        """
        worth, weights = self._worth(columns, prices, power_prices), np.zeros(len(columns))
        order = np.lexsort((-worth, columns.owners))
        best = order[np.diff(columns.owners[order], prepend=-1) > 0]
        weights[best] = worth[best] > 0
        earned = sum_by(columns.owners, weights * worth, len(self._blocking.groups))
        return columns.weighted(weights), earned

    def _worth(self, columns: Columns, prices: Floats, power_prices: Floats) -> Floats:
        """Return each slot's value at these prices, Σ price·rate − Σ power_price·power."""
        if not power_prices.any():
            return columns.worth(prices)
        spent = replace(columns, amounts=self.senders.powers(columns.links, columns.details))
        return columns.worth(prices) - spent.worth(power_prices[self.senders.radio_of])
