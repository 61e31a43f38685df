"""Handing out channels to the senders, by a heuristic.

Two senders *clash* by how much one's sending costs the other's links, as told by the loads and the
prices of a quick solve. A local search then keeps the worst clashes on different channels. Its
answer is solved in turn, which shows what clashes are left, and the best of a few rounds is kept.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy import sparse

from crpa_model.model.air import NEIGHBOURS, SharedAir, disturbers
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown, Table

ROUNDS, RESTARTS = 4, 12
IDLE = 0.01  # what an idle link or sender counts for, beside the mean of the busy ones


class ChannelPlan(Shown, dict[Hashable, int]):
    """{sender: channel}, with channels numbered from 1. It is a heuristic's, and proves nothing.

    Attributes:
        air: The problem's shared air with these channels.
        enough: A number of channels that frees the mesh of interference, as the paper assumes.
        at_least: A number of channels below which none can.
    """

    air: SharedAir
    enough: int
    at_least: int

    def _parts(self) -> list[str | Table]:
        rows = [
            [str(channel), ", ".join(str(node) for node in self if self[node] == channel)]
            for channel in sorted({*self.values()})
        ]
        return [Table(["channel", "senders"], rows), self.note]

    @property
    def note(self) -> str:
        """What it is, in a sentence."""
        needed = f"{self.at_least} to " * (self.at_least < self.enough) + str(self.enough)
        return (
            "the channels were handed out by a heuristic, and a bound holds only for them; it "
            f"would take {needed} to free the mesh of interference"
        )


def assigned(
    problem: Problem, count: int, guide: Solution | None, solve: Callable[[Problem], Solution]
) -> ChannelPlan:
    """A good use of `count` channels. `solve` is quick, and `guide` is a first solution or None."""
    air, links = problem.air or SharedAir(interference=NEIGHBOURS), problem.network.links
    senders = list({link.tx: None for link in links if link.channel is not None})
    heard, number = disturbers(air, problem.network), {node: i for i, node in enumerate(senders)}
    pairs = [
        (index, number[link.tx], number[other])
        for index, link in enumerate(links)
        if link.channel is not None
        for other in heard[link.rx] - {link.tx}
    ]
    hit, victims, culprits = np.array(sorted(pairs), np.int64).reshape(-1, 3).T
    graph = nx.empty_graph(len(senders))
    graph.add_edges_from(zip(victims.tolist(), culprits.tolist(), strict=True))
    colours = nx.greedy_color(graph, "DSATUR")

    def plan_of(channels: Ints) -> ChannelPlan:
        plan = ChannelPlan(zip(senders, (channels + 1).tolist(), strict=True))
        plan.air = replace(air, channels=plan)
        plan.enough, plan.at_least = max(colours.values(), default=0) + 1, _largest_clique(graph)
        return plan

    free = np.array([colours[i] for i in range(len(senders))], np.int64)
    if count == 1 or count > free.max(initial=0):
        return plan_of(free % count)
    # Demands could fail on a poor assignment, so the guide is the plain problem under tdm.
    sessions = [
        replace(session, min_rate=0.0, max_rate=session.max_rate or None)
        for session in problem.sessions
    ]
    plain = Problem(problem.network, sessions, scheme="tdm", air=SharedAir(air.half_duplex))
    random, guide = np.random.default_rng(0), guide or solve(plain)
    best: tuple[float, Ints] = -np.inf, free % count
    clashes = np.zeros(len(pairs))
    for _ in range(ROUNDS):
        times = np.array([sum(slot.share for slot in guide.schedule[node]) for node in senders])
        stakes, times = _shares(guide.prices * guide.loads), _shares(times * _sends(guide, senders))
        clashes = clashes / 2 + stakes[hit] * times[culprits]
        matrix = sparse.csr_array((clashes, (victims, culprits)), (len(senders),) * 2)
        channels = _least_clashing(matrix + matrix.T, count, random)
        trial = replace(air, channels=dict(zip(senders, channels.tolist(), strict=True)))
        guide = solve(replace(plain, air=trial))
        best = max(best, (guide.utility, channels), key=lambda pair: pair[0])
    return plan_of(best[1])


def _sends(guide: Solution, senders: list[Hashable]) -> Floats:
    """The share of each sender's scheduled capacity that carries load."""
    loads = guide.loads
    offered = [sum(slot.share * slot.rates.sum() for slot in guide.schedule[n]) for n in senders]
    carried = [
        loads[list({k for slot in guide.schedule[n] for k in slot.links})].sum() for n in senders
    ]
    return np.array(carried) / np.array(offered).clip(1e-300)


def _shares(values: Floats) -> Floats:
    return values / (values.sum() or 1.0) + IDLE / (int(np.count_nonzero(values)) or 1)


def _least_clashing(clashes: sparse.csr_array, count: int, random: np.random.Generator) -> Ints:
    """Move one sender at a time to its quietest channel; the best of several starts."""
    size, rows, best = clashes.shape[0], clashes.indptr, (np.inf, np.zeros(0, np.int64))
    for _ in range(RESTARTS):
        channels, moved = random.integers(count, size=size), True
        while moved:
            moved, total = False, 0.0
            for sender in random.permutation(size):
                own = slice(rows[sender], rows[sender + 1])
                costs = np.bincount(channels[clashes.indices[own]], clashes.data[own], count)
                if costs.min() < (1 - 1e-9) * costs[channels[sender]]:
                    channels[sender], moved = costs.argmin(), True
                total += costs[channels[sender]]
        best = min(best, (total, channels), key=lambda pair: pair[0])
    return best[1]


def _largest_clique(graph: nx.Graph) -> int:
    """The size of the largest that a greedy search finds."""
    largest = 1
    for node in graph:
        size, common = 1, set(graph[node])
        while common:
            size, common = size + 1, common & set(graph[max(sorted(common), key=graph.degree)])
        largest = max(largest, size)
    return largest
