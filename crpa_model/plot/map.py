"""The mesh from above, with its routes, loads and bottlenecks."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from crpa_model.analysis.bottlenecks import find_bottlenecks
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem, check_problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import format_rate
from crpa_model.plot.labels import WHOLE, channel_colours, session_labels
from crpa_model.plot.style import COLOURS, literal, new_axes
from crpa_model.plot.timetable import channel_legend

MOST_COLOURED = 6  # sessions; more are drawn as one load
MOST_NAMED = 40  # nodes


def mesh(problem: Problem, solution: Solution | None = None, ax: Axes | None = None) -> Axes:
    """Nodes and links; with a solution, also flows as wide as they are large, and bottlenecks.

    If most nodes have a position, the others go near their neighbours; else links lay all out.
    Under shared air, a sender has the colour of its channel. A gateway has a ring around it.
    """
    check_problem(problem)
    network, ax = problem.network, new_axes(ax)
    if solution is not None and solution.links != tuple((k.tx, k.rx) for k in network.links):
        raise InputError("the solution is of another network: its links differ")
    places, mapped = places_of(network)
    ends = np.array([[places[link.tx], places[link.rx]] for link in network.links])
    small = len(places) <= MOST_NAMED
    ax.add_collection(LineCollection(list(ends), colors="0.82", linewidths=0.6, zorder=1))
    points = np.array(list(places.values()))
    colours, channels = channel_colours(solution.air if solution else problem.air)
    size, filling = (
        (28 if small else 3) * (3 if colours else 1),
        [colours.get(n, "0.3") for n in places],
    )
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=size,
        c=filling,
        edgecolors="0.2",
        linewidths=0.5 * small,
        zorder=4,
    )
    box = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75, "linewidth": 0}
    for label, place in places.items() if small else ():
        name = literal(label, WHOLE)
        ax.annotate(
            name, tuple(place), (6, 6), textcoords="offset points", size=8, bbox=box, zorder=7
        )

    handles: list[Artist] = [Line2D([], [], color="0.82", label="link"), *channel_legend(channels)]
    if gateways := [place for n, place in places.items() if n in network._provenance.gateways]:
        ring: dict[str, Any] = {"marker": "o", "mfc": "none", "mec": "k", "mew": 1.5, "ls": ""}
        ax.plot(*np.transpose(gateways), ms=17 if small else 8, zorder=5, **ring)
        handles.append(Line2D([], [], ms=9, label="gateway", **ring))
    if solution is not None:
        handles += _draw_flows(
            ax, solution, session_labels(problem), ends, widest=7.0 if small else 5.0
        )
        handles += _draw_ends(ax, solution, places, size=110 if small else 22)
        handles += _draw_bottlenecks(ax, problem, solution, places, ends)
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    ax.set_aspect("equal", adjustable="datalim")
    if mapped:
        guessed = sum(node.position is None for node in network.nodes.values())
        remark = f"; the places of {guessed} of the nodes are made up" if guessed else ""
        ax.set(xlabel="x (m)" + remark, ylabel="y (m)")
    else:
        ax.set(xticks=[], yticks=[], xlabel="laid out by links, not to scale")
        ax.spines[:].set_visible(False)
    return ax


def places_of(network: Network) -> tuple[dict[Hashable, Floats], bool]:
    """Where to draw each node, and whether that is to scale."""
    given = {label: node.position for label, node in network.nodes.items()}
    known = {label: np.array(place)[:2] for label, place in given.items() if place is not None}
    if len(known) == len(given):
        return known, True
    if 2 * len(known) > len(given):
        return _completed(known, network), True
    number = {label: index for index, label in enumerate(given)}
    graph = nx.empty_graph(len(given))
    graph.add_edges_from((number[link.tx], number[link.rx]) for link in network.links)
    if len(graph) <= 700 and nx.is_connected(graph):
        layout = nx.kamada_kawai_layout(graph)
    else:
        layout = nx.spring_layout(graph, seed=0)
    return {label: layout[index] for label, index in number.items()}, False


def _completed(known: dict[Hashable, Floats], network: Network) -> dict[Hashable, Floats]:
    """The known places, and for each other node one that is a step away from its neighbours'."""
    places, points = dict(known), np.array(list(known.values()))
    step, middle = 0.1 * (np.ptp(points, axis=0).max() or 1.0), points.mean(axis=0)
    graph = nx.Graph((link.tx, link.rx) for link in network.links)
    graph.add_nodes_from(network.nodes)
    outward = [label for layer in nx.bfs_layers(graph, list(known)) for label in layer]
    rank = {label: index for index, label in enumerate(outward)}
    missing = [label for label in network.nodes if label not in known]
    for turn, label in enumerate(sorted(missing, key=lambda label: rank.get(label, len(rank)))):
        near = [places[other] for other in graph[label] if other in places] or [middle]
        angle = 4.0 + 2.4 * turn  # the golden angle, so that no two coincide
        places[label] = np.mean(near, axis=0) + step * np.array([np.cos(angle), np.sin(angle)])
    return places


def _draw_flows(
    ax: Axes, solution: Solution, labels: list[str], ends: Floats, widest: float
) -> list[Line2D]:
    """Each session's flows side by side, or else the total loads."""
    apart = len(solution.sessions) <= MOST_COLOURED
    layers = solution.flows if apart else solution.loads[:, None]
    top = layers.max() or 1.0
    along = ends[:, 1] - ends[:, 0]
    across = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True).clip(1e-300)
    spacing = 0.011 * np.ptp(ends.reshape(-1, 2), axis=0).max() * apart
    drawn, handles = np.zeros(len(ends)), []
    for index, flow in enumerate(layers.T):
        shown = flow > (1e-2 * solution.rates[index] if apart else 1e-3 * np.median(solution.rates))
        # Traffic keeps to the right, so that the two directions of a pair do not overlap.
        shifted = ends + (across * spacing * (drawn + 0.5)[:, None])[:, None]
        widths = 0.5 + (widest - 0.5) * flow[shown] / top
        lines = LineCollection(list(shifted[shown]), colors=COLOURS[index], linewidths=widths)
        lines.set(capstyle="round", zorder=2, alpha=0.9)
        ax.add_collection(lines)
        drawn += shown
        if apart:
            rate = format_rate(solution.rates[index], solution.unit)
            label = f"{literal(labels[index], WHOLE)}: {rate}"
            handles.append(Line2D([], [], color=COLOURS[index], linewidth=3, label=label))
    for share in (1.0, 0.25):
        label = f"{'flow' if apart else 'load'} of {format_rate(share * top, solution.unit)}"
        width, colour = 0.5 + (widest - 0.5) * share, "0.5" if apart else COLOURS[0]
        handles.append(Line2D([], [], color=colour, linewidth=width, label=label))
    return handles


def _draw_ends(
    ax: Axes, solution: Solution, places: dict[Hashable, Floats], size: float
) -> list[Line2D]:
    sources = list({node: 0 for session in solution.sessions for node in session.sources})
    sinks = list({node: 0 for session in solution.sessions for node in session.destinations})
    handles = []
    for labels, marker, name in ((sinks, "s", "destination"), (sources, "^", "source")):
        x, y = np.array([places[label] for label in labels]).T
        ax.scatter(x, y, size, marker=marker, facecolors="white", edgecolors="k", zorder=3)
        handles.append(Line2D([], [], linestyle="", marker=marker, color="k", mfc="w", label=name))
    return handles


def _draw_bottlenecks(
    ax: Axes, problem: Problem, solution: Solution, places: dict[Hashable, Floats], ends: Floats
) -> list[Line2D]:
    handles = []
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "black", "edgecolor": "white"}
    for rank, each in enumerate(find_bottlenecks(problem, solution, 3), 1):
        # Each badge stands off in its own direction: bottlenecks are often neighbours.
        at = places[each.nodes[0]] if each.kind == "radio" else ends[each.links[0]].mean(axis=0)
        angle = 2 * np.pi * rank / 3
        ax.annotate(
            str(rank),
            tuple(at),
            (22 * np.cos(angle), 22 * np.sin(angle)),
            textcoords="offset points",
            arrowprops={"arrowstyle": "-", "shrinkB": 0},
            bbox=box,
            color="white",
            size=8,
            ha="center",
            va="center",
            zorder=8,
        )
        label = f"bottleneck {rank}: {literal(each.name, 2 * WHOLE)}"
        handles.append(Line2D([], [], linestyle="", marker="o", color="k", label=label))
    return handles
