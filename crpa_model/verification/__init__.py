"""Checking a solution from its covariances, flows and prices, by formulas of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown
from crpa_model.verification.bound import check_bound
from crpa_model.verification.finding import Finding
from crpa_model.verification.schedule import check_schedule
from crpa_model.verification.share import check_share
from crpa_model.verification.timetable import check_timetable, with_channels_of
from crpa_model.verification.traffic import check_capacity, check_claims, check_traffic, point_of

NOT_ASKED = "unchecked: not asked for"
UNPROVEN = "bound: the status is optimal, but the bound could not be proven"


@dataclass(frozen=True)
class Verification(Shown):
    """What `verify` found. It is true if the solution holds; see `outcome`.

    Attributes:
        violations: What is wrong and where, worst first.
        residuals: The largest relative violation found by each kind of check.
        bound: What became of the upper bound: "proven", "proven if …", "false", "infinite", or
            "unchecked: …" and why.
    """

    violations: tuple[str, ...]
    residuals: dict[str, float]
    bound: str = NOT_ASKED

    @property
    def outcome(self) -> str:
        """The verdict in one word. The first two are `ok`.

        "verified": the plan is feasible, and the bound is proven. "feasible": the plan is feasible,
        and its bound was not asked for, or could not be checked and is not claimed to be optimal.
        "unproven": the plan is feasible, but its claim to be optimal was neither proven nor
        refuted. "rejected": a check failed.
        """
        if not self.violations:
            return "verified" if self.bound.startswith("proven") else "feasible"
        return "unproven" if self.violations == (UNPROVEN,) else "rejected"

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def _parts(self) -> list[str]:
        if self.outcome != "rejected":
            lead = {"feasible": "feasible", "unproven": "feasible, but NOT proven optimal"}
            found = f"no residual above {max(self.residuals.values()):.0e}"
            return [f"{lead.get(self.outcome, 'verified')}: {found}; the bound is {self.bound}"]
        rest = [f"and {len(self.violations) - 20} more"] if len(self.violations) > 20 else []
        return ["\n  ".join(["not verified:", *self.violations[:20], *rest])]


def verify(
    problem: Problem,
    solution: Solution,
    tol: float = 1e-6,
    *,
    bound: bool = True,
    time_limit: float | None = None,
) -> Verification:
    """Check that a solution is feasible and that its figures agree, to a relative `tol`.

    Power, time shares, flow conservation, demands and constraints are checked, and each link's
    rate is recomputed from the broadcast covariances by the scheme's own formula. With `bound`,
    the upper bound is proven again from the solution's `prices` and `tolls`, and an "optimal"
    solution passes only if that succeeds. `time_limit` is the seconds allowed for that proof. By
    default only shared air has a limit: five times the solve's time, from 20 to 300 seconds.
    """
    check_problem(problem)
    if not isinstance(solution, Solution):
        raise InputError(f"expected a Solution, not {type(solution).__name__}")
    tol = checks.positive(tol, "tol")
    if time_limit is not None and time_limit != np.inf:
        time_limit = checks.nonnegative(time_limit, "time_limit")
    try:
        problem = with_channels_of(problem, solution)
    except InputError as error:
        return Verification(
            (f"air: {error}",), {"air": np.inf}, "unchecked: the channels do not fit"
        )
    residuals: dict[str, float] = {}
    failed: list[tuple[float, str]] = []
    with np.errstate(all="ignore"):
        findings, outcome = list(_findings(problem, solution, tol)), NOT_ASKED
        if any(finding.kind == "shape" for finding in findings):
            outcome = "unchecked: the solution does not fit the problem"
        elif bound:
            finding, outcome = check_bound(problem, solution, tol, time_limit)
            findings.append(finding)
        for finding in findings:
            size = float("inf") if np.isnan(finding.size) else max(float(finding.size), 0.0)
            residuals[finding.kind] = max(residuals.get(finding.kind, 0.0), size)
            if size > tol:
                amount = f" (by {size:.2g} of its size)" if size < np.inf else ""
                failed.append((-size, f"{finding.kind}: {finding.text}{amount}"))
    if bound and solution.status == "optimal" and not (failed or outcome.startswith("proven")):
        failed.append((0.0, UNPROVEN))
    return Verification(tuple(text for _, text in sorted(failed)), residuals, outcome)


def slope_of(problem: Problem, solution: Solution) -> float:
    """The divisor of a solution's gap."""
    return problem._declare().slope(point_of(problem, solution))


def _findings(problem: Problem, solution: Solution, tol: float) -> Iterator[Finding]:
    links, sessions = problem.network.links, len(problem.sessions)
    if solution.rates.shape != (sessions,) or solution._flows.shape != (len(links), sessions):
        text = f"flows has shape {solution._flows.shape} and rates {solution.rates.shape}"
        yield Finding("shape", np.inf, f"{text}, for {len(links)} links and {sessions} sessions")
    elif not (np.isfinite(solution.rates).all() and np.isfinite(solution._flows.data).all()):
        yield Finding("shape", np.inf, "a rate or a flow is NaN or infinite")
    else:
        capacities = np.array([link.capacity or 0.0 for link in links])
        yield from check_schedule(problem, solution, capacities, tol)
        if problem.air is not None:
            yield from check_timetable(problem, problem.air, solution)
        yield from check_capacity(problem, solution, capacities)
        yield from check_traffic(problem, solution, tol)
        yield from check_claims(problem, solution, capacities)
        yield from check_share(problem, solution)
