"""Every method beside the reference."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crpa_model.link.radio.scheme import is_exact
from crpa_model.link.radio.schemes import resolve, senders_of
from crpa_model.model import checks
from crpa_model.model.air import blockers
from crpa_model.model.declared.variables import SUPPLY
from crpa_model.model.errors import SolverError
from crpa_model.model.frames import solutions_frame
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.solution import Progress, Solution
from crpa_model.model.text import Shown, Table
from crpa_model.solvers.options import named_methods
from crpa_model.solving.solve import solve_quietly
from crpa_model.verification import slope_of, verify

METHODS = ("reference", "auto", "cutting-plane", "subgradient")
SUBGRADIENT_TOL = 1e-2  # its gap falls about as 1/k, so 1e-4 would take hours


@dataclass(frozen=True)
class Validation(Shown):
    """What `validate` found; it prints as a table.

    Attributes:
        solutions: The solution by each method.
        agrees: By method, whether it verifies and no other method's point beats its bound.
        failures: By method, why it gave no solution.
        left_out: By method, why it was not tried. That does not count against `ok`.
    """

    solutions: Mapping[str, Solution]
    agrees: Mapping[str, bool]
    failures: Mapping[str, str]
    left_out: Mapping[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether every method gave a solution, and all agree."""
        return all(self.agrees.values()) and not self.failures

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each method that was tried."""
        return solutions_frame(self.solutions, self.failures, agrees=self.agrees)

    def _parts(self) -> list[str | Table]:
        reference = self.solutions.get("reference")
        rows = [
            [
                method,
                each.status,
                f"{each.utility:.7g}",
                f"{each.upper_bound:.7g}",
                f"{each.gap:.1e}",
                f"{each.utility - reference.utility:+.1e}" if reference else "",
                str(each.iterations),
                f"{each.seconds:.3g}",
                "yes" if self.agrees[method] else "NO",
            ]
            for method, each in self.solutions.items()
        ]
        header = ["method", "status", "utility", "upper bound", "gap", "to reference"]
        table = Table([*header, "iterations", "seconds", "verified and agrees"], rows)
        failed = (f"{name}: {why}" for name, why in {**self.failures, **self.left_out}.items())
        return [table, *failed]


def validate(
    problem: Problem,
    tol: float = 1e-4,
    *,
    methods: Iterable[Any] = METHODS,
    callback: Callable[[Progress], Any] | None = None,
) -> Validation:
    """Solve by each method, verify each answer, and check that all the intervals overlap.

    The subgradient method runs to a gap of 1e-2, or to `tol` if that is larger. `methods` may
    hold functions of your own, as for `solve`.
    """
    tol = checks.positive(tol, "tol")
    check_problem(problem)
    left_out = unfit_methods(problem) if methods is METHODS else {}
    solutions, failures = {}, {}
    for name, method in named_methods(methods).items():
        if name in left_out:
            continue
        own_tol = max(tol, SUBGRADIENT_TOL) if method == "subgradient" else tol
        try:
            solutions[name] = solve_quietly(problem, method, own_tol, callback=callback)
        except SolverError as error:
            failures[name] = str(error)
    best = max((each.utility for each in solutions.values()), default=-math.inf)
    agrees = {
        method: verify(problem, each).ok
        and best <= each.upper_bound + 1e-6 * slope_of(problem, each)
        for method, each in solutions.items()
    }
    return Validation(solutions, agrees, failures, left_out)


def unfit_methods(problem: Problem) -> dict[str, str]:
    """The built-in methods that cannot serve the problem, and why."""
    unfit = {}
    if kinds := sorted(problem._declare().uses & SUPPLY):
        unfit["subgradient"] = f"left out, as it cannot serve a declaration on v.{kinds[0]}"
    if not is_exact(resolve(problem.scheme)):
        unfit["reference"] = "left out, as a heuristic scheme has no convex region"
    shared = problem.air is not None and any(blockers(problem.air, problem.network))
    if shared and not senders_of(resolve(problem.scheme)).one_at_a_time:
        unfit["reference"] = "left out, as it takes shared air only under tdm"
    return unfit
