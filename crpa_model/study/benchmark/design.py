"""The study behind `bench`: its algorithms, and how one is timed and scored on a problem."""

import functools
import math
import time
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from crpa_model.examples.suites import SuiteCase, suite
from crpa_model.model import checks
from crpa_model.model.air import SharedAir
from crpa_model.model.errors import CrpaError, InputError, SolverError
from crpa_model.model.generator import random_problem
from crpa_model.model.problem import ALL_SCHEMES, Problem, check_scheme, scheme_name
from crpa_model.model.share import with_share
from crpa_model.model.solution import Solution
from crpa_model.solvers.options import LAYERED
from crpa_model.solving.arguments import METHODS, method_name
from crpa_model.solving.solve import solve_quietly
from crpa_model.study.design.cases import Case, Study, Variant
from crpa_model.study.design.fingerprint import method_fingerprint, scheme_fingerprint
from crpa_model.study.design.grid import Grid, checked_axis
from crpa_model.study.workers.deadline import Overrun, deadline
from crpa_model.verification import slope_of

BASELINES = (LAYERED, "wmmse", "tdm")
BEATEN = 1e-5  # a gap below minus this is more than the tolerance of a plan's check explains


@dataclass(frozen=True)
class Bench(Study):
    """A study with a point for each problem of a `suite`, and a variant for each algorithm."""

    suite: Mapping[str, SuiteCase] = field(default_factory=dict)

    @property
    def algorithms(self) -> list[str]:
        """Each variant's name."""
        return list(map(_name, self.variants))

    def describe(self, case: Case) -> str:
        return f"problem {list(self.suite)[case.point]} with {self.algorithms[case.variant]}"

    def identity(self) -> dict[str, Any]:
        return {
            "algorithms": [
                method_fingerprint(method) if scheme is None else scheme_fingerprint(scheme)
                for scheme, method in self.variants
            ],
            "problems": [[name, *case.optimum] for name, case in self.suite.items()],
            "options": dict(self.options),
        }

    def solve(self, problem: Problem, case: Case) -> Solution:
        """The algorithm's checked plan, with its own time, measured against the suite's bound."""
        method, limit = self.variants[case.variant].method, self.options.get("time_limit", math.inf)
        wideband = any(k.channel is not None and k.channel.ndim > 2 for k in problem.network.links)
        built_in = problem.scheme if isinstance(problem.scheme, str) else "dpc"
        _warm_up(built_in, problem.air is not None, wideband)
        try:
            if callable(method):
                solution = _by_function(problem, method, limit)
            else:
                solution = _by_solver(problem, method, limit, self.options["tol"])
            if solution.seconds > limit:
                raise Overrun
        except Overrun:
            raise Overrun(f"it took longer than the time limit of {limit:g} s") from None
        return _scored(problem, solution, list(self.suite.values())[case.point])


def checked_bench(
    algorithms: Any, problems: Any, baselines: bool, time_limit: Any, tol: Any
) -> Bench:
    """The study that these arguments of `bench` describe."""
    cases = suite(problems) if isinstance(problems, str) else _checked_suite(problems)
    given = [algorithms] if callable(algorithms) else checks.several(algorithms)
    given += [name for name in BASELINES if baselines and name not in given]
    variants = tuple(map(_variant, given))
    names = list(map(_name, variants))
    if not names or len(set(names)) < len(names):
        raise InputError(f"give methods or schemes, each with a name of its own, not {names}")
    options = {"tol": checks.positive(tol, "tol")}
    if time_limit not in (None, math.inf):
        options["time_limit"] = checks.positive(time_limit, "time_limit")
    grid = Grid((checked_axis("problem", list(cases)),))
    return Bench(functools.partial(_problem, cases), grid, variants, 0, options, (), suite=cases)


def _checked_suite(given: Any) -> dict[str, SuiteCase]:
    if not (isinstance(given, Mapping) and given):
        raise InputError(f'suite must be "small", "large" or a dict of cases, not {given!r:.80}')
    cases = {}
    for name, case in given.items():
        problem, optimum = getattr(case, "problem", None), getattr(case, "optimum", ())
        ends = [checks.finite(end, f"the optimum of {name!r}") for end in checks.several(optimum)]
        if not (isinstance(name, str) and isinstance(problem, Problem) and len(ends) == 2):
            raise InputError(
                f"the suite's {name!r} must be text that names a case with a .problem and an "
                ".optimum = (low, high), as in crpa.suite()"
            )
        cases[name] = SuiteCase(problem, (ends[0], ends[1]))
    return cases


def _problem(cases: Mapping[str, SuiteCase], seed: int, problem: str) -> Problem:
    return cases[problem].problem


def _variant(algorithm: Any) -> Variant:
    """A method runs under the problem's own scheme, and a scheme with the method "auto"."""
    if isinstance(algorithm, str):
        checks.choice(algorithm, (*METHODS, *ALL_SCHEMES), "method or scheme")
    if algorithm in ALL_SCHEMES or hasattr(algorithm, "best_slots"):
        return Variant(check_scheme(algorithm), "auto")
    if not (callable(algorithm) or isinstance(algorithm, str)):
        raise InputError(f"expected a name, a function or a Scheme, not {algorithm!r:.80}")
    return Variant(None, algorithm)


def _name(variant: Variant) -> str:
    return method_name(variant.method) if variant.scheme is None else scheme_name(variant.scheme)


@functools.cache
def _warm_up(scheme: str, shared: bool, wideband: bool) -> None:
    """Load or compile the kernels for this kind of problem, so that no algorithm is timed on it."""
    problem = random_problem(6, 2, subcarriers=1 + wideband)
    air = SharedAir(interference="neighbours") if shared else None
    with suppress(CrpaError):  # the case itself will say so
        solve_quietly(replace(problem, scheme=scheme, air=air), tol=1e-2, threads=1)


def _by_function(problem: Problem, function: Any, limit: float) -> Solution:
    """Time a user's function alone, and then check its plan."""
    own = replace(problem)  # whatever it does to its network, the plan is checked on ours
    with deadline(limit):
        began = time.perf_counter()
        plan = function(own)
        seconds = time.perf_counter() - began

    def returned(_: Problem) -> Any:
        return plan._replace(upper_bound=math.inf) if isinstance(plan, Solution) else plan

    returned.__name__ = method_name(function)
    # The suite has the bound, so the search for one is cut as short as can be.
    checked = solve_quietly(problem, returned, 1.0, max_iterations=1, threads=1)
    return checked._replace(seconds=seconds, notes=())


def _by_solver(problem: Problem, method: str, limit: float, tol: float) -> Solution:
    """Solve. A heuristic's time ends with its last iteration, before its bound is sought."""
    # The solver keeps to its limit, unless it is stuck in a user's scheme.
    with nullcontext() if isinstance(problem.scheme, str) else deadline(2 * limit + 1):
        solution = solve_quietly(problem, method, tol, time_limit=limit, threads=1)
    if solution.status == "feasible" and solution.history:
        return solution._replace(seconds=solution.history[-1].seconds)
    return solution


def _scored(problem: Problem, solution: Solution, case: SuiteCase) -> Solution:
    """The solution with the suite's bound in place of its own."""
    high, slope = case.optimum[1], slope_of(problem, solution)
    if solution.utility > high + BEATEN * slope:
        raise SolverError(
            f"its utility ({solution.utility:.7g}) beats the proven bound ({high:.7g}), so its "
            "scheme claims rates that no radio can reach"
        )
    bound, status = max(high, solution.utility), solution.status
    if status == "optimal" and solution.scheme != scheme_name(case.problem.scheme):
        status = "feasible"  # the best under its own scheme, but not the suite's optimum
    gap = (bound - solution.utility) / slope
    return with_share(problem, solution._replace(status=status, upper_bound=bound, gap=gap))
