"""One solve: a first point, a method, and the later stages that settle every rate."""

import math
from contextlib import suppress
from typing import NamedTuple

from crpa_model.model.checks import Floats
from crpa_model.model.errors import SolverError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Progress
from crpa_model.model.utilities import Leximin
from crpa_model.numerics import clock
from crpa_model.solvers.exact_pricing import ensure_bound
from crpa_model.solvers.finish.leximin import settle_leximin
from crpa_model.solvers.finish.light import settle_light
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.loop import Loop, Stopped
from crpa_model.solvers.options import LAYERED, Options
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.pricing import Pricing
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search, beats
from crpa_model.solvers.start.first_point import first_point
from crpa_model.solvers.start.warm_start import first_guess

INTERRUPTED = "stopped by Ctrl-C"
FINISHING = 1.2e-4  # seconds for each link that a time limit leaves for the schedule and its check


class Outcome(NamedTuple):
    """What a solve found, before it is made a `Solution`.

    Attributes:
        search: The search for the problem as given, which holds the dual bound.
        primal: The point to return, which a later stage may have chosen.
        status: As in a `Solution`.
        notes: Why the solve stopped early; empty if it did not.
    """

    search: Search
    primal: Primal
    history: tuple[Progress, ...]
    status: str
    notes: tuple[str, ...]

    @property
    def rates(self) -> Floats:
        """(F,) each session's rate."""
        return self.primal.rates

    @property
    def utility(self) -> float:
        """The objective's value."""
        return self.primal.utility


def optimum(
    problem: Problem, options: Options, only_bound: bool = False, known: Plan | None = None
) -> Outcome:
    """Solve the problem by a built-in method, and return the best point with its dual bound.

    With `only_bound`, stop when the gap has closed, and skip the stages that refine the rates of
    low-weight sessions or further leximin levels. `known` is the plan of an earlier solve to begin
    with. Raises `OutOfTime` if the clock runs out before there is a feasible point.
    """
    method = options.method
    earlier = None if method in (LAYERED, "reference") else options.warm_start
    with clock.overtime():
        layers = Layers.of(problem, options.threads)
        if method == LAYERED:
            layers = layers.on_first_paths()
        leximin = isinstance(problem.utility, Leximin) and not only_bound
        search = Search(*first_point(layers), options.tol / 2 if leximin else options.tol)
    loop, reason, remark = Loop(options, search, search), "", ""
    try:
        with clock.sparing(FINISHING * layers.link.links):
            guess = first_guess(search, earlier, known)
            try:
                loop.run(search, method := "auto" if method == LAYERED else method, guess)
            except Stopped:
                if search.gap > options.tol:
                    raise
            remark = ", before every session's rate was settled"
            settle = settle_leximin if leximin else settle_light
            if not only_bound:
                settle(loop, "auto" if method == "subgradient" else method)
    except KeyboardInterrupt:
        reason = INTERRUPTED
    except (Stopped, clock.OutOfTime) as stop:
        reason = f"{str(stop) or 'stopped by time_limit'}{remark}"
    except SolverError as error:
        if not loop.history:
            raise
        reason = f"stopped because {error}{remark}"
    if search.dual.bound == math.inf:
        _find_any_bound(loop)
    return _outcome(loop, reason)


def _find_any_bound(loop: Loop) -> None:
    """Evaluate the dual function once and store it, for a solve stopped before it had any bound."""
    search = loop.first
    with suppress(clock.OutOfTime), clock.overtime():
        if search.estimate.bound == math.inf:
            Pricing.fastest(search, False).evaluate(first_guess(search, None).prices)
        ensure_bound(search)
    if search.dual.bound == math.inf and search.conic.failure:
        raise search.conic.failure
    if not loop.history:
        loop.note_progress()


def _outcome(loop: Loop, reason: str) -> Outcome:
    """Return a solve's best point, dual bound and status, given any `reason` it stopped early."""
    search, primal = loop.first, loop.first.primal
    if loop.latest is not search:
        primal = search.recovery(loop.latest.primal.plan, loop.latest.primal.point) or primal
    if search.link.medium.senders.trusted and beats(
        primal.utility, search.dual.bound, primal.slope
    ):
        raise SolverError(
            f"a feasible point ({primal.utility:.7g}) beats the bound ({search.dual.bound:.7g}): "
            "the problem is badly scaled"
        )
    if not reason and search.dual.bound - primal.utility > loop.options.tol * primal.slope:
        reason = "stopped because settling every session's rate cost more utility than tol allows"
    status, notes = ("limit", (reason,)) if reason else ("optimal", ())
    return Outcome(search, primal, tuple(loop.history), status, notes)
