"""One self-contained HTML page with a solution's pictures and tables."""

import base64
import io
from collections.abc import Callable
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crpa_model.analysis.comparison import Comparison
from crpa_model.analysis.region import capacity_region
from crpa_model.io.files import FileName, write_atomically
from crpa_model.io.results.tables import Cell, Table, solution_tables
from crpa_model.link.radios import radios_of
from crpa_model.model.problem import SCHEME_NAMES, Problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import format_rate
from crpa_model.plot.charts import convergence, region, schemes, spectrum
from crpa_model.plot.map import mesh
from crpa_model.plot.timetable import timetable
from crpa_model.verification import verify

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% }
pre, .scroll { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #ddd; text-align: left }
th { position: sticky; top: 0; background: #f2f2f2 }
td.number { text-align: right }
summary { cursor: pointer; font-weight: 600; margin: .7rem 0 }
"""


def write_report(
    problem: Problem, solution: Solution, path: FileName, comparison: Comparison | None = None
) -> None:
    """Write a page that needs no other file. With a `comparison`, it shows the schemes too."""
    tables, verdict = solution_tables(solution), verify(problem, solution)
    network = problem.network
    summary = (
        f"{len(network.nodes)} nodes, {len(network.links)} links and {len(problem.sessions)} "
        f"sessions under {solution.scheme}, solved by {solution.method}. Utility "
        f"{solution.utility:.7g}, upper bound {solution.upper_bound:.7g}, gap {solution.gap:.1e}; "
        f"total rate {format_rate(solution.rates.sum(), solution.unit)}."
    )
    parts = [
        f"<h1>Routing and power allocation: {escape(solution.status)}</h1>",
        *(f"<p>{escape(text)}</p>" for text in (summary, str(verdict), *solution.notes)),
        _picture("Routes, loads and bottlenecks", lambda ax: mesh(problem, solution, ax), 7),
        "<h2>Sessions</h2>" + _table(tables["sessions"]),
        "<h2>Bottlenecks, by price</h2>" + _table(_rows(tables["links"], solution.bottlenecks(10))),
    ]
    if solution.air is not None:
        parts.append(_picture(f"Timetable: {solution.air}", lambda ax: timetable(solution, ax), 6))
    if comparison is not None:
        parts.append(_picture("Schemes compared", lambda ax: schemes(comparison, ax)))
        parts.append(f"<pre>{escape(comparison._text())}</pre>")
    parts += [_region_picture(problem, solution), _spectrum_picture(solution)]
    if solution.history:
        parts.append(_picture("Both bounds by iteration", lambda ax: convergence(solution, ax)))
    for name in ("links", "slots"):
        title = f"All {name} ({len(tables[name].rows)} rows)"
        parts.append(f"<details><summary>{title}</summary>{_table(tables[name])}</details>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>Routing and power allocation</title><style>{STYLE}</style>"
    )
    body = "\n".join(parts)
    write_atomically(
        path,
        f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n',
    )


def _region_picture(problem: Problem, solution: Solution) -> str:
    """The region of the two links, from one node, whose lesser worth is the greatest."""
    worth = solution.prices * solution.loads
    pairs = [
        (radio, [own[i] for i in places], places)
        for radio, own in radios_of(problem.network)
        if len(places := np.argsort(-worth[own], kind="stable")[:2]) == 2
    ]
    if not pairs:
        return ""
    radio, links, places = max(pairs, key=lambda pair: worth[pair[1][1]])
    channels = [radio.channels[place] for place in places]
    regions = capacity_region(
        channels, 1 / radio.subcarriers, SCHEME_NAMES, points=100 if radio.subcarriers == 1 else 20
    )
    first, second = (solution.links[link][1] for link in links)
    title = f"What node {radio.node} could give its links to {first} and to {second}"
    return _picture(title, lambda ax: region(regions, ax))


def _spectrum_picture(solution: Solution) -> str:
    """The power by subcarrier of the node that serves most links, if it has subcarriers."""
    served = {
        node: {link for slot in slots for link in slot.links}
        for node, slots in solution.schedule.items()
        if any(each.ndim == 3 for slot in slots for each in slot.covariances)
    }
    if not served:
        return ""
    node = max(served, key=lambda node: len(served[node]))
    return _picture(f"How node {node} spreads its power", lambda ax: spectrum(solution, node, ax))


def _picture(title: str, draw: Callable[[Axes], Axes], height: float = 4.2) -> str:
    figure, image = Figure((10, height), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<h2>{escape(title)}</h2><img alt="{escape(title)}" src="{source}">'


def _rows(table: Table, indices: list[int]) -> Table:
    return Table(table.header, [table.rows[index] for index in indices])


def _table(table: Table) -> str:
    header = "".join(f"<th>{escape(title)}</th>" for title in table.header)
    rows = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in table.rows)
    return f'<div class="scroll"><table><tr>{header}</tr>\n{rows}</table></div>'


def _cell(value: Cell) -> str:
    if isinstance(value, str) or value is None:
        return f"<td>{escape(value or '')}</td>"
    text = (
        str(value)
        if isinstance(value, int)
        else f"{value:,.0f}"
        if abs(value) >= 1e4
        else f"{value:.4g}"
    )
    return f'<td class="number">{text}</td>'
