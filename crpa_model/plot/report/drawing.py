"""The mesh as SVG. Each node and link has its figures as a title, which shows on hover."""

from html import escape

import numpy as np

from crpa_model.analysis.bottlenecks import Bottleneck
from crpa_model.model.checks import Floats
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.plot.labels import CHANNEL_COLOURS, channel_colours
from crpa_model.plot.map import MOST_NAMED, places_of
from crpa_model.plot.report.figures import Table
from crpa_model.plot.report.markup import number

WIDTH, HEIGHT, MARGIN = 1000, 640, 70
ASIDE = 2.5  # each direction keeps this far to its right, at the first zoom
LOADED, BOTTLENECK, IDLE = "#4a5568", "#C1121F", "#d5d9e0"
OUTLINE = "#1a1a1a"


def drawing(
    problem: Problem, solution: Solution, nodes: Table, links: Table, main: Bottleneck | None
) -> str:
    """The map with its legend. The tables have a row for each node and for each link.

    The links of the `main` bottleneck are red.
    """
    places, mapped = places_of(problem.network)
    points = np.array(list(places.values())) * [1, -1]
    extent = np.ptp(points, axis=0).clip(1e-9)
    scale = ((np.array([WIDTH, HEIGHT]) - 2 * MARGIN) / extent).min()
    points = (points - points.min(axis=0) - extent / 2) * scale + [WIDTH / 2, HEIGHT / 2]
    at, small = dict(zip(places, points, strict=True)), len(places) <= MOST_NAMED
    loads, limiting, shapes = solution.loads, main.links if main else (), []
    lines = _aside(np.array([(at[tx], at[rx]) for tx, rx in solution.links]), 1 if small else 0.25)
    widths = 1.2 + (4 if small else 3) * loads / (loads.max() or 1.0)
    for link in np.argsort(loads, kind="stable").tolist():
        (x1, y1), (x2, y2) = lines[link].tolist()
        colour = BOTTLENECK if link in limiting else LOADED if loads[link] else IDLE
        dashes = ' stroke-dasharray="6 4"' * (links.rows[link][3] == "wire")
        ends = f'x1="{x1:.2f}" y1="{y1:.2f}" x2="{x2:.2f}" y2="{y2:.2f}"'
        stroke = f'stroke="{colour}" stroke-width="{widths[link]:.1f}"{dashes}'
        shapes.append(f"<line {ends} {stroke}>{_title(links, link)}</line>")
    (colours, channels), gateways = (
        channel_colours(solution.air),
        problem.network._provenance.gateways,
    )
    for index, (node, (x, y)) in enumerate(at.items()):
        # A line of no length is a dot, or a square, that keeps its size under zoom.
        dot, width = f'x1="{x:.2f}" y1="{y:.2f}" x2="{x:.2f}" y2="{y:.2f}"', 14 if small else 6
        kind, rim = (" gateway", 7) if node in gateways else ("", 3 if small else 1.5)
        filling = f'stroke="{colours.get(node, CHANNEL_COLOURS[1])}" stroke-width="{width}"'
        shapes += [
            f'<line class="rim{kind}" {dot} stroke="{OUTLINE}" stroke-width="{width + rim}"/>',
            f'<line class="node{kind}" {dot} {filling}>{_title(nodes, index)}</line>',
        ]
    shapes += [_name(str(node), x, y) for node, (x, y) in at.items()]
    keys = [
        (f"background:{LOADED}", "a link, as wide as its load"),
        (f"background:{IDLE}", "an idle link"),
    ]
    keys += [(f"background:{BOTTLENECK}", "the main bottleneck")] * bool(main)
    keys += [(f"border:3px solid {OUTLINE};border-radius:0", "a gateway")] * bool(gateways)
    keys += [
        (f"background:{colour};border:1px solid {OUTLINE}", f"sends on channel {name}")
        for name, colour in channels.items()
    ]
    key = " ".join(f'<span><i style="{look}"></i>{escape(text)}</span>' for look, text in keys)
    size = (
        f"The map is {number(WIDTH / scale)} m wide."
        if mapped
        else "Nodes are laid out by their links, and not to scale."
    )
    return (
        f'<svg id="map" class="{"named" * small}" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" '
        f'aria-label="The mesh">\n' + "\n".join(shapes) + f'</svg>\n<p class="key">{key}</p>'
        f'<p id="hint">{size} Traffic keeps to the right, and wires are dashed. '
        "Point at or tap a node or a link for its figures.</p>"
    )


def _aside(lines: Floats, share: float) -> Floats:
    """Move (L, 2, 2) lines, each a start and an end, to their right by a `share` of `ASIDE`."""
    along = lines[:, 1] - lines[:, 0]
    lengths = np.linalg.norm(along, axis=1, keepdims=True)
    right = along[:, ::-1] * [-1, 1] / np.where(lengths > 0, lengths, 1.0)
    return lines + ASIDE * share * right[:, None]


def _name(name: str, x: float, y: float) -> str:
    """A node's name. Toward an edge of the map it shifts inward, and so is never cut off."""
    side = "start" if x < WIDTH / 5 else "end" if x > WIDTH * 4 / 5 else "middle"
    shift = {"start": -1, "end": 1}.get(side, 0)
    at = f'x="{x:.2f}" y="{y:.2f}" dx="{shift}em" dy="-1.05em"'
    return f'<text {at} text-anchor="{side}">{escape(name)}</text>'


def _title(table: Table, row: int) -> str:
    pairs = zip(table.header, table.rows[row], strict=True)
    lines = (f"{k}: {number(v) if isinstance(v, float) else v}" for k, v in pairs if v is not None)
    return f"<title>{escape(chr(10).join(lines))}</title>"
