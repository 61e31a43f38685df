"""The page: the answer in words, what was assumed, and then the details."""

from collections.abc import Iterable
from html import escape
from importlib import resources

import numpy as np

from crpa_model.analysis.bottlenecks import Bottleneck, find_bottlenecks
from crpa_model.analysis.comparison import Comparison
from crpa_model.analysis.draws import Draws
from crpa_model.io.files import FileName, write_atomically
from crpa_model.io.results.saved import check_solution
from crpa_model.model.assumptions import assumptions, remedy
from crpa_model.model.errors import InputError
from crpa_model.model.problem import OBJECTIVES, Problem, check_problem
from crpa_model.model.solution import Solution
from crpa_model.plot.charts import convergence
from crpa_model.plot.report.drawing import drawing
from crpa_model.plot.report.figures import Figures, Table
from crpa_model.plot.report.markup import number, table
from crpa_model.plot.report.pictures import (
    picture,
    region_picture,
    schemes_picture,
    spectrum_picture,
)
from crpa_model.plot.timetable import timetable
from crpa_model.verification import Verification, verify

FEW = 8  # links, up to which there is nothing to sort or to zoom, and so no script
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
GAINS = (
    "Links that take turns limit the mesh together. The gain is the share by which all rates would "
    "rise if a bottleneck's links were 1 % faster. It holds until the next bottleneck takes over. "
    "Gains do not add up, as a link may belong to two bottlenecks."
)
SENDING = {
    "dpc": "A node sends to several neighbours at once by dirty paper coding, which is the "
    "best that theory allows and more than today's products do.",
    "tdm": "A node sends to one neighbour at a time.",
    "tdm-equal": "A node sends to one neighbour at a time, to each for an equal share of it.",
    "fdm": "A node splits its band between its neighbours.",
    "zf": "A node sends to several neighbours at once by zero-forcing, as multi-user Wi-Fi can.",
    "wmmse": "A node sends to several neighbours at once by linear precoding.",
}


def write_report(
    problem: Problem,
    solution: Solution,
    path: FileName,
    comparison: Comparison | None = None,
    *,
    draws: Iterable[Solution | None] = (),
) -> None:
    """Write a page that needs no other file.

    Args:
        problem: The mesh and its traffic.
        solution: The plan.
        path: The HTML file.
        comparison: Other schemes, to show beside the plan's.
        draws: Solutions for other draws of the fading, whose spread is then shown. None stands
            for a draw in which the demands cannot be met.
    """
    check_problem(problem)
    check_solution(solution, "the second argument")
    if solution.links != tuple((link.tx, link.rx) for link in problem.network.links):
        raise InputError("the solution is of another network: its links differ")
    figures, verdict = Figures(problem, solution), verify(problem, solution)
    links, nodes = figures.links(), figures.nodes()
    limits, spread = find_bottlenecks(problem, solution), Draws(solution, draws)
    title = "The plan for this mesh" if problem.objective else "What this mesh can carry"
    parts = [
        f"<h1>{title}</h1>",
        _paragraph(_rates(problem, solution, figures), "answer"),
        _paragraph(_limit(problem, limits), "answer"),
        _paragraph(_luck(problem, spread), "answer" * (len(spread) > 1)),
        *_assumed(problem, solution),
        "<h2>Map</h2>" + drawing(problem, solution, nodes, links, next(iter(limits), None)),
        _paragraph("Wide tables and charts scroll sideways.", "narrow"),
        "<h2>Sessions and their routes</h2>" + table(*figures.sessions()),
        f"<h2>Bottlenecks</h2><p>{GAINS}</p>" + table(*figures.bottlenecks(limits)),
    ]
    # A plan that does not hold must say so before any of its figures.
    at = 4 if verdict.ok else 1
    parts[at:at] = _proof(solution, verdict)
    if len(spread) > 1:
        parts.append("<h2>Other draws of the fading</h2>" + table(*figures.draws(spread)))
    if solution.air is not None:
        height = float(np.clip(1.5 + 0.25 * sum(map(bool, solution.schedule.values())), 3, 10))
        parts.append(picture("Timetable", lambda ax: timetable(solution, ax), height))
    parts += [
        "<h2>Links</h2>" + table(*links),
        _folded("nodes", nodes),
        _folded("slots", figures.slots()),
    ]
    if comparison is not None:
        parts.append(schemes_picture(comparison, figures.labels))
        parts += [table(*figures.schemes(comparison)), *map(_paragraph, comparison.notes)]
    parts += [region_picture(problem, solution), spectrum_picture(solution)]
    if solution.history:
        parts.append(picture("How the proof closed", lambda ax: convergence(solution, ax)))
    parts.append(
        _paragraph(
            f"Solved by {solution.method} under {solution.scheme}; status: {solution.status}."
        )
    )
    own = resources.files(__package__)
    if len(links.rows) > FEW:
        parts.append(f"<script>\n{own.joinpath('report.js').read_text(encoding='utf-8')}</script>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f"<title>{title}</title><style>\n{own.joinpath('report.css').read_text(encoding='utf-8')}</style>"
    )
    body = "\n".join(parts)
    write_atomically(
        path,
        f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n',
    )


def _rates(problem: Problem, solution: Solution, figures: Figures) -> str:
    rates, unit, count = solution.rates / figures.per, figures.unit, len(solution.rates)
    size = f"this mesh of {len(problem.network.nodes)} nodes"
    text = f"The one session of {size}, {figures.labels[0]}, gets {number(rates[0])} {unit}."
    if count > 1:
        text = (
            f"The {count} sessions of {size} get {number(rates.sum())} {unit} in all. The slowest, "
            f"{figures.labels[int(rates.argmin())]}, gets {number(rates.min())} {unit}, "
            f"the middle one {number(float(np.median(rates)))}, "
            f"and the fastest {number(rates.max())}."
        )
    if "powers" in solution.tolls:
        text += (
            f" All nodes together send with {number(1e3 * solution.powers.sum())} mW on average."
        )
    if problem.objective:
        goal = (
            "the least power"
            if problem.objective is OBJECTIVES["least-power"]
            else "your objective"
        )
        text += f" The plan aims at {goal}, so the mesh may be able to carry more."
    return text


def _limit(problem: Problem, limits: list[Bottleneck]) -> str:
    if not limits:
        return "No radio or wire limits these rates."
    first = limits[0]
    role = ", a gateway" * (
        first.kind == "radio" and first.nodes[0] in problem.network._provenance.gateways
    )
    use = "full" if first.kind == "wire" else f"in use {100 * first.busy:.0f}\u00a0% of the time"
    return f"The main bottleneck is {first.name}{role}, which is {use}."


def _luck(problem: Problem, spread: Draws) -> str:
    if len(spread) > 1:
        return str(spread)
    return (
        "These rates are for one random draw of the fading, and another gives others. Solve with "
        "--draws 12 to see their spread."
    ) * (problem.network._provenance.seed is not None)


def _proof(solution: Solution, verdict: Verification) -> list[str]:
    margin = (
        f"{float(number(max(100 * solution.gap, 0.001))):g} %"
        if np.isfinite(solution.gap)
        else "an unknown amount"
    )
    proof = {
        "optimal": f"Under the assumptions below this plan is optimal: "
        f"none is better by more than {margin}.",
        "feasible": f"This plan is a heuristic's. The best may be better by about {margin}.",
    }.get(
        solution.status, f"The search stopped early. The best plan may be better by about {margin}."
    )
    if not verdict.ok:
        return [_paragraph(f"The independent check says: {verdict}", "caution")]
    return [
        _paragraph(f"{proof} The independent check says: {verdict}."),
        *(_paragraph(f"Note: {n}.") for n in solution.notes),
    ]


def _assumed(problem: Problem, solution: Solution) -> list[str]:
    assumed = assumptions(problem) | {
        "Sending": SENDING.get(solution.scheme, f"Nodes send by the scheme {solution.scheme}."),
        "Knowledge and traffic": "Each link's channel is known exactly and holds still, "
        "and traffic splits freely over routes.",
    }
    items = "".join(f"<li><b>{name}.</b> {escape(text)}</li>" for name, text in assumed.items())
    parts = [f"<h2>What was assumed</h2><ul>{items}</ul>"]
    if flags := remedy(problem):
        parts.append(
            '<p class="caution">So these rates are optimistic, and real radios may get several '
            f"times less. For a realistic figure, solve again with <code>{escape(flags)}</code>, "
            "or give the scenario a radio preset and an [air] table.</p>"
        )
    return parts


def _paragraph(text: str, kind: str = "") -> str:
    return f"<p{f' class={kind}' * bool(kind)}>{escape(text)}</p>" * bool(text)


def _folded(name: str, rows: Table) -> str:
    return f"<details><summary>All {len(rows.rows)} {name}</summary>{table(*rows)}</details>"
