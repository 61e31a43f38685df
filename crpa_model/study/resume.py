"""Before a study goes on: is `make_problem` still the one that made the finished cases?"""

from collections.abc import Iterator

from crpa_model.study.design import Case
from crpa_model.study.folder import different_study
from crpa_model.study.journal import Journal
from crpa_model.study.pool import Pool
from crpa_model.study.tasks import identify_case


def check_same_problems(journal: Journal, recipe: str, pool: Pool) -> None:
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
                expected[case], last = record.problem, case
                yield case

    for found in pool.run(identify_case, doubtful()):
        if found.problem != expected.pop(found.case):
            draw = study.describe(found.case)
            raise different_study(
                journal.path.parent,
                f"its {draw} cannot be made now ({found.error})"
                if found.error
                else f"its {draw} was another problem than is made now. Either the problem's "
                "description has changed, or some of its randomness does not come from the seed",
            )


def reopen_failures(journal: Journal, recipe: str, retry: bool) -> None:
    """Have errors run again: all on `retry`, and else those in which other code made no problem."""
    for record in journal.records():
        if record.status == "error" and (retry or (not record.problem and record.recipe != recipe)):
            journal.forget(record.case)
