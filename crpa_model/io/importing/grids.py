"""The cells of a text table or a workbook, before anything is known about the columns."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from crpa_model.io import limits
from crpa_model.io.files import reading
from crpa_model.io.importing.columns import Columns
from crpa_model.model.errors import InputError

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50  # rows that are not empty
HEADER_WIDTH = 1000

Row = tuple[int, list[Any]]  # the line's number, and the cells with "" for an empty one


class Grid(NamedTuple):
    """The rows that are not empty. A worksheet has a `title`, and a text file a `delimiter`."""

    where: str
    rows: list[Row]
    title: str = ""
    delimiter: str = ""


def find_header(rows: Sequence[Row], columns: Columns) -> tuple[int, int]:
    """The score and the index of the row that names the most columns."""
    scores = [columns.score(cells[:HEADER_WIDTH]) for _, cells in rows[:HEADER_WITHIN]]
    best = max(scores, default=0)
    return best, scores.index(best) if scores else 0


def grids_of(text: str | bytes, path: Path, *kinds: Columns) -> list[Grid]:
    """A workbook's sheets; or a text, split so that a header of one of the `kinds` reads best."""
    if isinstance(text, bytes):
        return _worksheets(text, path)
    limits.ROWS.check(text.count("\n"), path)
    lines = text.split("\n")
    start = [line[:10_000] for line in islice(filter(str.strip, lines), 10 * HEADER_WITHIN)]

    def score(delimiter: str) -> int:
        # Line by line, so that a stray quote in a title cannot hide the header.
        rows = [row for line in start for row in _split([line], delimiter, path, strict=False)]
        return max(find_header(rows, columns)[0] for columns in kinds)

    delimiter = max(DELIMITERS, key=score)
    if score(delimiter) < 2:  # spaces come last, as they also stand inside titles and names
        delimiter = max((delimiter, " "), key=score)
    limits.VALUES.check(text.count(delimiter), path)
    rows = list(_split(lines, delimiter, path, strict=True))
    return [Grid(f"{path}, line", rows, delimiter=delimiter)]


def _split(lines: list[str], delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # The strict reader notices an unclosed quote, but takes offence at spaces after a closed one.
    padding = re.compile(f'" +(?=[{delimiter}]|$)')
    tidy = (padding.sub('"', line) + "\n" for line in lines)
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; look for a stray quote") from None


def _worksheets(data: bytes, path: Path) -> list[Grid]:
    """The cells of each worksheet of an .xlsx file. A formula gives the value last saved."""
    import openpyxl

    grids, cells_seen, rows_seen = [], 0, 0
    with reading(path, ".xlsx workbook"):
        # zipfile never unpacks more than an entry declares.
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        limits.WORKBOOK_BYTES.check(sum(member.file_size for member in members), path)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        for sheet in book.worksheets:
            grid = Grid(f"{path}, sheet {sheet.title!r}, row", [], sheet.title)
            sheet.reset_dimensions()  # some programs write them wrong
            for number, row in enumerate(sheet.iter_rows(), 1):
                cells_seen, rows_seen = cells_seen + len(row), rows_seen + 1
                limits.VALUES.check(cells_seen, path)
                limits.ROWS.check(rows_seen, path)
                cells = [_shown(cell) for cell in row]
                if any(cell != "" for cell in cells):
                    grid.rows.append((number, cells))
            grids.append(grid)
    return grids


def _shown(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # 7, which the user sees as 007
    return "" if value is None else value.strip() if isinstance(value, str) else value
