"""The mesh as SVG. Each node and link has its figures as a title, which shows on hover."""

from html import escape

import numpy as np

from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.plot.map import MOST_NAMED, places_of
from crpa_model.plot.report.figures import Table
from crpa_model.plot.report.markup import number
from crpa_model.plot.style import COLOURS
from crpa_model.plot.timetable import channel_colours

WIDTH, HEIGHT, MARGIN = 1000, 640, 50
ASIDE = 2.5  # each direction keeps this far to its right, at the first zoom
LOADED, BOTTLENECK, IDLE = "#4a5568", "#C1121F", "#d5d9e0"


def drawing(problem: Problem, solution: Solution, nodes: Table, links: Table) -> str:
    """The map with its legend. The tables have a row for each node and for each link."""
    places, mapped = places_of(problem.network)
    points = np.array(list(places.values())) * [1, -1]
    extent = np.ptp(points, axis=0).clip(1e-9)
    scale = ((np.array([WIDTH, HEIGHT]) - 2 * MARGIN) / extent).min()
    points = (points - points.min(axis=0) - extent / 2) * scale + [WIDTH / 2, HEIGHT / 2]
    at, small = dict(zip(places, points, strict=True)), len(places) <= MOST_NAMED
    loads, dearest, shapes = solution.loads, solution.bottlenecks(3), []
    for link in np.argsort(loads, kind="stable").tolist():
        start, end = (at[node] for node in solution.links[link])
        along = (end - start) / (np.linalg.norm(end - start) or 1.0)
        aside = along[::-1] * [-1, 1] * ASIDE * (1 if small else 0.25)
        (x1, y1), (x2, y2) = start + aside, end + aside
        colour = BOTTLENECK if link in dearest else LOADED if loads[link] else IDLE
        width = 1.2 + (4 if small else 3) * loads[link] / (loads.max() or 1.0)
        dashes = ' stroke-dasharray="6 4"' * (links.rows[link][3] == "wire")
        ends = f'x1="{x1:.2f}" y1="{y1:.2f}" x2="{x2:.2f}" y2="{y2:.2f}"'
        stroke = f'stroke="{colour}" stroke-width="{width:.1f}"{dashes}'
        shapes.append(f"<line {ends} {stroke}>{_title(links, link)}</line>")
    colours, legend = channel_colours(solution.air)
    for index, (node, (x, y)) in enumerate(at.items()):
        # A line of no length is a dot that keeps its size under zoom.
        dot = f'x1="{x:.2f}" y1="{y:.2f}" x2="{x:.2f}" y2="{y:.2f}"'
        stroke = f'stroke="{colours.get(node, COLOURS[0])}" stroke-width="{16 if small else 7}"'
        shapes.append(f'<line class="node" {dot} {stroke}>{_title(nodes, index)}</line>')
        shapes.append(f'<text x="{x:.2f}" y="{y:.2f}" dy="-1em">{escape(str(node)[:24])}</text>')
    keys = [
        (LOADED, "a link, as wide as its load"),
        (BOTTLENECK, "a bottleneck"),
        (IDLE, "an idle link"),
    ]
    names = (
        dict(zip(solution.air.channels.values(), colours.values(), strict=True))
        if solution.air and legend
        else {}
    )
    keys += [
        (colour, f"channel {name}")
        for name, colour in sorted(names.items(), key=lambda each: str(each[0]))
    ]
    key = " ".join(
        f'<span><i style="background:{colour}"></i>{escape(text)}</span>' for colour, text in keys
    )
    size = (
        f"The map is {number(WIDTH / scale)} m wide."
        if mapped
        else "Nodes are laid out by their links, and not to scale."
    )
    return (
        f'<svg id="map" class="{"named" * small}" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" '
        f'aria-label="The mesh">\n' + "\n".join(shapes) + f'</svg>\n<p class="key">{key}</p>'
        f'<p id="hint">{size} Traffic keeps to the right, and wires are dashed. '
        "Point at a node or a link for its figures.</p>"
    )


def _title(table: Table, row: int) -> str:
    pairs = zip(table.header, table.rows[row], strict=True)
    lines = (f"{k}: {number(v) if isinstance(v, float) else v}" for k, v in pairs if v is not None)
    return f"<title>{escape(chr(10).join(lines))}</title>"
