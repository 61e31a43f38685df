"""Tables and numbers as HTML. All text is escaped here."""

import math
from collections.abc import Sequence
from html import escape
from typing import TypeAlias

Cell: TypeAlias = str | float | tuple[str, ...] | None  # a tuple is several lines


def number(value: float) -> str:
    """Four digits at most, without an exponent, and without separators."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    if abs(value) < 1e-6:
        return "≈ 0"
    decimals = (3 if abs(value) >= 100 else 2) - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):.{max(decimals, 0)}f}"


def table(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    """The table without its empty columns. A float is rounded, and an int is not."""
    kept = [at for at in range(len(header)) if any(row[at] not in (None, "", ()) for row in rows)]
    if not kept:
        return "<p>None.</p>"
    numeric = {at for at in kept if any(isinstance(row[at], int | float) for row in rows)}
    titles = "".join(f"<th{' class=n' * (at in numeric)}>{escape(header[at])}</th>" for at in kept)
    body = "\n".join(f"<tr>{''.join(_cell(row[at]) for at in kept)}</tr>" for row in rows)
    inside = f"<thead><tr>{titles}</tr></thead><tbody>\n{body}</tbody>"
    return f'<div class="scroll"><table>{inside}</table></div>'


def _cell(value: Cell) -> str:
    if isinstance(value, int | float):
        return f"<td class=n>{value if isinstance(value, int) else number(value)}</td>"
    lines = value if isinstance(value, tuple) else (value or "",)
    return f"<td>{'<br>'.join(map(escape, lines))}</td>"
