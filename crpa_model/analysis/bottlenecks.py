"""What limits a mesh: a node's radio, a wire, or a stretch of shared air.

A link's price alone misleads, since a slow link has a high price even if it is seldom used. Its
price times its load is what the utility gains when the link gets faster by a small share. Links
that take turns are limited together, so these gains are added up over each set of links that
exclude each other and together fill the time: a saturated clique of the conflict graph.
"""

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np

from crpa_model.analysis.limit_slopes import loudness
from crpa_model.model.checks import Floats
from crpa_model.model.conflicts import conflict_graph
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.verification import slope_of

FULL = 0.98  # the share of the time, or of a wire's capacity, that counts as all of it
NEGLIGIBLE = 1e-3  # of the greatest gain; and of all rates, for all links together
MOST_LINKS, MOST_CLIQUES = 300, 5000  # that are searched under shared air


class Bottleneck(NamedTuple):
    """A part of the mesh that limits the rates.

    Attributes:
        kind: "radio", "wire" or "air".
        nodes: The radio's node, the wire's ends, or the senders that share the air.
        links: Its loaded links.
        busy: The share of the time in which any of them is served; of a wire, of its capacity.
        gain: The per cent by which all rates would rise if these links were 1 % faster.
    """

    kind: str
    nodes: tuple[Hashable, ...]
    links: tuple[int, ...]
    busy: float
    gain: float

    @property
    def name(self) -> str:
        """What a sentence calls it."""
        names = [str(node) for node in self.nodes]
        if self.kind == "air":
            *most, last = names if len(names) <= 5 else [*names[:4], f"{len(names) - 4} others"]
            return f"the air that {', '.join(most)} and {last} share"
        if self.kind == "wire":
            return f"the wire from {names[0]} to {names[1]}"
        return f"the radio of {names[0]}"


def find_bottlenecks(problem: Problem, solution: Solution, count: int = 5) -> list[Bottleneck]:
    """Up to `count` of them, each adding most to what those before it explain."""
    slope = slope_of(problem, solution)
    if not 0 < slope < np.inf:
        return []
    gains = solution.prices * solution.loads / slope
    if not gains.sum() > NEGLIGIBLE:
        return []
    ranked = np.argsort(-gains, kind="stable")
    priced = ranked[gains[ranked] > NEGLIGIBLE * gains.max()].tolist()
    candidates = list(_candidates(problem, solution, priced, gains))
    found, left = list[Bottleneck](), gains.copy()
    while candidates and len(found) < count:
        best = max(candidates, key=lambda each: left[list(each.links)].sum())
        if left[list(best.links)].sum() <= NEGLIGIBLE * gains.max():
            break
        found.append(best)
        left[list(best.links)] = 0
    return sorted(found, key=lambda each: -each.gain)


def _candidates(
    problem: Problem, solution: Solution, priced: list[int], gains: Floats
) -> Iterator[Bottleneck]:
    links, loads = problem.network.links, solution.loads
    by_sender: dict[Hashable, list[int]] = {}
    for k in priced:
        if (link := links[k]).channel is not None:
            by_sender.setdefault(link.tx, []).append(k)
        elif link.capacity and (busy := loads.item(k) / link.capacity) >= FULL:
            yield Bottleneck("wire", (link.tx, link.rx), (k,), busy, gains.item(k))
    groups = list(by_sender.values())
    if solution.air is not None:
        radio = [k for k in priced if links[k].channel is not None]
        groups = _taking_turns(problem, solution, radio[:MOST_LINKS])
    for group in groups:
        senders = tuple(dict.fromkeys(links[k].tx for k in group))
        if "powers" in solution.tolls and not any(
            _at_full_power(problem, solution, n) for n in senders
        ):
            continue  # they could carry more, and the objective would rather save the power
        common = set.intersection(*({links[k].tx, links[k].rx} for k in group))
        # Under full duplex, a node's sending and its receiving do not compete for its radio.
        half_duplex = solution.air is not None and solution.air.half_duplex
        hubs = [n for n in (*senders, *common) if n in common and (half_duplex or n not in senders)]
        hub = senders if len(senders) == 1 else tuple(hubs[:1])
        gain, busy = float(gains[group].sum()), _busy(solution, group)
        yield Bottleneck("radio" if hub else "air", hub or senders, tuple(group), busy, gain)


def _taking_turns(problem: Problem, solution: Solution, radio: list[int]) -> list[list[int]]:
    """The saturated cliques. Links that are in none, as in a ring of five, go by their groups."""
    assert solution.air is not None
    graph = conflict_graph(solution.air, problem.network)[radio][:, radio].toarray()
    ends = solution.links
    conflicts = nx.empty_graph(radio)
    conflicts.add_edges_from(
        (a, b)
        for i, a in enumerate(radio)
        for j, b in enumerate(radio)
        if a != b and (ends[b][0] == ends[a][0] or graph[i, j])
    )
    cliques = islice(nx.find_cliques(conflicts), MOST_CLIQUES)
    full = [clique for clique in cliques if _busy(solution, clique) >= FULL]
    conflicts.remove_nodes_from([k for clique in full for k in clique])
    place = {k: at for at, k in enumerate(radio)}
    groups = [
        sorted(g, key=place.__getitem__) for g in (*full, *nx.connected_components(conflicts))
    ]
    return sorted(groups, key=len)  # so that of two that gain the same, the smaller is named


def _at_full_power(problem: Problem, solution: Solution, node: Hashable) -> bool:
    own, slots = problem.network.nodes[node], [s for s in solution.schedule[node] if s.share > 0]
    return not own.power or sum(s.share * (loudness(own, s) - FULL) for s in slots) >= 0


def _busy(solution: Solution, links: list[int]) -> float:
    """The share of the time in which at least one of the links is served."""
    senders, chosen = {solution.links[k][0] for k in links}, set(links)
    slots = [s for node in senders for s in solution.schedule[node] if chosen.intersection(s.links)]
    if solution.air is None:
        return sum(slot.share for slot in slots)
    busy, reached = 0.0, 0.0
    for start, share in sorted((slot.start or 0.0, slot.share) for slot in slots):
        busy += max(start + share - max(start, reached), 0.0)
        reached = max(reached, start + share)
    return busy
