"""From a grid of cells to records: find the header, and read the rows under it."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from crpa_model.io.coordinates import coordinate_system
from crpa_model.io.files import blaming
from crpa_model.io.importing.columns import Columns
from crpa_model.io.importing.features import Feature, read_features
from crpa_model.io.importing.grids import HEADER_WIDTH, Grid, Row, find_header
from crpa_model.io.importing.notes import Notes
from crpa_model.io.importing.records import Record, Sorter, Survey
from crpa_model.io.importing.spelling import decimal_mark, parse_shapes
from crpa_model.model.errors import InputError

WORDS = ("technology", "status", "label", "aliases", "pair", "channel", "wired", "wireless")
NAME_KEYS = ("id", "name", "from", "to", "type", *WORDS)  # these hold no numbers
REPEATABLE = ("id", "name", "length", "frequency", *WORDS)  # of two such columns, the first counts
KIND = re.compile("type|kind|class|role|categor|status|art$", re.IGNORECASE)  # no title of names
UNIT = re.compile(
    r"[(\[]?(in )?(m|km|cm|mm|ft|feet|mi|miles?|(kilo)?met(er|re)s?|°[ne]?"
    r"|(decimal )?deg(rees)?|dd|db[mi]?"
    r"|[kmg]hz|[kmg]?b(it/s|ps|/s))[)\]]?",
    re.IGNORECASE,
)
NOT_METRES = re.compile(r"[\W_](km|cm|mm|ft|feet|mi|miles)\W*$", re.IGNORECASE)
DRAWN = re.compile(r"srid=(\d+);|(multi)?linestring\b.{0,4}\(")
TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)


def choose_grids(grids: Sequence[Grid], kinds: Sequence[Columns]) -> list[Grid | None]:
    """For each kind of table, the grid with a fitting title, or else with the fullest header."""
    chosen: list[Grid | None] = []
    for at, kind in enumerate(kinds):
        ranks = []
        for index, grid in enumerate(grids):
            # A table of links may have an id too, which alone would pass for a table of nodes.
            score, *rivals = (find_header(grid.rows, each)[0] for each in kinds[at:])
            titled = re.search(kind.kind, grid.title, re.IGNORECASE) is not None
            # Beside nodes, only its title tells a sheet of links from a sheet of sessions.
            if score > max(rivals, default=0) and (titled or not any(chosen)):
                ranks.append((titled, score, -index))
        chosen.append(grids[-max(ranks)[2]] if ranks else None)
    return chosen


def read_records(grid: Grid, columns: Columns, notes: Notes) -> list[Record]:
    """The rows under the header."""
    at = find_header(grid.rows, columns)[1]
    line, titles = grid.rows[at]
    for above, _ in grid.rows[:at]:
        notes.add("skipped text above a header", f"{grid.where} {above}")
    titles = [str(title) for title in titles]
    while not titles[-1]:
        titles.pop()
    if grid.delimiter == " " and titles[0] in ("#", "%"):  # a header written as a comment
        titles.pop(0)
    rows, header = grid.rows[at + 1 :], titles
    if rows and (with_units := _with_units(titles, rows[0][1], columns)):
        notes.add("read a row of units under the header", f"{grid.where} {rows[0][0]}")
        titles, rows = with_units, rows[1:]
    with blaming(f"{grid.where} {line}"):
        columns.limit.check(len(rows))
    rows = list(_data_rows(grid, rows, header, notes))
    with blaming(f"{grid.where} {line}"):
        keys = _keys(titles, rows, columns, notes)
    fields = [
        (line, {key: cell for key, cell in zip(keys, cells, strict=False) if key})
        for line, cells in rows
    ]
    if not fields:
        raise InputError(f"{grid.where} {line}: there is no row under the header")
    numbers = (cell for _, row in fields for key, cell in row.items() if key not in NAME_KEYS)
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    usual = {";": ",", "": None}.get(grid.delimiter, ".")
    mark = decimal_mark((cell for cell in numbers if isinstance(cell, str)), usual)
    named = {key: title for key, title in zip(keys, titles, strict=True) if key}
    return [Record(f"{grid.where} {line}", row, mark, named) for line, row in fields]


def read_shapes(grid: Grid, columns: Columns, sort: Sorter) -> Survey | None:
    """A table as a map, if it has lines, or a coordinate system, in well-known text."""
    cells = (str(cell).lower() for _, row in grid.rows for cell in row)
    found = next(filter(None, map(DRAWN.match, cells)), None)
    score, at = find_header(grid.rows, columns)
    if not (found and score):
        return None
    titles, features = [str(title) for title in grid.rows[at][1]], []
    for line, row in _data_rows(grid, grid.rows[at + 1 :], titles, sort.notes):
        fields = [(title, cell) for title, cell in zip(titles, row, strict=False) if cell != ""]
        texts = (str(cell) for title, cell in fields if columns.key(title) == "pair")
        features.append(
            Feature(f"{grid.where} {line}", parse_shapes(next(texts, "")) or None, fields)
        )
    system = found[1] and coordinate_system(f"EPSG:{found[1]}", f"{grid.where} {at + 2}: the SRID")
    return read_features(features, system, sort)


def _with_units(titles: list[str], cells: list[Any], columns: Columns) -> list[str] | None:
    """The titles with their units, if the cells are a row of units."""
    units = [str(cell) if UNIT.fullmatch(str(cell)) else "" for cell in cells[: len(titles)]]
    units += [""] * (len(titles) - len(units))
    known = [
        unit
        for unit, title in zip(units, titles, strict=True)
        if columns.key(title) not in (None, *NAME_KEYS)
    ]
    if not any(known) or any(re.search(r"\d", str(cell)) for cell in cells):
        return None
    merged = []
    for title, unit in zip(titles, (unit.strip("()[]") for unit in units), strict=True):
        # A unit that the title has already, or that the user has vouched for, adds nothing.
        has_it = re.search(rf"[\W_]{re.escape(unit)}\W*$", title, re.IGNORECASE)
        plain = not unit or has_it or columns.key(title) in columns.chosen
        merged.append(title if plain else f"{title} ({unit})")
    return merged


def _keys(titles: list[str], rows: list[Row], columns: Columns, notes: Notes) -> list[str | None]:
    if len(titles) > HEADER_WIDTH:
        raise InputError(f"more than the limit of {HEADER_WIDTH} columns")
    keys: list[str | None] = []
    for title in titles:
        key = columns.key(title)
        if key and key in keys:
            first = titles[keys.index(key)]
            if key not in REPEATABLE or first.lower() == title.lower():
                raise InputError(
                    f"the columns {first!r} and {title!r} both mean {key}; "
                    "keep one, or choose with --column"
                )
            key = None
        if re.fullmatch("(.+_)?[xyz]|length_m", key or "") and NOT_METRES.search(title):
            raise InputError(f"the column {title!r} is not in metres, as {key} must be; convert it")
        keys.append(key)
    roles = {key.partition("_")[0] for key in (*keys, *columns.chosen) if key}
    if not {"id", "name", "from"} & roles and None in keys:
        at = keys.index(None)
        different = {tuple(map(str, cells)) for _, cells in rows}
        unique = len({cells[at : at + 1] for cells in different}) == len(different)
        if not any(keys[:at]) and unique and not KIND.search(titles[at]):
            keys[at] = "name"
            notes.add(f"assumed that the first column, {titles[at]!r}, holds the names")
    for title, key in zip(titles, keys, strict=True):
        if key is None:
            columns.refuse_misleading(title, keys)
            notes.add("ignored columns", title or "(no title)")
    return keys


def _data_rows(grid: Grid, rows: list[Row], titles: list[str], notes: Notes) -> Iterator[Row]:
    for line, cells in rows:
        where = f"{grid.where} {line}"
        if cells[: len(titles)] == titles or _is_comment(cells, grid.delimiter):
            notes.add("skipped comments and repeated headers", where)
            continue
        if line == rows[-1][0] and TOTAL.fullmatch(str(cells[0])):
            notes.add("skipped a row of totals", where)
            continue
        overflows = any(cell != "" for cell in cells[len(titles) :])
        # Between spaces, an empty cell leaves no trace of which one it was.
        if overflows or (grid.delimiter == " " and 1 < len(cells) < len(titles)):
            raise InputError(
                f"{where}: {len(cells)} values under {len(titles)} titles; give each value a "
                "title, and put quotes around one that holds the delimiter"
            )
        yield line, cells


def _is_comment(cells: list[Any], delimiter: str) -> bool:
    """A name may well be #12, so a comment is "# text", or stands alone in its row."""
    first = str(cells[0])
    if delimiter == " " and first == "#":
        return True
    return first.startswith("# ") or (first.startswith("#") and not any(cells[1:]))
