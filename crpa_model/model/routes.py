"""Split a session's link flows into paths."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import NamedTuple

from scipy import sparse

Ends = Sequence[tuple[Hashable, Hashable]]  # each link's sender and receiver
Flow = dict[int, float]  # one session's, by link


class Route(NamedTuple):
    """A path that carries `rate` over `links` (indices), through `nodes` (labels)."""

    rate: float
    links: tuple[int, ...]
    nodes: tuple[Hashable, ...]


def flow_of(flows: sparse.csc_array, session: int) -> Flow:
    """One column of the flows."""
    own = slice(flows.indptr[session], flows.indptr[session + 1])
    return dict(zip(flows.indices[own].tolist(), flows.data[own].tolist(), strict=True))


def split_into_routes(
    flow: Flow,
    ends: Ends,
    sources: Iterable[Hashable],
    destinations: Collection[Hashable],
    dust: float,
) -> list[Route]:
    """The paths of one session's `flow`, largest first, without cycles or flows below `dust`."""
    left, routes = _Residue(without_cycles(flow, ends), ends, dust), []
    supplies: dict[Hashable, float] = defaultdict(float)
    for link, amount in left.flow.items():
        supplies[ends[link][0]] += amount
        supplies[ends[link][1]] -= amount
    for source in sources:
        while left.outgoing[source] and supplies[source] > dust:
            path, nodes = [], [source]
            while left.outgoing[nodes[-1]]:
                path.append(max(left.outgoing[nodes[-1]], key=left.flow.__getitem__))
                nodes.append(ends[path[-1]][1])
            amount = left.remove(path, supplies[source])
            supplies[source] -= amount
            if nodes[-1] in destinations:  # any other end is a solver's rounding
                routes.append(Route(amount, tuple(path), tuple(nodes)))
    return sorted(routes, key=lambda route: -route.rate)


def without_cycles(flow: Flow, ends: Ends) -> Flow:
    """The flow, less every cycle in it, by depth-first search."""
    left = _Residue(flow, ends, 0.0)
    for root in list(left.outgoing):
        path: list[int] = []
        depths = {root: 0}  # the nodes along the path
        while left.outgoing[root]:
            node = ends[path[-1]][1] if path else root
            if not left.outgoing[node]:  # no cycle passes here, nor by the link that led here
                del depths[node]
                left.outgoing[ends[path[-1]][0]].remove(path.pop())
                continue
            path.append(left.outgoing[node][-1])
            depth = depths.setdefault(ends[path[-1]][1], len(path))
            if depth < len(path):
                left.remove(path[depth:])
                for link in path[depth:-1]:
                    del depths[ends[link][1]]
                del path[depth:]
    return left.flow


class _Residue:
    """What is left of a flow, with each node's links that still carry more than dust."""

    def __init__(self, flow: Flow, ends: Ends, dust: float) -> None:
        self._ends, self._dust = ends, dust
        self.flow = {link: amount for link, amount in flow.items() if amount > dust}
        self.outgoing: dict[Hashable, list[int]] = defaultdict(list)
        for link in self.flow:
            self.outgoing[ends[link][0]].append(link)

    def remove(self, links: list[int], most: float = float("inf")) -> float:
        """Take off as much as all these links carry, up to the `most`."""
        amount = min(most, *(self.flow[link] for link in links))
        for link in links:
            self.flow[link] -= amount
            if self.flow[link] <= self._dust:
                self.outgoing[self._ends[link][0]].remove(link)
        return amount
