"""Checking a solution from its covariances and flows alone, with none of the solvers' formulas."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.slot import mean_rates
from crpa_model.model.solution import Solution
from crpa_model.model.text import printable
from crpa_model.verification.finding import Finding
from crpa_model.verification.schedule import check_schedule
from crpa_model.verification.traffic import check_capacity, check_claims, check_traffic, point_of


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if the solution holds.

    Attributes:
        violations: What is wrong and where, worst first.
        residuals: The largest relative violation found by each kind of check.
    """

    violations: tuple[str, ...]
    residuals: dict[str, float]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return f"verified: no residual above {max(self.residuals.values()):.0e}"
        rest = [f"and {len(self.violations) - 20} more"] if len(self.violations) > 20 else []
        return printable("\n  ".join(["not verified:", *self.violations[:20], *rest]))


def verify(problem: Problem, solution: Solution, tol: float = 1e-6) -> Verification:
    """Check that a solution is feasible and that its figures agree, to a relative `tol`.

    Power, time shares, flow conservation, demands and constraints are checked, and each link's
    rate is recomputed from the broadcast covariances by the scheme's own formula. The upper
    bound is checked only against the utility and the gap: to prove it again is to solve.
    """
    check_problem(problem)
    if not isinstance(solution, Solution):
        raise InputError(f"expected a Solution, not {type(solution).__name__}")
    tol = checks.positive(tol, "tol")
    residuals: dict[str, float] = {}
    failed: list[tuple[float, str]] = []
    with np.errstate(all="ignore"):
        for finding in _findings(problem, solution):
            size = float("inf") if np.isnan(finding.size) else max(float(finding.size), 0.0)
            residuals[finding.kind] = max(residuals.get(finding.kind, 0.0), size)
            if size > tol:
                amount = f" (by {size:.2g} of its size)" if size < np.inf else ""
                failed.append((-size, f"{finding.kind}: {finding.text}{amount}"))
    return Verification(tuple(text for _, text in sorted(failed)), residuals)


def slope_of(problem: Problem, solution: Solution) -> float:
    """The divisor of a solution's gap."""
    links = problem.network.links
    capacities = mean_rates(chain(*solution.schedule.values()), len(links))
    capacities += [link.capacity or 0.0 for link in links]
    return problem._declare().slope(point_of(problem, solution, capacities))


def _findings(problem: Problem, solution: Solution) -> Iterator[Finding]:
    links, sessions = problem.network.links, len(problem.sessions)
    if solution.rates.shape != (sessions,) or solution.flows.shape != (len(links), sessions):
        text = f"flows has shape {solution.flows.shape} and rates {solution.rates.shape}"
        yield Finding("shape", np.inf, f"{text}, for {len(links)} links and {sessions} sessions")
    elif not (np.isfinite(solution.rates).all() and np.isfinite(solution.flows).all()):
        yield Finding("shape", np.inf, "a rate or a flow is NaN or infinite")
    else:
        capacities = np.array([link.capacity or 0.0 for link in links])
        yield from check_schedule(problem, solution, capacities)
        yield from check_capacity(problem, solution, capacities)
        yield from check_traffic(problem, solution)
        yield from check_claims(problem, solution, capacities)
