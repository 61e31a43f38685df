"""Sessions whose share of the utility is too small for the gap to say much of their rates.

A session's *stake* is its rate times its marginal utility. A *light* one has a stake far below the
mean. If it can keep away from the senders that the others pay for, a later stage finds its rate.
If it cannot, its rate follows from their prices, and the present stage is refined until it does.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats
from crpa_model.numerics.columns import sum_by
from crpa_model.routing.separable import Separable
from crpa_model.solvers.finish.holding import holding
from crpa_model.solvers.loop import Loop
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.recovery import Primal, Wish
from crpa_model.solvers.search import Grain, Search
from crpa_model.solvers.start.first_point import Start
from crpa_model.solvers.start.warm_start import first_guess, going_on

LIGHT = 0.15  # of the mean stake; at a gap of `tol`, such a rate is off by under 4√tol in the mean
NEARLY = 0.1  # of a light stake: down to here a smaller gap is cheaper than another stage
PAID = 1e-2  # a sender that earns this share of the mean stake is paid for
STEADY_ROUNDS, STEADY = 6, 0.3  # settled rates move by at most this times √tol in so many rounds
BALANCED = 3  # and times √tol is how far a marginal utility may be from its path's price


def settle_light(search: Search, loop: Loop, method: str) -> tuple[Search, str | None]:
    """The last stage's search, and why it stopped early, if it did."""
    stage, tol, free = search, search.tol, search.network.upper > search.network.lower
    separable = (
        Separable.of(search.network.declared, search.scale().rates) if len(free) > 1 else None
    )
    rivals = np.zeros(len(free), bool)  # they have a way around, but it does not suffice
    while separable is not None:
        stakes = _stakes(stage, separable) * free
        counted, least = (
            stakes > 0,
            LIGHT * stage.primal.slope / (int(np.count_nonzero(stakes)) or 1),
        )
        light = counted & (stakes < least)
        if not light.any() or not (counted & ~light).any():
            break
        paid = _paid_for(stage, least / LIGHT)
        competing = rivals | (stage.network.graph.cheapest(paid)[1] > 0)
        deep = light & (stakes < NEARLY * least) & ~competing
        refined = Refining(stage, separable, light & ~deep, tol / 2 if deep.any() else tol)
        if not refined.done():
            reason = loop.run(refined, search, "auto", going_on(stage))
            stage.dual, stage = refined.dual, refined
            if reason:
                return stage, reason
        if not deep.any():
            break
        later = holding(stage, counted & ~deep, stage.primal.rates, separable.only(deep), tol)
        if reason := loop.run(later, search, method, first_guess(later, None)):
            return later, reason
        if (paying := _take_back(later, separable, deep, paid, stage.dual.prices)).any():
            rivals |= paying
        else:
            stage, free = later, deep
    return stage, None


def _stakes(search: Search, separable: Separable) -> Floats:
    rates = search.scale().rates
    marginals = separable.marginals(rates)
    # Under a linear utility a rate may well be near zero. What it could have is then at stake.
    linear = separable.marginals(2 * rates) >= marginals * (1 - 1e-6)
    could_have = np.minimum(search.network.first_rates, search.network.upper)
    return marginals * np.where(linear, np.maximum(rates, could_have), rates)


def _take_back(
    stage: Search, separable: Separable, deep: NDArray[np.bool_], paid: Floats, prices: Floats
) -> NDArray[np.bool_]:
    """Take from the `deep` sessions what the held ones gave up, and say which would pay for it.

    That is little to the held sessions, but may be many times a light one's rate.
    """
    (paths, slots), rates = stage.primal.plan, stage.primal.rates
    owners, dear = paths.owners % len(rates), paths.worth(paid) > 0
    taken, cost = (
        sum_by(owners, dear * paths.weights * each, len(rates)) for each in (1, paths.worth(prices))
    )
    much = deep & (taken > STEADY * math.sqrt(stage.tol) * rates)
    if not much.any():
        return much
    left = np.maximum(rates - taken, 1e-9 * stage.scale().rates)
    paying = much & (separable.marginals(left) * taken > cost)
    if not paying.any():
        plan = Plan(paths.select(~(dear & much[owners])), slots)
        stage.primal = stage.repair(plan, stage.primal.point) or stage.primal
    return paying


def _paid_for(search: Search, mean_stake: float) -> Floats:
    """1 for each link of a sender that is paid for, and 0 for the others."""
    link, earning = (
        search.link,
        search.dual.prices * search.primal.plan.paths.per_link(search.link.links),
    )
    paid = sum_by(link.owner_of, earning, link.owners) > max(PAID, search.gap) * mean_stake
    return 1.0 * paid[link.owner_of]


class Refining(Search):
    """A search that goes on, until the gap covers the `light` sessions or their rates are settled.

    The utility cannot rank plans that differ only in those, so the latest good one is kept.
    """

    def __init__(
        self, search: Search, separable: Separable, light: NDArray[np.bool_], gap: float
    ) -> None:
        super().__init__(Start(search.primal, search.repair, search.scale().rates), search.tol)
        self.dual, self._separable, self._light, self._gap = search.dual, separable, light, gap
        self._root, self._recent = math.sqrt(search.tol), deque[Floats](maxlen=STEADY_ROUNDS)
        self._balanced = False
        self._measure()

    def _measure(self) -> None:
        stakes = _stakes(self, self._separable)
        lightest = stakes[self._light & (stakes > 0)].min(initial=np.inf)
        self._share = min(lightest * np.count_nonzero(stakes) / self.primal.slope, 1.0)

    @property
    def goal(self) -> float:
        return self._gap

    def grain(self) -> Grain:
        rates = self.scale().rates
        worth = self._share * self.primal.slope
        return Grain(
            worth, float(rates[self._light].min(initial=np.median(rates))), self.tol * self._share
        )

    def offer(self, plan: Plan, wish: Wish = None, prices: Floats | None = None) -> Primal | None:
        primal = super().offer(plan, wish)
        if primal is None or self.dual.bound - primal.utility > self._gap * primal.slope:
            return primal
        if self.gap > self.tol * self._share / LIGHT:
            self.primal = primal
        self._recent.append(primal.rates[self._light])
        self._balanced = prices is None or self._is_balanced(prices)
        self._measure()
        return primal

    def done(self) -> bool:
        if self.gap > self._gap:
            return False
        if self.gap <= self.tol * self._share / LIGHT:
            return True
        if len(self._recent) < STEADY_ROUNDS or not self._balanced:
            return False
        sizes = np.maximum(self._recent[-1], self.scale().rates[self._light])
        return bool(np.all(np.ptp(self._recent, axis=0) <= STEADY * self._root * sizes))

    def _is_balanced(self, prices: Floats) -> bool:
        """Whether no light session would move its rate far at its cheapest path's price."""
        network, rates = self.network, self.scale().rates
        if network.declared.constraints:  # they have prices too, which are not known here
            return True
        costs, step = network.graph.cheapest(prices)[1], 1 + BALANCED * self._root
        eager = self._separable.marginals(rates * step) > step * costs
        loath = self._separable.marginals(rates / step) * step < costs
        carried = self.primal.rates
        eager &= carried * step < network.upper
        loath &= (carried > step * network.lower) & (carried == rates)
        return not np.any((eager | loath)[self._light])
