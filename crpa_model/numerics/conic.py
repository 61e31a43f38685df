"""Solving a CVXPY problem: retried, then handed to another solver, and never taken on trust."""

import math
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.model.checks import choice
from crpa_model.model.cvxpy_private import UnsupportedCvxpy, answer_of, fill_in
from crpa_model.model.errors import SolverError
from crpa_model.numerics import clock
from crpa_model.numerics.clock import OutOfTime

_TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
_CLARABEL = {"direct_solve_method": "qdldl", "accept_unknown": True, **_TIGHT}
_HASTY = {"iterative_refinement_enable": False, "equilibrate_enable": False}  # for scaled data
_LESS_REFINED = {"iterative_refinement_reltol": 1e-9, "iterative_refinement_abstol": 1e-9}
# Clarabel can stall on exponential cones; shorter steps cure nearly every case.
CONIC_ATTEMPTS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("CLARABEL", _CLARABEL),
    ("CLARABEL", {**_CLARABEL, "max_step_fraction": 0.8}),
    ("CLARABEL", {**_CLARABEL, "max_step_fraction": 0.6, "equilibrate_enable": False}),
    ("SCS", {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000}),
)
LINEAR_ATTEMPTS = (
    ("HIGHS", {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}),
    *CONIC_ATTEMPTS,
)
_TIME_OPTION = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "HIGHS": "time_limit"}
# Relative errors that need no second attempt, that need no slower solver, and that still say
# something. A larger error only widens the bound.
GOOD, FAIR, USABLE = 1e-6, 1e-3, 0.1


class Unsolved(SolverError):
    """No solver gave an answer."""


class NoFeasiblePoint(Unsolved):
    """The solver returned a certificate of infeasibility."""


_PASSED_ON = (OutOfTime, UnsupportedCvxpy, KeyboardInterrupt, SystemExit)


@dataclass
class Conic:
    """Solves CVXPY problems for one run, within the clock's time, and keeps `notes` of trouble."""

    notes: list[str] = field(default_factory=list)
    failure: Unsolved | None = None  # the last one, to tell if no bound is ever found

    def try_once(self, problem: cp.Problem) -> bool:
        """Solve with the first solver alone, and return whether the variables now hold a usable
        answer.
        """
        try:
            answer, error = self._attempt(problem, *CONIC_ATTEMPTS[0])
        except _PASSED_ON:
            raise
        except BaseException:
            return False
        if error <= USABLE:
            _fill_in(problem, answer)
        return error <= USABLE

    def try_data(self, problem: cp.Problem, chain: Any, data: Any, tol: float) -> Any:
        """Return Clarabel's x for a problem's compiled `data`, to `tol`; None if it finds none."""
        try:
            raw = self._run(
                problem, chain, data, "CLARABEL", _CLARABEL | dict.fromkeys(_TIGHT, tol) | _HASTY
            )
        except _PASSED_ON:
            raise
        except BaseException:
            return None
        x = np.asarray(raw.x)
        return x if max(raw.r_prim, raw.r_dual) <= FAIR and np.isfinite(x).all() else None

    def solve(
        self,
        problem: cp.Problem,
        what: str,
        linear: bool = False,
        solver: str | None = None,
        enough: float = GOOD,
    ) -> float:
        """Fill in the problem's values and duals.

        Returns a bound on the optimal value, from above for a maximum and from below for a
        minimum: the solver's value, widened by its duality gap and residuals. With a `solver`, no
        other is tried. An answer with a relative error of `enough` is not tried again, and if that
        is more than `GOOD`, Clarabel also stops sooner.
        """
        attempts = LINEAR_ATTEMPTS if linear else CONIC_ATTEMPTS
        if solver is not None:
            attempts = tuple(each for each in LINEAR_ATTEMPTS if each[0] == solver) or (
                (solver, {}),
            )
        best, failures, proofs = None, [], 0
        for solver, options in attempts:
            if best is not None and solver != best[2] and best[1] <= FAIR:
                break  # a fair answer is not worth the wait for a slower solver
            if solver == "CLARABEL" and enough > GOOD:
                options = options | dict.fromkeys(_TIGHT, enough / 100) | _LESS_REFINED
            try:
                answer, error = self._attempt(problem, solver, options)
            except _PASSED_ON:
                raise
            except BaseException as failure:  # a panic in Clarabel's Rust is no Exception
                failures.append(f"{solver}: {failure}")
                continue
            proofs += answer.status == cp.INFEASIBLE
            if proofs == 2:
                raise NoFeasiblePoint(f"{what} has no feasible point")
            if error <= (USABLE if best is None else best[1]):
                best = answer, error, solver
            if error <= max(enough, GOOD):
                break
            failures.append(f"{solver}: {answer.status}")
        if best is None:
            self.failure = Unsolved(f"no solver could solve {what} ({'; '.join(failures)})")
            raise self.failure
        answer, error, solver = best
        if failures:
            first = attempts[0][0]
            remedy = "was retried" if solver == first else f"was replaced by {solver}"
            if (note := f"{first} had trouble with {what} and {remedy}") not in self.notes:
                self.notes.append(note)
        _fill_in(problem, answer)
        margin = error * max(1.0, abs(answer.attr["objective"]))
        return answer.opt_val + (margin if isinstance(problem.objective, cp.Maximize) else -margin)

    def _attempt(
        self, problem: cp.Problem, solver: str, options: dict[str, Any]
    ) -> tuple[Any, float]:
        """Compile and solve once. Return CVXPY's answer and its relative error; ∞ on failure."""
        # `problem.solve` would warn of inaccuracy, and silencing it would touch global state.
        with clock.enforced():
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options))
        raw = self._run(problem, chain, data, solver, options)
        answer = answer_of(chain, raw, inverse)
        if answer.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return answer, math.inf
        answer.attr["objective"], error = _accuracy(solver, data, raw)
        return answer, error if math.isfinite(error) else math.inf

    def _run(
        self, problem: cp.Problem, chain: Any, data: Any, solver: str, options: dict[str, Any]
    ) -> Any:
        """Return a solver's raw output for the compiled `data`, or raise `OutOfTime`."""
        if not (left := clock.left()):
            raise OutOfTime
        limit = {_TIME_OPTION[solver]: left} if left < math.inf and solver in _TIME_OPTION else {}
        raw = chain.solve_via_data(problem, data, False, False, options | limit)
        if solver == "SCS" and raw["info"]["status"] == "interrupted":  # SCS catches Ctrl-C
            raise KeyboardInterrupt
        clock.check()
        return raw


def installed_solver(name: Any, what: str) -> str:
    """Return CVXPY's name of an installed solver, or raise an `InputError` that lists them."""
    return choice(name.upper() if isinstance(name, str) else name, cp.installed_solvers(), what)


def _fill_in(problem: cp.Problem, answer: Any) -> None:
    """Write a solver's answer into the CVXPY problem's variables and duals."""
    with np.errstate(all="ignore"):  # a variable may lie a rounding outside a domain
        fill_in(problem, answer)


def _accuracy(solver: str, data: dict[str, Any], raw: Any) -> tuple[float, float]:
    """Return a solver's objective value, and its relative error by duality gap and residuals."""
    if solver == "CLARABEL":
        x, z, primal, dual, residual = raw.x, raw.z, raw.obj_val, raw.obj_val_dual, raw.r_prim
    elif solver == "SCS":
        info = raw["info"]
        x, z, primal, dual, residual = (
            raw["x"],
            raw["y"],
            info["pobj"],
            info["dobj"],
            info["res_pri"],
        )
    else:
        return 0.0, 1e-8  # a vertex from the simplex method, or a solver that the user chose
    # A solver's own dual residual is relative, and looks small when some variable is huge. What
    # moves the bound is each residual times its variable, which scaling has made about 1 or less.
    x = np.asarray(x)
    stationarity = data["A"].T @ np.asarray(z) + data["c"] + (data["P"] @ x if "P" in data else 0)
    drift = np.abs(stationarity) @ np.abs(x) + np.abs(stationarity).max()
    return primal, (abs(primal - dual) + 3 * drift) / max(1.0, abs(primal)) + 10 * residual
