"""One solve: a first point, a method, any later stages, and a tidy answer."""

from crpa_model.link.radio.senders import Senders
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.utilities import Leximin
from crpa_model.numerics import clock
from crpa_model.numerics.threads import serial_blas
from crpa_model.solvers.finish.leximin import settle_leximin
from crpa_model.solvers.finish.light import settle_light
from crpa_model.solvers.finish.result import as_solution, verified
from crpa_model.solvers.finish.tidy import tidied
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.loop import INTERRUPTED, Loop
from crpa_model.solvers.methods.reference import check_size
from crpa_model.solvers.methods.subgradient import check_links_suffice
from crpa_model.solvers.options import LAYERED, Options
from crpa_model.solvers.recovery import Primal
from crpa_model.solvers.search import Search
from crpa_model.solvers.start.first_point import first_point


@serial_blas()
def optimum(problem: Problem, options: Options, only_bound: bool = False) -> tuple[Solution, bool]:
    """The best solution that the method finds, and whether it caught the scheme falling short."""
    method, loop = options.method, Loop(options)
    if method == "reference":
        check_size(problem)
    with clock.overtime():
        layers = Layers.of(problem, options.threads)
    if layers.link.shared and (why := unfit_for_air(layers.link.shared.alone, method)):
        raise InputError(f'method "{method}" cannot be used, as {why}; use "auto"')
    if method == "subgradient":
        check_links_suffice(layers)
    if method == LAYERED:
        layers, method = layers.on_first_paths(), "auto"
    staged = isinstance(problem.utility, Leximin) and not only_bound
    with clock.overtime():
        search = Search(first_point(layers), options.tol / 2 if staged else options.tol)
    reason = loop.first(search, method, None if options.method == LAYERED else options.warm_start)
    primal = search.primal
    if search.gap <= options.tol and reason != INTERRUPTED:
        reason = None
    if not reason and not only_bound:
        try:
            primal, reason = _finished(search, loop, "auto" if method == "subgradient" else method)
        except KeyboardInterrupt:
            reason = INTERRUPTED
        except clock.OutOfTime:
            reason = "stopped by time_limit, before every session's rate was settled"
    if options.only_rates:
        return as_solution(search, primal, loop, reason), False
    try:
        solution = verified(problem, as_solution(search, primal, loop, reason))
    except KeyboardInterrupt:  # the work is done, so only a second Ctrl-C throws it away
        solution = verified(problem, as_solution(search, primal, loop, reason))
        solution = solution._replace(notes=(INTERRUPTED, *solution.notes))
    return solution, layers.link.senders.caught


def unfit_for_air(senders: Senders | type[Senders], method: str) -> str | None:
    """Why a method cannot serve these senders where they block each other."""
    if method in ("cutting-plane", "subgradient"):
        return "it does not take shared air"
    if method == "reference" and not senders.one_at_a_time:
        return "it takes shared air only under tdm"
    return None


def _finished(search: Search, loop: Loop, method: str) -> tuple[Primal, str | None]:
    """The best point with every rate settled and its routes tidied, or why that was cut short."""
    utility, primal = search.layers.problem.utility, search.primal
    if isinstance(utility, Leximin):
        stage, reason = settle_leximin(search, loop, method, utility)
    else:
        stage, reason = settle_light(search, loop, method)
    if stage is not search:
        primal = search.repair(stage.primal.plan, stage.primal.point) or primal
    if reason in (None, INTERRUPTED):
        return (primal if reason or loop.options.only_rates else tidied(search, primal)), reason
    return primal, f"{reason}, before every session's rate was settled"
