"""Channel assignment: a heuristic that gives each sender one of a few frequency channels.

Interference between two senders is weighted by how much one's sending costs the other's links, as
told by the loads and prices of a quick solve. A local search keeps the heaviest pairs on different
channels. Its assignment is solved in turn, to weigh what interference is left, and the best of a
few rounds is kept.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy import sparse

from crpa_model.model.air import NEIGHBOURS, SUMMED, SharedAir
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.conflicts import interfering, link_ends
from crpa_model.model.interference import interference_of, mean_gains
from crpa_model.model.network import Link, Network
from crpa_model.model.problem import Problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown, Table
from crpa_model.numerics import clock

ROUNDS, RESTARTS = 4, 12  # quick solves; and random starts of the local search after each
QUICK = {"tol": 0.03, "max_iterations": 24}  # such a solve needs loads and prices, and no proof
IDLE = 0.01  # the weight of an idle link or sender, as a share of the mean of the busy ones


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
        """Return the text that `print` shows."""
        rows = [
            [str(channel), ", ".join(str(node) for node in self if self[node] == channel)]
            for channel in sorted({*self.values()})
        ]
        return [Table(["channel", "senders"], rows), self.note]

    @property
    def note(self) -> str:
        """A sentence that says how good the assignment is."""
        if self.air.interference is None:
            return "channels change nothing, since the air was given no interference"
        if (used := len({*self.values()})) >= self.enough:
            return f"the mesh is free of interference on {used} channel{'s' * (used != 1)}"
        return (
            "the channels were handed out by a heuristic, and a bound holds only for them; "
            f"some interference is left, and {self.enough} channels would remove it"
        )


def with_assigned_channels(
    problem: Problem, solve: Callable[..., Solution]
) -> tuple[Problem, list[str]]:
    """Assign channels if the problem gives only their number, in at most half of the time left.

    Returns the problem with a frequency channel for each sender, and the notes that its solution
    must carry. `solve` is the function by which candidate assignments are rated.
    """
    if problem.air is None or not isinstance(count := problem.air.channels, int):
        return problem, []
    with clock.share(0.5):
        plan = assigned(problem, count, None, solve)
    return replace(problem, air=plan.air), [plan.note] * (count > 1)


def assigned(
    problem: Problem, count: int, guide: Solution | None, solve: Callable[..., Solution]
) -> ChannelPlan:
    """Return a good assignment of `count` channels; when time runs out, the best found so far.

    Args:
        problem: The mesh and its traffic. The order of its nodes, links and sessions is ignored.
        count: The number of channels.
        guide: A solution that gives the first weights, or None for a quick solve.
        solve: Solves a problem, and takes `tol` and `max_iterations`.
    """
    given = problem.air or SharedAir(interference=NEIGHBOURS)
    network, air, order = _in_standard_order(problem.network, replace(given, channels=None))
    senders = list({link.tx: None for link in network.links if link.channel is not None})
    number = {node: i for i, node in enumerate(senders)}
    harm = _harm(air, network)[:, [network.node_index(node) for node in senders]].tocoo()
    hit, culprits = harm.coords
    victims = np.array([number.get(link.tx, 0) for link in network.links], hit.dtype)[hit]
    graph = nx.empty_graph(len(senders))
    graph.add_edges_from(zip(victims.tolist(), culprits.tolist(), strict=True))
    colours = nx.greedy_color(graph, "DSATUR")
    enough = max(colours.values(), default=0) + 1
    best: Ints = np.array([colours[i] % count for i in graph], np.int64)
    best_utility = -np.inf

    if 1 < count < enough:
        plain = _plain_problem(problem, network, air)
        random, weights = np.random.default_rng(0), np.zeros(len(hit))
        with suppress(clock.OutOfTime):
            if guide is None:
                guide, order = solve(plain, **QUICK), np.arange(len(order))
            payments = (guide.prices * guide.loads)[order]
            for _ in range(ROUNDS):
                busy = _busy_times(guide, senders)
                weights = weights / 2 + harm.data * _shares(payments)[hit] * _shares(busy)[culprits]
                matrix = sparse.csr_array((weights, (victims, culprits)), (len(senders),) * 2)
                channels = _least_interference(matrix + matrix.T, count, random)
                trial = replace(air, channels=dict(zip(senders, channels.tolist(), strict=True)))
                best = channels if best_utility == -np.inf else best
                guide = solve(replace(plain, air=trial), **QUICK)
                payments = guide.prices * guide.loads
                if guide.utility > best_utility:
                    best, best_utility = channels, guide.utility

    plan = ChannelPlan((n, int(best[number[n]]) + 1) for n in problem.network.nodes if n in number)
    plan.air = replace(given, channels=plan)
    plan.enough, plan.at_least = enough, _largest_clique(graph)
    return plan


def _harm(air: SharedAir, network: Network) -> sparse.csr_array:
    """Return (L, N) how much each sender harms each link if they share a channel.

    That is 1 for a conflict. Under summed interference it is the rise of the noise, in bits.
    """
    if interference := interference_of(air, network):
        return sparse.csr_array(np.log2(1 + interference.ratios.T))
    return sparse.csr_array(interfering(air, network) @ link_ends(network)[0], dtype=float)


def _in_standard_order(network: Network, air: SharedAir) -> tuple[Network, SharedAir, Ints]:
    """Return the network with its nodes and links sorted, its air, and each link's old index."""

    def key(link: Link) -> tuple[str, str, float, float, bytes]:
        """Return a link's sort key: its ends, and then its capacity, noise and channel."""
        channel = b"" if link.channel is None else link.channel.tobytes()
        return repr(link.tx), repr(link.rx), link.capacity or 0.0, link.noise, channel

    links, result = network.links, Network()
    order = sorted(range(len(links)), key=lambda index: key(links[index]))
    for label in sorted(network.nodes, key=repr):
        result._nodes[label] = network.nodes[label]
    for index in order:
        result._append(links[index])
    places, gains = np.argsort(order), None
    if air.interference == SUMMED:
        nodes = list(map(network.node_index, result.nodes))
        gains = mean_gains(air, network)[np.ix_(nodes, nodes)]
    conflicts = [places[list(pair)] for pair in air.conflicts]
    return result, replace(air, gains=gains, conflicts=conflicts), np.array(order, np.int64)


def _plain_problem(problem: Problem, network: Network, air: SharedAir) -> Problem:
    """Return a simple version of the problem, whose solutions rate channel assignments.

    It is on this `network`, with time division, the default utility, and of `air` only what
    holds on any channel. Minimum rates are left out, since a poor assignment could fail them.
    """
    sessions = [replace(s, min_rate=0.0, max_rate=s.max_rate or None) for s in problem.sessions]
    sessions.sort(key=lambda s: repr((s.sources, s.destinations, s.max_rate)))
    apart = SharedAir(
        air.half_duplex, one_sender=air.one_sender, two_way=air.two_way, conflicts=air.conflicts
    )
    return Problem(network, sessions, scheme="tdm", air=apart)


def _busy_times(solution: Solution, senders: list[Hashable]) -> Floats:
    """Return each sender's time on the air, times the share of its capacity that carries load."""
    loads, times = solution.loads, []
    for slots in (solution.schedule[node] for node in senders):
        offered = sum(slot.share * slot.rates.sum() for slot in slots)
        carried = loads[sorted({link for slot in slots for link in slot.links})].sum()
        times.append(sum(slot.share for slot in slots) * carried / offered if offered else 0.0)
    return np.array(times)


def _shares(values: Floats) -> Floats:
    """Return each value's share of the total, plus a little so that none is zero."""
    return values / (values.sum() or 1.0) + IDLE / (int(np.count_nonzero(values)) or 1)


def _least_interference(weights: sparse.csr_array, count: int, random: np.random.Generator) -> Ints:
    """Return one of `count` frequency channels for each sender, to keep interference low.

    `weights` has the cost of each pair of senders sharing a channel. From each of several random
    starts, one sender at a time moves to its cheapest channel, and the best result is kept.
    """
    size, rows, best = weights.shape[0], weights.indptr, (np.inf, np.zeros(0, np.int64))
    for _ in range(RESTARTS):
        channels, moved = random.integers(count, size=size), True
        while moved:
            clock.check()
            moved, total = False, 0.0
            for sender in random.permutation(size):
                own = slice(rows[sender], rows[sender + 1])
                costs = np.bincount(channels[weights.indices[own]], weights.data[own], count)
                if costs.min() < (1 - 1e-9) * costs[channels[sender]]:
                    channels[sender], moved = costs.argmin(), True
                total += costs[channels[sender]]
        best = min(best, (total, channels), key=lambda pair: pair[0])
    return best[1]


def _largest_clique(graph: nx.Graph) -> int:
    """Return the size of the largest clique that a greedy search finds."""
    largest = 1
    for node in graph:
        size, common = 1, set(graph[node])
        while common:
            size, common = size + 1, common & set(graph[max(sorted(common), key=graph.degree)])
        largest = max(largest, size)
    return largest
