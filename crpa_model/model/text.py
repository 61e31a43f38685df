"""Plain-text tables and rates, shared by every printed report."""

from collections.abc import Sequence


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


def format_path(nodes: Sequence[object]) -> str:
    """A route's nodes, without the middle of a long one."""
    names = list(map(str, nodes))
    if len(names) > 10:
        names[4:-4] = [f"({len(names) - 8} nodes)"]
    return " → ".join(names)


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns under a header."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
