"""A solution's sessions, links and slots as tables for a spreadsheet."""

import csv
import io
import math
import re

from crpa_model.io.files import FileName, as_path, write_atomically
from crpa_model.io.results.saved import check_solution
from crpa_model.model.errors import InputError
from crpa_model.model.solution import Solution
from crpa_model.model.tables import TABLES, Cell, Table

FORMULA_STARTS = ("=", "+", "-", "@")
NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def export_tables(solution: Solution, path: FileName) -> None:
    """Write the sessions, links and slots: to a workbook if `path` ends in .xlsx, else as
    sessions.csv, links.csv and slots.csv in the folder `path`.
    """
    target, tables = as_path(path), solution_tables(solution)
    suffix = target.suffix.lower()
    if suffix == ".xlsx":
        write_atomically(target, _workbook(tables))
    elif suffix in (".csv", ".tsv", ".xls", ".ods") and not target.is_dir():
        raise InputError(f"{target}: there are three tables; name a folder or an .xlsx file")
    else:
        for name, table in tables.items():
            write_atomically(target / f"{name}.csv", _csv(table))


def solution_tables(solution: Solution) -> dict[str, Table]:
    """The tables "sessions", "links" and "slots". Names are as the user gave them, unescaped."""
    check_solution(solution, "the first argument")
    return {name: table(solution, str) for name, table in TABLES.items()}


def _looks_like_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS)


def _csv(table: Table) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(
        [f"'{cell}" if _looks_like_formula(cell) else cell for cell in row] for row in table.lines()
    )
    return "\ufeff" + text.getvalue()  # without the mark, Excel reads a legacy code page


def _workbook(tables: dict[str, Table]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, title in enumerate(table.header, 1):
            sheet.column_dimensions[get_column_letter(column)].width = max(len(title) + 2, 12)
        for row in table.lines():
            cells = [WriteOnlyCell(sheet, _storable(value)) for value in row]
            for cell in cells:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # openpyxl takes "=…" for a formula, "#N/A" for an error
                    if _looks_like_formula(cell.value):
                        cell.quotePrefix = True  # so that it stays text when the cell is edited
            sheet.append(cells)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _storable(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], cell)
    return str(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell
