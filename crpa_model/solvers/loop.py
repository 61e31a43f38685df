"""The one loop that runs every method."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from crpa_model.model.errors import SolverError
from crpa_model.model.solution import Progress, Solution
from crpa_model.numerics import clock
from crpa_model.numerics.clock import OutOfTime
from crpa_model.solvers.methods.auto.choice import auto
from crpa_model.solvers.methods.cutting_plane import cutting_plane
from crpa_model.solvers.methods.reference import reference
from crpa_model.solvers.methods.subgradient import subgradient
from crpa_model.solvers.options import MAX_ITERATIONS, Options
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.warm_start import Guess, first_guess

INTERRUPTED = "stopped by Ctrl-C"
ROUNDING = "stopped because rounding keeps the gap from closing"
STALLED, PROGRESS = 100, 0.99  # a gap that so many iterations do not cut to this share is final


@dataclass
class Loop:
    """Steps methods within one solve's limits, and keeps its `history`."""

    options: Options
    history: list[Progress] = field(default_factory=list)

    def first(self, search: Search, method: str, earlier: Solution | None) -> str | None:
        """Run a method from its opening, or from an earlier solution."""
        if method == "reference":
            return self.run(search, search, method, None)
        with clock.overtime():
            guess = first_guess(search, earlier, self.options.only_rates)
        return self.run(search, search, method, guess)

    def run(self, search: Search, shown: Search, method: str, guess: Guess | None) -> str | None:
        """Step the method until the search is done, or say why it stopped sooner.

        `history` gets the bounds of `shown`, which differs in the later stages of a solve.
        """
        try:
            return self._iterate(search, shown, method, guess)
        except KeyboardInterrupt:
            return INTERRUPTED
        except OutOfTime:
            return "stopped by time_limit"
        except SolverError as error:
            if not self.history:
                raise
            return f"stopped because {error}"

    def _iterate(
        self, search: Search, shown: Search, method: str, guess: Guess | None
    ) -> str | None:
        options, history, gaps = self.options, self.history, []
        most = options.max_iterations or len(history) + MAX_ITERATIONS[method]
        # The gap of the subgradient method, and of single cuts, rests for long stretches.
        patient = method == "subgradient" or (
            method == "cutting-plane" and options.cuts == "single"
        )
        if len(history) >= most:
            return "stopped by max_iterations"
        for _ in _steps(search, method, options, guess):
            bounds = shown.primal.utility, max(shown.dual.bound, shown.primal.utility)
            history.append(Progress(len(history) + 1, *bounds, shown.gap, clock.elapsed()))
            wish = options.callback(history[-1]) if options.callback else None
            if search.done():
                return None
            if isinstance(wish, bool | np.bool_) and wish:
                return "stopped by the callback"
            if len(history) >= most:
                return "stopped by max_iterations"
            clock.check()
            gaps.append((search.gap, search.lag))
            if not patient and stalled(gaps):
                break
        return ROUNDING


def stalled(gaps: list[tuple[float, float]]) -> bool:
    """Whether none of the last iterations cut the proven gap, or the one that the method steers by.

    The last alone would not tell, since a proof under shared air raises the second for a while.
    """
    if len(gaps) <= STALLED:
        return False
    recent = np.array(gaps[-STALLED:])
    return bool((recent >= PROGRESS * recent[0]).all())


def _steps(search: Search, method: str, options: Options, guess: Guess | None) -> Iterator[None]:
    if method == "reference" or guess is None:
        return reference(search)
    if method == "cutting-plane":
        return cutting_plane(search, *guess, options.cuts)
    if method == "subgradient":
        return subgradient(search, guess.prices, options.step)
    return auto(search, *guess)
