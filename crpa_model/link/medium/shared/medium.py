"""The medium for any scheme's radios on shared air."""

import functools
import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.link.medium.base import Accuracy, Effort, Offer
from crpa_model.link.medium.shared.base import TimetabledMedium
from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.exact import BestSets
from crpa_model.link.medium.shared.listed import ListedRegions, Listing, listing_of
from crpa_model.link.medium.shared.local.search import LocalSearch
from crpa_model.link.radio.senders import FINEST, Regions, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns

NODES = 2000  # of branch and bound; a search that needs more takes minutes, and gains little
RADIOS_SHARE = 0.05  # of an exact search's allowed error, which the radios' own answers may take


class SharedMedium(TimetabledMedium):
    """Shared air under the protocol model, in which two links either conflict or do not disturb.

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
            bound = self._ask_radios(prices, power_prices, 1e-2, 0.0)[1].sum()
            return Offer(self._solo.take(np.zeros(0, np.int64)), 0.0, float(bound))
        return self._with_bound(prices, power_prices, accuracy)

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        """Return CVXPY constraints on each radio's link `rates` and mean power, under interference.

        They share the time among all maximal sets of links that can send at once.
        """
        return ListedRegions(self.senders, self._listing, self._rates, rates, powers)

    def model_size(self) -> int:
        """Estimate the work of the CVXPY rate regions, as Σ antennas³ over their covariances."""
        return sum(self.senders.model_size(radio, rows) for radio, rows, _ in self._listing.modes)

    @functools.cached_property
    def _listing(self) -> Listing:
        """All maximal sets of usable links that can send at once, for the CVXPY model."""
        groups = ((self.owners == group) & (self._rates > 0) for group in np.unique(self.owners))
        choices = [(links, np.zeros(0)) for links in groups]
        return listing_of(self._blocking, choices, self.senders.linear)

    def _with_bound(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Solve the link-layer subproblem under interference; return slots, value and a bound.

        The bound is proven by an LP relaxation or by branch and bound, as `accuracy.effort` says.
        At the same prices as in the last call, the work goes on from where it stopped.
        """
        # A radio's own error is a share of what it earns before it pays for power.
        gross, point = np.zeros(len(self.senders.radios)), np.append(prices, power_prices)
        np.maximum.at(gross, self._modes[0].owners, self._modes[0].worth(prices))
        allowed = accuracy.rtol + accuracy.atol / (gross.sum() or 1.0)
        fine = min(max(RADIOS_SHARE * allowed, FINEST), RADIOS_SHARE)

        def oracle(clear: Mask) -> tuple[Mask, Floats]:
            """Return which of the `clear` links are best served, and each radio's value bound."""
            answer, bounds = self._ask_radios(prices * clear, power_prices, fine, 0.0)
            served = np.zeros(len(clear), bool)
            served[answer.links] = True
            return served, bounds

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
            self._local.remember(search.served)
        with clock.overtime():
            self._unsent.append(self._columns(search.served, prices, power_prices, fine, 0.0))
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
        self, served: Ints, prices: Floats, power_prices: Floats, rtol: float, atol: float
    ) -> Columns:
        """Return the best slots at these prices of the radios that have the links `served`.

        Each radio may serve those, and any others that bring no conflict. There is one column of
        link rates for each group of radios that interfere.
        """
        prices = prices * self._blocking.extended(served, prices * self._rates)
        answer = self._ask_radios(prices, power_prices, rtol, atol)[0]
        groups = self._blocking.group_of[answer.owners]
        sizes = np.bincount(groups, answer.sizes).astype(np.int64)
        answer, owners = answer.take(np.argsort(groups, kind="stable")), sizes.nonzero()[0]
        return Columns.of(owners, sizes[owners], answer.links, answer.amounts, answer.details)

    def _ask_radios(
        self, prices: Floats, power_prices: Floats, rtol: float, atol: float
    ) -> tuple[Columns, Floats]:
        """Solve each radio's subproblem as if alone; return the slots and a bound for each radio.

        The slots whose own links do not conflict are also stored, as modes for the local search.
        """
        columns, bounds = self.senders.respond(prices, power_prices, rtol, atol)
        columns, served = columns.select(columns.worth(prices) > 0), np.zeros(len(prices))
        served[columns.links] = 1.0
        self._modes.append(columns.select(columns.worth(self._blocking.within @ served) == 0))
        return columns, bounds
