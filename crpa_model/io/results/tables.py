"""A solution's sessions, links and slots as tables for a spreadsheet."""

import csv
import io
import math
import re
from typing import NamedTuple, TypeAlias

from crpa_model.io.files import FileName, as_path, write_atomically
from crpa_model.io.results.saved import check_solution
from crpa_model.model.errors import InputError
from crpa_model.model.slot import powers_of
from crpa_model.model.solution import Solution

Cell: TypeAlias = str | int | float | None

FORMULA_STARTS = ("=", "+", "-", "@")
NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


class Table(NamedTuple):
    """Column titles with their units, and rows of text, numbers and None for an empty cell."""

    header: list[str]
    rows: list[list[Cell]]

    def lines(self) -> list[list[Cell]]:
        """The header, then the rows."""
        return [list(self.header), *self.rows]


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
    return {"sessions": _sessions(solution), "links": _links(solution), "slots": _slots(solution)}


def _sessions(solution: Solution) -> Table:
    rates = [f"{title} ({solution.unit})" for title in ("rate", "min rate", "max rate")]
    table = Table(["session", "name", "from", "to", *rates], [])
    for index, session in enumerate(solution.sessions):
        ends = [" | ".join(map(str, end)) for end in (session.sources, session.destinations)]
        rate = float(solution.rates[index])
        table.rows.append([index, session.label, *ends, rate, session.min_rate, session.max_rate])
    return table


def _links(solution: Solution) -> Table:
    scheduled: dict[int, float] = {}
    for slots in solution.schedule.values():
        for slot in slots:
            for link, rate in zip(slot.links, slot.rates.tolist(), strict=True):
                scheduled[link] = scheduled.get(link, 0.0) + slot.share * rate
    unit, loads, prices = solution.unit, solution.loads.tolist(), solution.prices.tolist()
    return Table(
        ["link", "from", "to", f"load ({unit})", f"scheduled ({unit})", f"price (per {unit})"],
        [
            [link, str(tx), str(rx), loads[link], scheduled.get(link), prices[link]]
            for link, (tx, rx) in enumerate(solution.links)
        ],
    )


def _slots(solution: Solution) -> Table:
    header = ["node", "slot", "time share", "order", "link", "to", "power (W)"]
    table = Table([*header, f"rate ({solution.unit})", "band share"], [])
    timed, given = solution.air is not None, solution.air.channels if solution.air else None
    channels = given if isinstance(given, dict) else {}
    table.header.extend(["start"] * timed + ["channel"] * bool(channels))
    for node, slots in solution.schedule.items():
        for index, slot in enumerate(slots):
            when: list[Cell] = [slot.start, channels.get(node)]
            del when[timed + bool(channels) :]
            for order, link in enumerate(slot.links):
                receiver, rate = str(solution.links[link][1]), float(slot.rates[order])
                power = float(powers_of(slot.covariances[order]).sum())
                band = None if slot.bands is None else float(slot.bands[order].mean())
                table.rows.append(
                    [str(node), index, slot.share, order, link, receiver, power, rate, band, *when]
                )
    return table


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
