"""What a worker is asked to do."""

import functools
import platform
import traceback
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from crpa_model.model.errors import CrpaError, InfeasibleError
from crpa_model.model.generator import random_problem
from crpa_model.model.problem import scheme_name
from crpa_model.solving.solve import solve_quietly
from crpa_model.study.design.cases import Case, Study
from crpa_model.study.design.fingerprint import (
    digest,
    first_format_fingerprint,
    problem_fingerprint,
)
from crpa_model.study.folder.record import NAN, Record
from crpa_model.study.workers.deadline import Overrun

PACKAGES = ("crpa_model", "numpy", "scipy", "numba", "cvxpy", "clarabel", "scs", "highspy")
LONGEST_ERROR = 1000


def solve_case(study: Study, case: Case) -> Record:
    """Make the case's problem and solve it. Whatever goes wrong becomes part of the record."""
    warm_up()  # or a process's first case would count the loading of the kernels in its seconds
    variant, record = study.variants[case.variant], blank_record(study, case)
    record = replace(record, build=_build())
    try:
        problem = study.problem(case)
        record = replace(record, problem=problem_fingerprint(problem))
        if variant.scheme is None:
            record = replace(record, scheme=scheme_name(problem.scheme))
        elif variant.scheme != problem.scheme:
            problem = replace(problem, scheme=variant.scheme)
        solution = study.solve(problem, case)
    except (Exception, SystemExit, Overrun) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "error"
        return replace(record, status=status, error=_explain(error))
    kept = ("status", "utility", "upper_bound", "gap", "unit", "iterations", "seconds")
    return replace(
        record,
        rates=solution.rates.tolist(),
        share_of_optimum=NAN if solution.share_of_optimum is None else solution.share_of_optimum,
        notes="; ".join(solution.notes),
        **{name: getattr(solution, name) for name in kept},
    )


def identify_case(study: Study, case: Case, first_format: bool = False) -> Record:
    """Make the case's problem, and record only its fingerprint."""
    fingerprint = first_format_fingerprint if first_format else problem_fingerprint
    try:
        return blank_record(study, case, problem=fingerprint(study.problem(case)))
    except (Exception, SystemExit) as error:
        return blank_record(study, case, error=_explain(error))


def blank_record(study: Study, case: Case, problem: str = "", error: str = "") -> Record:
    """The record of a case that has no solution."""
    scheme = study.variants[case.variant].scheme
    name = "" if scheme is None else scheme_name(scheme)
    return Record(case, study.seed_of(case), name, problem=problem, error=error)


@functools.cache
def warm_up() -> dict[str, str]:
    """Load the kernels, or compile them into this machine's cache. Return the versions in use."""
    solve_quietly(random_problem(4, 2), threads=1)
    return {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}


@functools.cache
def _build() -> str:
    """A digest of our source, the libraries' versions and the machine's name.

    Where it is the same, a solve ends on the same point. Elsewhere only its interval is sure.
    """
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    setting = repr([warm_up(), platform.node()])
    return digest(setting.encode(), *(file.read_bytes() for file in sources))


def _explain(error: BaseException) -> str:
    if isinstance(error.__cause__, KeyboardInterrupt):  # compiled code may wrap a Ctrl-C
        raise error.__cause__
    text = f"{type(error).__name__}: {error}"[:LONGEST_ERROR]
    if not isinstance(
        error, CrpaError | Overrun
    ):  # ours say where the fault is; others need a hint
        frame = traceback.extract_tb(error.__traceback__)[-1]
        text += f" (in {frame.name}, line {frame.lineno})"
    return " ".join(text.split())
