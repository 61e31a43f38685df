"""Transmission schemes, or methods, side by side on one problem."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.errors import CrpaError, InfeasibleError, InputError
from crpa_model.model.frames import solutions_frame
from crpa_model.model.problem import (
    SCHEME_NAMES,
    Problem,
    check_problem,
    named_schemes,
    scheme_name,
)
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown, Table, format_share, rate_unit
from crpa_model.model.utilities import power_terms
from crpa_model.solvers.optimum import INTERRUPTED
from crpa_model.solving.arguments import named_methods
from crpa_model.solving.solve import solve

if TYPE_CHECKING:
    import pandas as pd

MOST_RATES_SHOWN = 8
OTHER_UTILITY = (
    "Rank the schemes by utility: the gain compares geometric-mean rates, "
    "which this utility may not maximise."
)
OWN_OPTIMUM = (
    "Each share is of the optimum under that row's scheme, or under dpc if the scheme is a "
    "heuristic."
)


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Solution], Shown):
    """Each scheme's solution, by name; it prints as a table.

    Where methods are compared, the names are theirs; where both are, they are "scheme/method".

    Attributes:
        solutions: The solution under each scheme.
        baseline: The scheme that gains are measured against.
        failures: By scheme, why it has no solution, such as demands that it cannot meet.
        notes: What to keep in mind when reading the gains.
    """

    solutions: Mapping[str, Solution]
    baseline: str
    failures: Mapping[str, str]
    notes: tuple[str, ...] = ()

    def gain(self, scheme: str, over: str | None = None) -> float:
        """The ratio of two schemes' geometric-mean rates; by default, over the baseline.

        Unlike a ratio of utilities it does not depend on the unit of rate. It is NaN if either
        scheme gives some session nothing, as plain throughput may.
        """
        top, bottom = (
            geometric_mean(self._rates(name)) for name in (scheme, over or self.baseline)
        )
        return top / bottom if top > 0 and bottom > 0 else float("nan")

    def fairness(self, scheme: str) -> float:
        """Jain's index of the rates: 1 if they are equal, 1/F if one session has everything."""
        rates = self._rates(scheme)
        return float(rates.mean() ** 2 / (rates**2).mean()) if rates.any() else 1.0

    def to_frame(self) -> pd.DataFrame:
        """A pandas DataFrame with a row for each name, also for those without a solution."""
        gains, fairness = ({name: f(name) for name in self} for f in (self.gain, self.fairness))
        return solutions_frame(self.solutions, self.failures, gain=gains, fairness=fairness)

    def _rates(self, scheme: str) -> Floats:
        if isinstance(scheme, str) and scheme in self.failures:
            raise InputError(self._absence(scheme))
        return self.solutions[checks.choice(scheme, self.solutions, "scheme")].rates

    def _absence(self, scheme: str) -> str:
        return f"{scheme} has no solution: {self.failures[scheme]}"

    def __getitem__(self, scheme: str) -> Solution:
        if scheme in self.failures:
            raise KeyError(self._absence(scheme))
        return self.solutions[scheme]

    def __iter__(self) -> Iterator[str]:
        return iter(self.solutions)

    def __len__(self) -> int:
        return len(self.solutions)

    def _parts(self) -> list[str | Table]:
        base = self.solutions[self.baseline]
        divisor, unit = rate_unit(base.rates.mean(), base.unit)
        rows, judged = [], any(each.status == "feasible" for each in self.values())
        kind = "scheme" if self.baseline == base.scheme else "method"
        # Where only schemes differ and each is solved to its own optimum, every share is 100 %.
        telling = kind == "method" or any(each.status != "optimal" for each in self.values())
        shares = telling and base.share_of_optimum is not None
        for name, each in self.solutions.items():
            rates = [f"{rate / divisor:.4g}" for rate in each.rates[:MOST_RATES_SHOWN]]
            rates += ["…"] * (len(each.rates) > MOST_RATES_SHOWN)
            gain = "n/a" if np.isnan(self.gain(name)) else f"{self.gain(name):.3f}"
            figures = [f"{each.utility:.7g}", *[f"{each.gap:.1e}"] * judged]
            figures += [*[format_share(each.share_of_optimum)] * shares, gain]
            rows.append(
                [name, each.status, *figures, f"{self.fairness(name):.3f}", "  ".join(rates)]
            )
        header = [kind, "status", "utility", *["gap"] * judged, *["share of optimum"] * shares]
        header += [f"gain over {self.baseline}", "Jain's index", f"rates ({unit})"]
        failed = (f"{name}: {why}" for name, why in self.failures.items())
        several = len({each.scheme for each in self.values()}) > 1
        return [Table(header, rows), *failed, *self.notes, *[OWN_OPTIMUM] * (shares and several)]


def compare(
    problem: Problem,
    schemes: Iterable[Any] | None = None,
    *,
    baseline: str | None = None,
    methods: Iterable[Any] | None = None,
    **options: Any,
) -> Comparison:
    """Solve the problem under each scheme. One that fails is reported, and the rest go on.

    Args:
        problem: What to solve.
        schemes: Names or `Scheme` objects; by default the built-in ones and the problem's own.
        baseline: The name of the scheme to measure gains against; by default "tdm" if it is
            among those solved, and else the last. Of methods, it is by default the first.
        methods: Names or functions, as for `solve`, to set side by side. The scheme is then the
            problem's own, unless `schemes` names others.
        **options: As for `solve`.
    """
    check_problem(problem)
    named = _entries(problem, schemes, methods, options)
    if baseline is not None:
        checks.choice(baseline, named, "baseline")
    solutions, errors = {}, {}
    for name, (scheme, own) in named.items():
        try:
            solutions[name] = solve(replace(problem, scheme=scheme), **own)
        except CrpaError as error:
            users = not isinstance(scheme, str) or callable(own.get("method"))
            if name == baseline or (isinstance(error, InputError) and users):
                raise
            errors[name] = error
        if name in solutions and INTERRUPTED in solutions[name].notes:
            raise KeyboardInterrupt
    if not solutions:
        raise next(iter(errors.values()))
    failures = {
        name: f"infeasible: {error}" if isinstance(error, InfeasibleError) else str(error)
        for name, error in errors.items()
    }
    usual = "tdm" if "tdm" in solutions else list(solutions)[-1 if methods is None else 0]
    notes = () if _maximises_geometric_mean(problem) else (OTHER_UTILITY,)
    return Comparison(solutions, baseline or usual, failures, notes)


def _entries(
    problem: Problem, schemes: Any, methods: Any, options: dict[str, Any]
) -> dict[str, tuple[Any, dict[str, Any]]]:
    """By name, each scheme with its options for `solve`."""
    if schemes is None:
        built_in = {name: name for name in SCHEME_NAMES if methods is None}
        if problem.air is not None:
            built_in.pop("tdm-equal", None)  # it cannot share the air
        schemes = (built_in | {scheme_name(problem.scheme): problem.scheme}).values()
    named = named_schemes(schemes)
    if methods is None:
        return {name: (scheme, options) for name, scheme in named.items()}
    if "method" in options:
        raise InputError("give method or methods, not both")
    return {
        f"{name}/" * (len(named) > 1) + label: (scheme, options | {"method": method})
        for name, scheme in named.items()
        for label, method in named_methods(methods).items()
    }


def _maximises_geometric_mean(problem: Problem) -> bool:
    terms = power_terms(problem.utility, len(problem.sessions)) or {}
    return list(terms) == [1.0] and not np.ptp(terms[1.0])


def geometric_mean(rates: Floats) -> float:
    """The geometric mean; zero if some rate is zero, or a mere rounding beside the largest."""
    return float(np.exp(np.log(rates).mean())) if rates.min() > 1e-14 * rates.max() else 0.0
