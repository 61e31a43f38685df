"""What `sweep` returns, and the files made from the finished cases."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from crpa_model.io.files import write_atomically
from crpa_model.model import checks
from crpa_model.model.frames import frame
from crpa_model.model.text import Shown
from crpa_model.study.design.cases import Study
from crpa_model.study.folder.journal import Journal
from crpa_model.study.report.canvas import Album, file_names
from crpa_model.study.report.figures import draw_study
from crpa_model.study.report.summary import count_statuses, format_summary, latex_summary, summarise
from crpa_model.study.report.tables import Row, result_rows, summary_row, write_csv

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("results.csv", "summary.csv", "summary.txt")
PICTURES = ("rates", "utility", "gain")


def study_files(study: Study, formats: Collection[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The files that a study needs, and those that it can do without.

    Earlier releases did not write the second kind, so a user may have put one in an old folder.
    """
    pictures = PICTURES + ("gap",) * study.has_heuristic
    needed = TABLES + file_names(pictures, ["png"])
    further = file_names(pictures + ("share", "profile") * study.judges_methods, formats)
    return needed, ("summary.tex", *(name for name in further if name not in needed))


class Results(Shown):
    """A study's outcome. It prints as the summary, and iterates over the rows of results.csv.

    The rows are dicts, read from the folder as they are needed.
    """

    def __init__(
        self, journal: Journal, baseline: str | None = None, foreign: Collection[str] = ()
    ) -> None:
        self._journal, self._baseline, self._foreign = journal, baseline, foreign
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

    def to_frame(self, table: str = "results") -> pd.DataFrame:
        """The "results" or the "summary" as a pandas DataFrame."""
        checks.choice(table, ("results", "summary"), "table")
        return frame(self if table == "results" else self.summary)

    def __iter__(self) -> Iterator[Row]:
        return result_rows(self._journal)

    def __len__(self) -> int:
        return len(self._journal)

    def __repr__(self) -> str:
        return f"<Results: {len(self)} cases in {self.folder}>"

    def _parts(self) -> list[str]:
        return [self._text()]

    def _text(self) -> str:
        return format_summary(self._groups, self._journal, self._baseline)

    def _latex(self) -> dict[str, str]:
        """Each LaTeX table, by the name of its file."""
        return {"summary.tex": latex_summary(self._groups, self._journal.study, self._baseline)}

    def _draw(self, album: Album) -> None:
        draw_study(self._journal, self._groups, self._baseline, album)


def write_tables(results: Results) -> None:
    """Write results.csv, and the summary as CSV, as text and in LaTeX."""
    write_csv(results.folder / "results.csv", results)
    write_csv(results.folder / "summary.csv", results.summary)
    for name, text in {"summary.txt": f"{results._text()}\n", **results._latex()}.items():
        if name not in results._foreign:
            write_atomically(results.folder / name, text)


def write_pictures(results: Results, formats: tuple[str, ...]) -> None:
    """Draw the pictures, and save each in these formats."""
    if formats:
        results._draw(Album(results.folder, formats, results._foreign))
