"""The rows of results.csv and summary.csv."""

import csv
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from crpa_model.io.results.tables import FORMULA_STARTS
from crpa_model.solving.arguments import method_name
from crpa_model.study.design.grid import Plain
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.record import NAN
from crpa_model.study.report.samples import measures
from crpa_model.study.report.summary import Group

Row: TypeAlias = dict[str, Plain]


def result_rows(journal: Journal) -> Iterator[Row]:
    """A row for each finished case, in the order of the grid."""
    study = journal.study
    for record in journal.records():
        figures = measures(record)
        rates = record.rates + [NAN] * (journal.most_sessions - len(record.rates))
        own: Row = {
            "draw": record.case.draw,
            "seed": record.seed,
            "scheme": record.scheme,
            "method": method_name(study.variants[record.case.variant].method),
            "status": record.status,
            "utility": figures.pop("utility"),
            "upper_bound": record.upper_bound,
            "gap": record.gap,
            **{f"rate_{session}": rate for session, rate in enumerate(rates)},
            **figures,
            "unit": record.unit,
            "notes": record.notes,
            "error": record.error,
            "share_of_optimum": record.share_of_optimum,
        }
        yield _after(study.grid.labels(record.case.point), own)


def summary_row(group: Group) -> Row:
    """The row for one variant at one point."""
    own: Row = {"scheme": group.scheme, "method": group.method, "draws": group.statuses.total()}
    own |= group.counts
    for measure, interval in group.means.items():
        own |= {f"{measure}_{end}": value for end, value in interval._asdict().items()}
    return _after(group.parameters, own | {"unit": group.unit})


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    """Write atomically and row by row, so that the table is never in memory as a whole."""
    draft = path.with_name(f".{path.name}.part")  # the folder's lock keeps the name ours
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            for index, row in enumerate(rows):
                if index == 0:
                    writer.writerow(map(_cell, row))
                writer.writerow(map(_cell, row.values()))
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _after(parameters: Row, own: Row) -> Row:
    """The parameters, then our `own` columns; a parameter named like one of those gives way."""
    return {f"grid_{name}" if name in own else name: v for name, v in parameters.items()} | own


def _cell(value: Plain) -> Plain:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str) and value != "-inf" and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return value
