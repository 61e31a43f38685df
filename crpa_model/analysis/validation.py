"""Every method beside the reference."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crpa_model.link.medium.summed.coupling import coupling_of
from crpa_model.link.radio.radios import radios_of
from crpa_model.link.radio.scheme import is_exact
from crpa_model.link.radio.schemes import resolve, senders_of
from crpa_model.model import checks
from crpa_model.model.errors import InputError, SolverError
from crpa_model.model.frames import solutions_frame
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.solution import Progress, Solution
from crpa_model.model.text import Shown, Table
from crpa_model.numerics.conic import installed_solver
from crpa_model.solving.arguments import named_methods
from crpa_model.solving.outside import FALSE_BOUND
from crpa_model.solving.solve import solve_quietly
from crpa_model.verification import slope_of, verify

METHODS = ("reference", "auto", "cutting-plane", "subgradient")
SUBGRADIENT_TOL = 1e-2  # its gap falls about as 1/k, so 1e-4 would take hours


@dataclass(frozen=True)
class Validation(Shown):
    """What `validate` found; it prints as a table.

    Attributes:
        solutions: The solution by each method.
        agrees: By method, whether it verifies and no other method's point beats its bound. A
            function of your own must also reach the optimum.
        failures: By method, why it gave no solution.
        left_out: By method, why it was not tried. That does not count against `ok`.
        faults: By method, why it does not agree.
    """

    solutions: Mapping[str, Solution]
    agrees: Mapping[str, bool]
    failures: Mapping[str, str]
    left_out: Mapping[str, str] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)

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
        reasons = {**self.faults, **self.failures, **self.left_out}
        return [table, *(f"{name}: {why}" for name, why in reasons.items())]


def validate(
    problem: Problem,
    tol: float = 1e-4,
    *,
    methods: Iterable[Any] = METHODS,
    callback: Callable[[Progress], Any] | None = None,
    solver: str | None = None,
) -> Validation:
    """Solve by each method, verify each answer, and check that all the intervals overlap.

    The subgradient method runs to a gap of 1e-2, or to `tol` if that is larger. `solver` is the
    reference's, as for `solve`. `methods` may hold functions of your own, as for `solve`. Each
    must come within `tol` of the optimum, unless it has the attribute `exact = False`.
    """
    tol = checks.positive(tol, "tol")
    check_problem(problem)
    left_out = unfit_methods(problem) if methods is METHODS else {}
    named, solutions, failures = named_methods(methods), {}, {}
    if solver is not None and installed_solver(solver, "solver") and "reference" not in named:
        raise InputError("solver is for the reference, which is not among the methods")
    for name, method in named.items():
        if name in left_out:
            continue
        own_tol = max(tol, SUBGRADIENT_TOL) if method == "subgradient" else tol
        options: dict[str, Any] = {"solver": solver} if solver and method == "reference" else {}
        try:
            solutions[name] = solve_quietly(problem, method, own_tol, callback=callback, **options)
        except SolverError as error:
            failures[name] = str(error)
    faults = {
        name: fault
        for name, method in named.items()
        if name in solutions and (fault := _fault(problem, method, solutions[name], solutions, tol))
    }
    agrees = {name: name not in faults for name in solutions}
    return Validation(solutions, agrees, failures, left_out, faults)


def _fault(
    problem: Problem, method: Any, own: Solution, solutions: Mapping[str, Solution], tol: float
) -> str:
    """Return why a method's `own` solution disagrees with the `solutions`; empty if it agrees."""
    slope, best = slope_of(problem, own), max(solutions, key=lambda name: solutions[name].utility)
    if not (verdict := verify(problem, own)):
        return verdict.violations[0]
    if solutions[best].utility > own.upper_bound + 1e-6 * slope:
        return f"its bound lies below the utility that {best} reached"
    if not callable(method) or not getattr(method, "exact", True):
        return ""
    if FALSE_BOUND in own.notes:
        return FALSE_BOUND
    # The least bound may itself lie `tol` above the optimum.
    gap = (min(each.upper_bound for each in solutions.values()) - own.utility) / slope
    if gap <= 2 * tol or not is_exact(resolve(problem.scheme)):
        return ""
    return (
        f"falls short of the optimum, by a gap of {gap:.1e} where tol is {tol:g}; if it is a "
        "heuristic, set its attribute exact = False"
    )


def unfit_methods(problem: Problem) -> dict[str, str]:
    """Return the built-in methods that cannot serve the problem, and why."""
    scheme = resolve(problem.scheme)
    if not is_exact(scheme):
        return {"reference": "left out, as a heuristic scheme has no convex region"}
    shared = coupling_of(problem.air, problem.network, radios_of(problem.network)) is not None
    if shared and not senders_of(scheme).models(scheme, "time"):
        return {"reference": "left out, as under shared air its region needs the parameter time"}
    return {}
