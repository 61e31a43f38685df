"""When to pay for exact pricing, where the link layer finds its columns by a heuristic.

Heuristic pricing gives only an estimate of the dual function. Exact pricing at the same prices
turns that into a bound, but may take longer than all the other iterations together. So it is done
when it could end the search, and at a few checkpoints, so that a solve which is cut short has a
fair bound. Where every answer comes with a bound, the two gaps are equal and none is ever due.
"""

import math

from crpa_model.link.medium.base import Accuracy, Effort
from crpa_model.numerics import clock
from crpa_model.solvers.search import Search

RIPE = 0.6  # the estimated gap may take this share of a target, and exact pricing the rest
CHECKPOINTS = (25, 50, 100)  # iterations; the last recurs at that interval
FAILURES = 3  # so many searches that neither finish nor find better columns end the attempt


class ExactPricing:
    """Decides when to solve the link-layer subproblem exactly, to turn an estimate into a bound."""

    def __init__(self, search: Search) -> None:
        self._search, self._iterations, self._failures = search, 0, 0
        self._retry_at, self._wait, self._late_at = 0.0, 2.0, clock.left() / 2

    @property
    def hopeless(self) -> bool:
        """Whether exact link-layer solves have failed so often that the gap will not close."""
        return self._failures >= FAILURES

    def after_iteration(self) -> None:
        """Count an iteration and, when due, tighten the dual bound by a proven bound on Θ_link."""
        search, self._iterations = self._search, self._iterations + 1
        ensure_bound(search)
        target, gap = max(search.tol, search.estimated_gap / RIPE), search.gap
        checkpoint = self._iterations in CHECKPOINTS or self._iterations % CHECKPOINTS[-1] == 0
        if gap > target == search.tol and self._iterations >= self._retry_at:
            self._wait *= 1.5
            self._retry_at = self._iterations + self._wait
            if self._falls_short(target, Effort.RELAXATION):
                self._failures += self._falls_short(target, Effort.EXACT) and search.gap > 0.8 * gap
        elif gap > 2 * target and clock.left() < self._late_at:  # half of the time has gone
            self.tighten()
            self._late_at = clock.left() / 2
        elif gap > 2 * target and checkpoint:
            short = self._falls_short(target, Effort.RELAXATION)
            # The relaxation's own gap may be a tenth, at which the proven gap would stand still.
            if short and search.gap > gap / 2:
                with clock.share(0.5):
                    self._falls_short(max(target, gap / 5), Effort.EXACT)

    def tighten(self) -> None:
        """Solve the link-layer subproblem exactly, to lower the proven dual bound.

        It does so only if that bound is far above the estimate which the heuristic search gives.
        """
        target = max(self._search.tol, self._search.estimated_gap / RIPE)
        if self._search.gap > 2 * target and self._falls_short(target, Effort.RELAXATION):
            self._falls_short(target, Effort.EXACT)

    def _falls_short(self, target: float, effort: Effort) -> bool:
        """Bound Θ_link at the best prices so far, and update the dual bound and its estimate.

        Returns True if this `effort` was too little to bring the duality gap down to `target`.
        Returns False if it got there, or if better slots turned up that put it out of reach.
        """
        search, estimate = self._search, self._search.estimate
        room = (target - search.estimated_gap) * search.primal.slope
        accuracy = Accuracy(0.0, 0.9 * room, effort)
        offer = search.layers.best_slots(estimate.prices, estimate.multipliers, accuracy)
        search.estimate = estimate.earning(max(offer.estimate, estimate.earned))
        search.record(search.estimate, offer.bound)
        return search.gap > target and search.estimated_gap < (1 + RIPE) / 2 * target


def ensure_bound(search: Search) -> None:
    """If `search` has only an estimated dual bound, prove one by an LP relaxation of Θ_link."""
    if search.dual.bound == math.inf > (estimate := search.estimate).bound:
        accuracy = Accuracy(0.0, math.inf, Effort.RELAXATION)
        offer = search.layers.best_slots(estimate.prices, estimate.multipliers, accuracy)
        search.record(estimate, offer.bound)
