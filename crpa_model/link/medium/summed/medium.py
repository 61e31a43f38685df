"""The medium for any scheme's radios under summed interference."""

import functools
import itertools
import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.link.medium.base import Accuracy, Effort, Offer
from crpa_model.link.medium.shared.base import TimetabledMedium
from crpa_model.link.medium.shared.blocking import Mask
from crpa_model.link.medium.shared.listed import ListedRegions, Listing, listing_of
from crpa_model.link.medium.shared.medium import NODES, RADIOS_SHARE
from crpa_model.link.medium.summed.climbing import Climbing
from crpa_model.link.medium.summed.coupling import Cases, Coupling
from crpa_model.link.medium.summed.exact import BestVectors
from crpa_model.link.medium.summed.senders import DETAILS, NoisySenders, at_level
from crpa_model.link.radio.senders import FINEST, Regions, Responses, Senders
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import SolverError
from crpa_model.model.slot import Slot
from crpa_model.numerics import clock
from crpa_model.numerics.columns import Columns

TRIED = 12  # power vectors are solved in each answer from the climbs, and as many from memory
REMEMBERED = 500  # power vectors, each with the rates that it last gave
MOST_LISTED = 256  # power vectors in the monolithic model


class SummedMedium(TimetabledMedium):
    """All radios are one owner of time. Hill climbing finds columns; an exact search bounds."""

    def __init__(self, senders: Senders, coupling: Coupling) -> None:
        """Set up the link-layer subproblem for radios with this `coupling` between them."""
        senders.share_air()
        count, rows, self.levels = len(senders.radios), len(senders.owners), coupling.choices[1:]
        self.senders = NoisySenders(senders, np.full(count, self.levels[-1]), np.ones(rows))
        self.owners, self._quiet, self._coupling = np.zeros(rows, np.int64), senders, coupling
        self._solo, self._rates = self.senders.solo()
        self._climbing, self._round = Climbing(senders, coupling), 0
        # Each power vector that has been solved, with its links' rates and its radios' powers.
        self._known = {b"": (np.zeros(count), np.zeros(rows + count))}
        self._unsent: list[Columns] = []  # the exact search's columns, for the next answer too
        self._last: tuple[Floats, float, BestVectors] | None = None  # prices, accuracy and search

    def solo(self) -> tuple[Columns, Floats]:
        """Return for each radio link the slot in which it sends alone, and its rate there."""
        return replace(self._solo, owners=self.owners), self._rates

    def answer(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Choose each radio's level and slot, to maximise Σ price·rate − Σ power_price·power.

        Returns the best slots found, their value, and an upper bound on the maximum. At the effort
        `HEURISTIC`, only the climbs run, and the bound is infinite.
        """
        if accuracy.effort is Effort.HEURISTIC:
            found = self._good_columns(prices, power_prices, accuracy.rtol, thorough=False)
            columns, self._unsent = Columns.join(found, *self._unsent), []
            columns, best = self._ranked(columns, prices, power_prices)
            return Offer(columns, float(best.sum()), math.inf)
        if accuracy.atol == math.inf:  # any bound will do: take that of radios which hear nobody
            bound = self.senders.respond(prices, power_prices, 1e-2, 0.0)[1].sum()
            return Offer(self._solo.take(np.zeros(0, np.int64)), 0.0, float(bound))
        return self._with_bound(prices, power_prices, accuracy)

    def regions(self, rates: list[cp.Expression], powers: list[Any]) -> Regions:
        """Return CVXPY constraints on each radio's link `rates` and mean power.

        They share the time among all power vectors.
        """
        listing, interference = self._listing, self._coupling.interference

        def senders_for(modes: Ints) -> Senders:
            """Return the senders, with each of these modes' radios at its level and noise."""
            levels, noise = np.ones(len(self.senders.radios)), np.ones(len(self.owners))
            for radio, rows, vector in (listing.modes[mode] for mode in modes):
                levels[radio], noise[rows] = vector[radio], interference.noise(vector)[rows]
            return NoisySenders(self._quiet, levels, noise)

        return ListedRegions(self.senders, listing, self._rates, rates, powers, senders_for)

    def model_size(self) -> int:
        """Estimate the work of the CVXPY rate regions, as Σ antennas³ over their covariances."""
        return sum(self.senders.model_size(radio, rows) for radio, rows, _ in self._listing.modes)

    @functools.cached_property
    def _listing(self) -> Listing:
        """For each power vector, the maximal sets of usable links that can send at once."""
        blocking, choices = self._coupling.blocking, self._coupling.choices
        able = np.add.reduceat(self._rates, blocking.starts[:-1]) > 0
        if len(choices) ** int(able.sum()) > MOST_LISTED:
            raise SolverError(
                f"the problem is too big for the reference: its senders' levels can be set in more "
                f'than {MOST_LISTED} ways; use method="auto"'
            )
        vectors = np.array(list(itertools.product(*(choices if a else [0.0] for a in able))))
        clear = blocking.unblocked(vectors > 0) & (self._rates > 0)
        return listing_of(blocking, list(zip(clear, vectors, strict=True)), self.senders.linear)

    def _with_bound(self, prices: Floats, power_prices: Floats, accuracy: Accuracy) -> Offer:
        """Solve the link-layer subproblem by branch and bound; return slots, value and a bound.

        At the same prices as in the last call, the work goes on from where it stopped.
        """
        # A radio's own error is a share of what it earns before it pays for power.
        gross = np.maximum.reduceat(prices * self._rates, self.senders.starts[:-1]).sum()
        allowed, point = (
            accuracy.rtol + accuracy.atol / (gross or 1.0),
            np.append(prices, power_prices),
        )
        fine = min(max(RADIOS_SHARE * allowed, FINEST), RADIOS_SHARE)

        def oracle(cases: Cases) -> tuple[Mask, Floats]:
            """Return the links that a radio serves, and its earnings, at each level and noise."""
            responses = self._respond(cases, prices, power_prices, fine)
            return (responses.rates > 0) & cases.clear, responses.bounds

        if self._last and np.array_equal(self._last[0], point) and self._last[1] <= 3 * fine:
            search = self._last[2]
        else:
            self._unsent = [self._good_columns(prices, power_prices, fine, thorough=True)]
            lower = self._ranked(self._unsent[0], prices, power_prices)[1].sum()
            search = BestVectors(self._coupling, prices, self._rates, oracle, lower)
            self._last = point, fine, search
        rtol = accuracy.rtol + accuracy.atol / max(search.lower[0], accuracy.atol, 1e-300)
        if exact := accuracy.effort is Effort.EXACT:  # the rounds that failed last time would again
            search.round = max(search.round, self._round)
        search.tighten(rtol, NODES * exact)
        self._round = search.round if exact else self._round
        with clock.overtime():
            found = self._columns(search.vectors, search.served.copy(), prices, power_prices, fine)
        self._unsent.append(found)
        columns = self._ranked(Columns.join(*self._unsent), prices, power_prices)[0]
        return Offer(columns, float(search.lower[0]), float(search.bounds[0]))

    def _good_columns(
        self, prices: Floats, power_prices: Floats, rtol: float, thorough: bool
    ) -> Columns:
        """Return good slots at these prices: of the best known power vectors, and of new ones."""
        vectors, last = map(np.array, zip(*self._known.values(), strict=True))
        vectors = vectors[np.argsort(last @ np.append(-prices, power_prices), kind="stable")]
        climbed = self._climbing.vectors(vectors, prices, power_prices, thorough)
        distinct = {vector.tobytes(): vector for vector in (*climbed[:TRIED], *vectors[:TRIED])}
        vectors = np.array(list(distinct.values()))
        allowed = np.tile(prices * self._rates > 0, (len(vectors), 1))
        with clock.overtime():
            return self._columns(vectors, allowed, prices, power_prices, rtol)

    def _columns(
        self, vectors: Floats, allowed: Mask, prices: Floats, power_prices: Floats, rtol: float
    ) -> Columns:
        """Return a column for each of these power vectors, on the links that are `allowed` in it.

        Where served links conflict, the least valuable is given up and the radios answer again.
        """
        rates, details = np.zeros(allowed.shape), np.zeros(allowed.shape, DETAILS)
        pending = np.arange(len(vectors))
        while len(pending):
            rates[pending] = 0.0
            for cases in self._coupling.all_cases(vectors[pending], allowed[pending]):
                responses = self._respond(cases, prices, power_prices, rtol)
                at, own = (pending[cases.among], cases.rows), responses.rates * cases.clear
                makers = [
                    [functools.partial(_slots, responses, case, level)]
                    for case, level in enumerate(cases.levels)
                ]
                parts = np.count_nonzero(own, axis=1).clip(1)
                rates[at], details["slots"][at] = own, makers
                details["power"][at] = (responses.powers * cases.levels / parts)[:, None] * (
                    own > 0
                )
            clashes = self._coupling.clashes(rates[pending] > 0)
            worth = np.where(clashes, prices * rates[pending], np.inf)[clashes.any(axis=1)]
            pending = pending[clashes.any(axis=1)]
            allowed[pending, worth.argmin(axis=1)] = False
        served = rates > 0
        powers = np.add.reduceat(details["power"] * served, self.senders.starts[:-1], axis=1)
        for vector, sent in zip(vectors, np.hstack([rates, powers]), strict=True):
            self._known.pop(vector.tobytes(), None)
            self._known[vector.tobytes()] = vector, sent
        self._known = dict(list(self._known.items())[-REMEMBERED:])
        sizes = served.sum(axis=1)[served.any(axis=1)]
        return Columns.of(0 * sizes, sizes, served.nonzero()[1], rates[served], details[served])

    def _respond(self, cases: Cases, prices: Floats, costs: Floats, rtol: float) -> Responses:
        """Maximise one radio's Σ price·rate − cost·power, at each level and noise in `cases`."""
        radio, rows, _, levels, noise, clear = cases
        asked = prices[rows] * clear, costs[radio] * levels
        return self._quiet.respond_under(radio, levels, noise, *asked, rtol)


def _slots(responses: Responses, case: int, level: float) -> list[Slot]:
    """Return a radio's best slots in one `case` of noise and prices, at the power `level`.

    Their covariances are in shares of the radio's full power.
    """
    return at_level(responses.slots(case), level)
