"""What `sweep` returns, and the files made from the finished cases."""

from collections.abc import Iterator
from pathlib import Path

from crpa_model.io.files import write_atomically
from crpa_model.model.text import Shown
from crpa_model.study.folder.journal import Journal
from crpa_model.study.report.figures import draw_study
from crpa_model.study.report.summary import count_statuses, format_summary, summarise
from crpa_model.study.report.tables import Row, result_rows, summary_row, write_csv

FILES = ("results.csv", "summary.csv", "summary.txt", "rates.png", "utility.png", "gain.png")
HEURISTIC_FILES = ("gap.png",)


class Results(Shown):
    """A study's outcome. It prints as the summary, and iterates over the rows of results.csv.

    The rows are dicts, read from the folder as they are needed.
    """

    def __init__(self, journal: Journal, baseline: str | None) -> None:
        self._journal, self._baseline = journal, baseline
        self._groups = summarise(journal, baseline)

    @property
    def folder(self) -> Path:
        """Where the files are."""
        return self._journal.path.parent

    @property
    def summary(self) -> list[Row]:
        """The rows of summary.csv."""
        return list(map(summary_row, self._groups))

    @property
    def counts(self) -> dict[str, int]:
        """How many ended "optimal", "limit", "infeasible", "error" and, if any, "feasible"."""
        return count_statuses(self._groups)

    def __iter__(self) -> Iterator[Row]:
        return result_rows(self._journal)

    def __len__(self) -> int:
        return len(self._journal)

    def _parts(self) -> list[str]:
        return [self._text()]

    def _text(self) -> str:
        return format_summary(self._groups, self._journal, self._baseline)

    def __repr__(self) -> str:
        return f"<Results: {len(self)} cases in {self.folder}>"


def write_tables(results: Results) -> None:
    """Write results.csv, summary.csv and summary.txt."""
    write_csv(results.folder / "results.csv", results)
    write_csv(results.folder / "summary.csv", results.summary)
    write_atomically(results.folder / "summary.txt", f"{results._text()}\n")


def write_pictures(results: Results) -> None:
    """Draw the pictures."""
    draw_study(results._journal, results._groups, results._baseline)
