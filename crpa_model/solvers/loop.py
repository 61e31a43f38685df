"""The one loop that runs every method."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from crpa_model.model.solution import Progress
from crpa_model.numerics import clock
from crpa_model.solvers.exact_pricing import ExactPricing
from crpa_model.solvers.methods.auto.method import auto
from crpa_model.solvers.methods.cutting_plane import cutting_plane
from crpa_model.solvers.methods.reference import reference
from crpa_model.solvers.methods.subgradient import subgradient
from crpa_model.solvers.options import MAX_ITERATIONS, Options
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess

STALLED = 100  # a gap that so many iterations do not cut by a hundredth is final


class Stopped(Exception):
    """A search ended before it was done. The message says why."""


@dataclass
class Loop:
    """Runs the searches of one solve, within its limits.

    Attributes:
        first: The search for the problem as given, whose bounds go into the `history`.
        latest: The search that ran last, which in a later stage is another.
    """

    options: Options
    first: Search
    latest: Search
    history: list[Progress] = field(default_factory=list)

    def run(self, search: Search, method: str, guess: Guess) -> None:
        """Iterate the named method until the duality gap is closed, or raise `Stopped` at a limit.

        It improves the best point and bound in `search`, from the paths, slots and prices in
        `guess`. Each iteration is added to `history`, and passed to the user's callback.
        """
        options, gaps, self.latest = self.options, [], search
        most = options.max_iterations or len(self.history) + MAX_ITERATIONS[method]
        steps, exact = self._steps(search, method, guess), ExactPricing(search)
        # The gap of the subgradient method, and of single cuts, rests for long stretches.
        patient = method == "subgradient" or (method, options.cuts) == ("cutting-plane", "single")
        while len(self.history) < most:
            clock.check()
            if next(steps, True):
                raise Stopped("stopped because the conic solver's rounding allows no smaller gap")
            exact.after_iteration()
            progress = self.note_progress()
            asked = options.callback(progress) if options.callback else None
            if search.done():
                return
            if isinstance(asked, bool | np.bool_) and asked:
                raise Stopped("stopped by the callback")
            if exact.hopeless and clock.left():
                raise Stopped("stopped because the exact search for the best slots cannot finish")
            slope = search.primal.slope  # which may shrink as fast as the gap, under a cost
            gaps.append((search.gap * slope, search.estimated_gap * slope))
            if not patient and stalled(gaps):
                exact.tighten()
                cause = ", which is down to rounding," if search.gap < 1e-6 else ""
                raise Stopped(f"stopped because the gap{cause} stalled for {STALLED} iterations")
        raise Stopped("stopped by max_iterations")

    def note_progress(self) -> Progress:
        """Append the best utility, dual bound and gap so far to `history`; return that entry."""
        first, count = self.first, len(self.history) + 1
        bounds = first.primal.utility, max(first.dual.bound, first.primal.utility)
        self.history.append(Progress(count, *bounds, first.gap, clock.elapsed()))
        return self.history[-1]

    def _steps(self, search: Search, method: str, guess: Guess) -> Iterator[None]:
        """Return a generator that runs the named method from `guess`, one iteration per yield."""
        if method == "reference":
            return reference(search, self.options.solver)
        if method == "cutting-plane":
            return cutting_plane(search, guess, self.options.cuts)
        if method == "subgradient":
            return subgradient(search, guess, self.options.step)
        return auto(search, guess)


def stalled(gaps: list[tuple[float, float]]) -> bool:
    """Return whether the last `STALLED` iterations cut neither duality gap, proven or estimated.

    `gaps` has both for each iteration. All of the last ones are looked at, since exact pricing may
    raise the estimated gap for a while.
    """
    recent = np.array(gaps[-STALLED:]) if len(gaps) > STALLED else None
    return recent is not None and bool((recent >= 0.99 * recent[0]).all())
