"""Before a study goes on: does solving a finished case again give the stored result?

No fingerprint sees all that a user's function depends on, such as a file of weights.
"""

from collections.abc import Collection, Iterator

import numpy as np

from crpa_model.model.errors import InputError, SolverError
from crpa_model.model.problem import ALL_SCHEMES, scheme_name
from crpa_model.solving.arguments import method_name
from crpa_model.study.design.cases import Case, Study
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.manifest import different_study
from crpa_model.study.folder.record import Record
from crpa_model.study.workers.deadline import Overrun
from crpa_model.study.workers.runner import DIED, Runner
from crpa_model.study.workers.tasks import solve_case

ROUNDING = 1e-7  # the share by which a conic solver may make two true intervals miss each other
SAME_RATE = 1e-6  # the relative difference up to which a rate counts as repeated
HINT = "If it is random on purpose, go on with stochastic=True or --stochastic"


def check_same_results(
    journal: Journal, changed: Collection[int], stochastic: bool, runner: Runner
) -> None:
    """Solve finished cases again, and refuse if any comes out different.

    Args:
        journal: The finished cases. The first of each variant that has a result is solved.
        changed: The variants whose state has changed. All their cases are solved.
        stochastic: Whether users' methods are random, so that only their bounds can be compared.
        runner: Where to solve.
    """
    study, expected = journal.study, {}

    def chosen() -> Iterator[Case]:
        unchecked = set(range(len(study.variants)))
        for record in journal.records():
            variant = record.case.variant
            if record.status != "error" and (variant in unchecked or variant in changed):
                if stochastic and variant in changed:
                    raise different_study(
                        journal.path.parent,
                        f"the data or the code that {_name(study, variant)} uses has changed, and "
                        "solving again cannot tell whether that matters for a random method",
                    )
                unchecked.discard(variant)
                expected[record.case] = record
                yield record.case

    for found in runner.run(solve_case, chosen()):
        kept = expected.pop(found.case)
        if not _agree(study, kept, found, stochastic):
            raise _another_result(journal, kept, found, stochastic)


def overlap(kept: Record, found: Record) -> bool:
    """Whether the intervals from utility to upper bound share a point; true if either is absent."""
    rounding = ROUNDING * min(abs(kept.upper_bound), abs(found.upper_bound))
    apart = found.utility - kept.upper_bound, kept.utility - found.upper_bound
    return not max(apart) > rounding


def _agree(study: Study, kept: Record, found: Record, stochastic: bool) -> bool:
    """Whether the same method can have given both records."""
    function = callable(study.variants[kept.case.variant].method)
    timed, same_build = "time_limit" in study.options, kept.build == found.build
    if found.status == "error":  # running out of time or memory says nothing about the method
        unlucky = (DIED, Overrun.__name__, *[SolverError.__name__] * timed)
        return found.error.startswith(unlucky) or stochastic or not function
    same = overlap(kept, found) and (kept.status == "infeasible") == (found.status == "infeasible")
    # A heuristic's interval holds the optimum whatever its plan is, so a user's must repeat that.
    own_scheme = kept.scheme not in ALL_SCHEMES and kept.status == "feasible" and not timed
    if same and kept.rates and not stochastic:
        if same_build and (function or own_scheme):
            same = _same_rates(kept, found) and _same_utility(kept, found, SAME_RATE)
        elif function:  # it may call `solve`, which in another release ends on another point
            same = _same_utility(kept, found, 2 * study.options["tol"])
    return same or ((timed or not same_build) and _assigns_channels(study, kept.case))


def _same_rates(kept: Record, found: Record) -> bool:
    if len(kept.rates) != len(found.rates):
        return False
    return np.allclose(found.rates, kept.rates, SAME_RATE, SAME_RATE**2 * max(kept.rates))


def _same_utility(kept: Record, found: Record, tol: float) -> bool:
    """Whether the utilities differ by at most `tol`, on the scale on which the gap is measured."""
    slopes = [(r.upper_bound - r.utility) / r.gap for r in (kept, found) if 0 < r.gap < np.inf]
    slope = max(slopes, default=abs(kept.utility))
    return kept.utility == found.utility or abs(kept.utility - found.utility) <= tol * slope


def _assigns_channels(study: Study, case: Case) -> bool:
    """Whether the solve hands out channels. Its interval then holds for that assignment alone."""
    air = study.problem(case).air
    return air is not None and isinstance(air.channels, int) and air.channels > 1


def _name(study: Study, variant: int) -> str:
    scheme, method = study.variants[variant]
    if callable(method) or scheme is None:
        return f"method {method_name(method)}"
    return f"scheme {scheme_name(scheme)}"


def _another_result(journal: Journal, kept: Record, found: Record, stochastic: bool) -> InputError:
    def outcome(record: Record) -> str:
        rates = ", ".join(f"{rate:.7g}" for rate in record.rates[:3])
        rates += ", …" * (len(record.rates) > 3)
        return record.error or f"utility {record.utility:.7g} (rates {rates})"

    study, name = journal.study, _name(journal.study, kept.case.variant)
    error = different_study(
        journal.path.parent,
        f"its {study.describe(kept.case)} gave {outcome(kept)} under {name}, and now gives "
        f"{outcome(found)}. Something that it depends on has changed, such as its weights or a "
        "file that it reads",
    )
    hint = callable(study.variants[kept.case.variant].method) and not stochastic
    return InputError(f"{error}. {HINT}") if hint else error
