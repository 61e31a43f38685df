"""Before a study goes on: is `make_problem` still the one that made the finished cases?"""

import functools
from collections.abc import Collection, Iterator

from crpa_model.model.errors import InputError
from crpa_model.study.design.cases import Case
from crpa_model.study.design.fingerprint import BY_VALUES
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.manifest import different_study
from crpa_model.study.folder.record import Record
from crpa_model.study.repeat import overlap
from crpa_model.study.workers.runner import Runner
from crpa_model.study.workers.tasks import identify_case, solve_case


def check_same_problems(journal: Journal, recipe: str, runner: Runner) -> None:
    """Make finished draws again, without solving them, and refuse if any comes out different.

    All draws made by other code are tried. Of those made by this `recipe`, one at each point is,
    because code may read files or call modules that have changed.
    """
    study, expected = journal.study, {}

    def doubtful() -> Iterator[Case]:
        last = Case(-1, -1, -1)
        for record in journal.records():
            case = record.case
            same_problem = case[:2] == last[:2] and not study.passed_on
            due = record.recipe != recipe or case.point != last.point
            if record.problem and due and not same_problem:
                expected[case], last = record, case
                yield case

    older = {}
    for found in runner.run(identify_case, doubtful()):
        kept = expected.pop(found.case)
        if found.problem.startswith(BY_VALUES) and not kept.problem.startswith(BY_VALUES):
            older[found.case] = kept
        elif found.problem != kept.problem:
            raise _another_problem(journal, found)
    _check_first_format(journal, older, runner)


def _check_first_format(journal: Journal, older: dict[Case, Record], runner: Runner) -> None:
    """Format 1 hashed CVXPY's internals. Where those differ now, solving again tells instead."""
    identified = runner.run(functools.partial(identify_case, first_format=True), older)
    unsure = [found.case for found in identified if found.problem != older[found.case].problem]
    for found in runner.run(solve_case, unsure):
        kept = older[found.case]
        resized = kept.status != "error" and len(found.rates) != len(kept.rates)
        if resized or not overlap(kept, found):
            raise _another_problem(journal, found)


def _another_problem(journal: Journal, found: Record) -> InputError:
    draw = journal.study.describe(found.case)
    return different_study(
        journal.path.parent,
        f"its {draw} was another problem than is made now. Either the problem's description has "
        "changed, or some of its randomness does not come from the seed"
        if found.problem
        else f"its {draw} cannot be made now ({found.error})",
    )


def reopen_failures(journal: Journal, recipe: str, changed: Collection[int], retry: bool) -> None:
    """Have errors run again: all on `retry`, and else those whose cause may have been mended.

    Those are the errors of the `changed` variants, and those in which other code made no problem.
    """
    for record in journal.records():
        mended = record.case.variant in changed or (not record.problem and record.recipe != recipe)
        if record.status == "error" and (retry or mended):
            journal.forget(record.case)
