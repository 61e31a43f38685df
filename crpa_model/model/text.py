"""Tables and rates, for every result that is printed or shown in a notebook."""

import codecs
import sys
from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

READABLY = "crpa_model.readably"  # an error handler for encodings that lack some characters
_PLAIN = {"→": "->", "×": "x", "…": "...", "−": "-", "–": "-", "∞": "inf", "²": "^2", "³": "^3"}
_PLAIN |= {"α": "alpha", "β": "beta", "Σ": "sum of", "·": "*", "≤": "<=", "≥": ">="}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Our own symbols in plain ASCII. Others, as in users' names, are escaped and so not lost."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(symbol) or ascii(symbol)[1:-1] for symbol in lacking), error.end


codecs.register_error(READABLY, _spelt_out)


def printable(text: str) -> str:
    """The text in characters that standard output has, which on Windows may be few."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, READABLY).decode(encoding)


def rate_unit(rate: float, unit: str) -> tuple[float, str]:
    """The divisor and the unit in which rates of this size read best."""
    if unit == "bit/s":
        for divisor, prefix in ((1e10, "G"), (1e6, "M"), (1e3, "k")):
            if rate >= divisor:
                return min(divisor, 1e9), prefix + unit
    return 1.0, unit


def format_rate(rate: float, unit: str) -> str:
    """A rate to four digits, with its unit."""
    divisor, scaled_unit = rate_unit(rate, unit)
    return f"{rate / divisor:.4g} {scaled_unit}"


def format_share(share: float | None) -> str:
    """A share in per cent; "n/a" for None or NaN."""
    return "n/a" if share is None or share != share else f"{100 * share:.1f} %"


def format_path(nodes: Sequence[object]) -> str:
    """A route's nodes, without the middle of a long one."""
    names = list(map(str, nodes))
    if len(names) > 10:
        names[4:-4] = [f"({len(names) - 8} nodes)"]
    return " → ".join(names)


def format_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], spell: Callable[[str], str] = str
) -> str:
    """Left-aligned columns under a header, each cell as `spell` writes it."""
    lines = [list(map(spell, line)) for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


class Table(NamedTuple):
    """Titles, and rows of text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Shown:
    """Base of the results that print as text and tables, and show as those in a notebook."""

    _between = "\n"

    def _parts(self) -> Sequence[str | Table]:
        raise NotImplementedError

    def __str__(self) -> str:
        parts = (format_table(*p, printable) if isinstance(p, Table) else p for p in self._parts())
        return printable(self._between.join(part for part in parts if part))

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        # These classes keep a notebook from reading a dollar sign in a name as mathematics.
        inside = "".join(_html(part) for part in self._parts() if part)
        return f'<div class="tex2jax_ignore mathjax_ignore">{inside}</div>'


def _html(part: str | Table) -> str:
    if isinstance(part, str):
        return f"<pre>{escape(part)}</pre>"

    def row(tag: str, cells: Sequence[str]) -> str:
        style = 'style="text-align: left; white-space: pre"'
        return f"<tr>{''.join(f'<{tag} {style}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row("td", each) for each in part.rows)
    return f"<table><thead>{row('th', part.header)}</thead><tbody>{body}</tbody></table>"
