"""Settling the rates of *light* sessions, about which the gap says little.

A session's part of the gap's divisor is its rate times its marginal utility, s·U′(s). It is light
if that is far below the mean. If it can keep away from the owners that the others pay for, a later
stage finds its rate. If it cannot, its rate follows from their prices, and the present stage goes
on until it does.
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
from crpa_model.solvers.recovery import Primal, Proposal
from crpa_model.solvers.search import Resolution, Search
from crpa_model.solvers.start.warm_start import Guess, first_guess

LIGHT = 0.15  # of the mean part; a rate above this is off by under 4√tol as a rule
APART = 1e-8  # of the mean part; above this, a smaller gap is cheaper than another stage
ROUNDING = 1e-15  # a gap of zero may hide so much
STEADY_ROUNDS, STEADY = 6, 0.3  # settled rates move by at most this times √tol in so many rounds

Mask = NDArray[np.bool_]


def settle_light(loop: Loop, method: str) -> None:
    """Solve on after the gap has closed, until sessions that add little utility have exact rates.

    These have an s·U′(s) far below the mean. The result is left in `loop.latest`.
    """
    stage, tol = loop.first, loop.first.tol
    free = stage.network.upper > stage.network.lower
    separable = Separable.of(stage.network.declared, stage.scale().rates) if len(free) > 1 else None
    competing, faint = np.zeros((2, len(free)), bool)
    while separable is not None:
        parts = _parts_of_slope(stage, separable) * free
        counted, mean = parts > 0, stage.primal.slope / (int(np.count_nonzero(parts)) or 1)
        light = counted & (parts < LIGHT * mean)
        if not light.any() or not (counted & ~light).any():
            return
        paid = _paid_for(stage, mean)
        avoiding = light & ~competing & (stage.network.graph.cheapest(paid)[1] == 0)
        apart = avoiding & (faint := faint | (parts < APART * mean))
        gap = tol / 2 if apart.any() else tol
        refined = _Refining(stage, separable, light & ~apart, avoiding & ~apart, gap)
        if not refined.done():
            try:
                loop.run(refined, "auto", Guess(stage.primal.plan, *stage.estimate[1:3]))
            finally:
                stage.dual, stage = refined.dual, refined
        if refined.faded.any():
            faint |= refined.faded
            continue
        if not apart.any():
            return
        later = holding(stage, counted & ~apart, stage.primal.rates, separable.only(apart), tol)
        loop.run(later, method, first_guess(later, None))
        if (paying := _take_back(later, separable, apart, paid, stage.dual.prices)).any():
            competing, loop.latest = competing | paying, stage
        else:
            stage, free = later, apart


def _parts_of_slope(search: Search, separable: Separable) -> Floats:
    """Return (F,) each session's rate times its marginal utility, at the best feasible point."""
    rates = search.scale().rates
    marginals = separable.marginals(rates)
    # Under a linear utility a rate may well be near zero. The rate that it could have counts then.
    linear = separable.marginals(2 * rates) >= marginals * (1 - 1e-6)
    could_have = np.minimum(search.network.first_rates, search.network.upper)
    return marginals * np.where(linear, np.maximum(rates, could_have), rates)


def _paid_for(search: Search, mean: float) -> Floats:
    """Return (L,) 1 for each link whose sender is a bottleneck, and else 0.

    Such a sender's Σ dual price × load is over 1 % of `mean`, the sessions' mean of s·U′(s).
    """
    link = search.link
    earning = search.dual.prices * search.primal.plan.paths.per_link(link.links)
    paid = sum_by(link.owner_of, earning, link.owners) > max(0.01, search.gap) * mean
    return 1.0 * paid[link.owner_of]


def _take_back(
    stage: Search, separable: Separable, light: Mask, paid: Floats, prices: Floats
) -> Mask:
    """Drop the `light` sessions' paths through bottlenecks from the best point of `stage`.

    `light` masks the sessions that add little utility, and `paid` is 1 on bottleneck links, where
    the others gave up a little capacity. Returns an (F,) mask of the light sessions whose marginal
    utility would pay the link `prices` for those paths. If there are any, nothing is dropped.
    """
    (paths, slots), rates = stage.primal.plan, stage.primal.rates
    flows = paths.weights * (paths.worth(paid) > 0)
    taken = sum_by(paths.owners, flows, len(rates))
    cost = sum_by(paths.owners, flows * paths.worth(prices), len(rates))
    much = light & (taken > STEADY * math.sqrt(stage.tol) * rates)
    left = np.maximum(rates - taken, 1e-9 * stage.scale().rates)
    paying = much & (separable.marginals(left) * taken > cost)
    if much.any() and not paying.any():
        plan = Plan(paths.select(~((flows > 0) & much[paths.owners])), slots)
        stage.primal = stage.recovery(plan, stage.primal.point) or stage.primal
    return paying


class _Refining(Search):
    """Goes on from a search until the `light` sessions' rates are settled, at a gap within `tol`.

    That is when the gap is small even beside their parts of the slope; or else when their rates
    hold still and match their paths' prices. The utility cannot rank plans that differ only in
    those rates, so the latest plan within `tol` is kept.

    A session's part may fall below `APART` as its rate grows. If it is among those `avoiding` the
    bottlenecks, it is marked in `faded`, and the search ends, since it needs a stage of its own.
    """

    def __init__(
        self, search: Search, separable: Separable, light: Mask, avoiding: Mask, tol: float
    ) -> None:
        super().__init__(search.primal, search.recovery, search.scale().rates, tol)
        self.dual, self.estimate = search.dual, search.estimate
        self._separable, self._light, self._root = separable, light, math.sqrt(search.tol)
        self._recent, self._balanced = deque[Floats](maxlen=STEADY_ROUNDS), False
        self._avoiding, self.faded = avoiding, np.zeros_like(light)
        self._share = self._shares()[light].min(initial=1.0)

    def resolution(self) -> Resolution:
        """Return the scales that set the subproblems' accuracy, taken from the lightest session.

        They are its rate times its marginal utility, its rate, and the gap at which that rate is
        exact.
        """
        rates = self.scale().rates
        least = float(rates[self._light].min(initial=np.median(rates)))
        return Resolution(self._share * self.primal.slope, least, self._share * self._root**2)

    def offer(
        self, plan: Plan, proposal: Proposal = None, prices: Floats | None = None
    ) -> Primal | None:
        """Make a plan feasible and return that point, or None; keep it if within `tol` of optimal.

        It then also notes the rates being refined, and whether they match the link `prices`.
        """
        primal = super().offer(plan, proposal)
        if primal is not None and self.dual.bound - primal.utility <= self.tol * primal.slope:
            self.primal = self.primal if self._is_proven() else primal
            self._recent.append(primal.rates[self._light])
            self._balanced = prices is None or self._matches(prices)
            self._share = (shares := self._shares())[self._light].min(initial=1.0)
            self.faded = self._avoiding & (shares < APART)
        return primal

    def done(self) -> bool:
        """Return whether the gap is within `tol`, and the rates being refined have converged."""
        if self.gap > self.tol or self._is_proven() or self.faded.any():
            return self.gap <= self.tol
        if len(self._recent) < STEADY_ROUNDS or not self._balanced:
            return False
        sizes = np.maximum(self._recent[-1], self.scale().rates[self._light])
        return bool(np.all(np.ptp(self._recent, axis=0) <= STEADY * self._root * sizes))

    def _is_proven(self) -> bool:
        """Return whether the duality gap is small even beside the least session's s·U′(s)."""
        return max(self.gap, ROUNDING) <= self._root**2 * self._share / LIGHT

    def _shares(self) -> Floats:
        """Return (F,) each session's s·U′(s) over the mean of those; 1 if it has none."""
        parts = _parts_of_slope(self, self._separable)
        return np.where(parts > 0, parts * np.count_nonzero(parts) / self.primal.slope, 1.0)

    def _matches(self, prices: Floats) -> bool:
        """Return whether each session being refined has a marginal utility near its path price."""
        network, rates, carried = self.network, self.scale().rates, self.primal.rates
        if network.declared.constraints:  # they have prices too, which are not known here
            return True
        costs, step = network.graph.cheapest(prices)[1], 1 + 3 * self._root
        too_low = self._separable.marginals(rates * step) > step * costs
        too_high = self._separable.marginals(rates / step) * step < costs
        too_low &= carried * step < network.upper
        too_high &= (carried > step * network.lower) & (carried == rates)
        return not np.any((too_low | too_high)[self._light])
