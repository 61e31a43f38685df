"""Tables for LaTeX. They need no package, and users' text stays text."""

import math
import re
from collections.abc import Sequence

from crpa_model.study.report.intervals import Interval

DIGITS = 3  # of a column's largest mean, and one more if its means span a decade
_ESCAPES = {symbol: f"\\{symbol}" for symbol in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",  # plain, it is a shorthand in many languages
    "`": r"\textasciigrave{}",
    # After the \\ that ends a row, these would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
}


def escape(text: object) -> str:
    """Text that LaTeX prints as it is. Letters beyond ASCII are left to the document's engine."""
    plain = "".join(c if c.isprintable() else " " for c in str(text))
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(c, c) for c in plain))  # -- is a dash


def number(value: float, decimals: int) -> str:
    """A number in mathematics mode; a dash for NaN."""
    return "--" if math.isnan(value) else f"${value:.{decimals}f}$"


def column(title: str, intervals: Sequence[Interval]) -> list[str]:
    """A title, and then means with their bounds, all to the same number of decimals.

    Bounds that are equally far from their mean follow a ±. Very large or small numbers are in units
    of a power of ten, which the title names.
    """
    sizes = [abs(each.mean) for each in intervals if 0 < abs(each.mean) < math.inf] or [1.0]
    magnitude = math.floor(math.log10(max(sizes)))
    power = 0 if -3 < magnitude < 4 else magnitude
    decimals = max(DIGITS - 1 - magnitude + power + (min(sizes) < max(sizes) / 10), 0)
    scaled = [Interval(*(value / 10.0**power for value in each)) for each in intervals]
    even = not any(abs(low + high - 2 * mean) > 0.1**decimals for mean, low, high in scaled)

    def cell(mean: float, low: float, high: float) -> str:
        if math.isnan(low):
            return number(mean, decimals)
        if even:
            return rf"${mean:.{decimals}f} \pm {high - mean:.{decimals}f}$"
        return rf"${mean:.{decimals}f}\ [{low:.{decimals}f}, {high:.{decimals}f}]$"

    return [escape(title) + f" / $10^{{{power}}}$" * bool(power), *(cell(*e) for e in scaled)]


def tabular(
    caption: str, left: int, header: Sequence[str], *blocks: Sequence[Sequence[str]]
) -> str:
    """A tabular environment, under a comment that suggests a `caption`.

    Args:
        caption: What the table shows, in one line.
        left: How many columns are aligned left. The rest are aligned right.
        header: The titles, in LaTeX.
        *blocks: Rows of cells in LaTeX. A rule separates one block from the next.
    """
    lines = [f"% {caption}", rf"\begin{{tabular}}{{{'l' * left}{'r' * (len(header) - left)}}}"]
    for block in ([header], *blocks):
        lines += [r"\hline", *(" & ".join(row) + r" \\" for row in block)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
