"""Split a session's link flows into paths."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats


class Route(NamedTuple):
    """A path that carries `rate` over `links` (indices), through `nodes` (labels)."""

    rate: float
    links: tuple[int, ...]
    nodes: tuple[Hashable, ...]


def split_into_routes(
    flow: Floats,
    ends: Sequence[tuple[Hashable, Hashable]],
    source: Hashable,
    destinations: Collection[Hashable],
    dust: float,
) -> list[Route]:
    """The paths of one session's `flow`, largest first, without cycles or flows below `dust`."""
    left = {int(link): float(flow[link]) for link in np.flatnonzero(flow > dust)}
    outgoing = defaultdict(list)
    for link in left:
        outgoing[ends[link][0]].append(link)

    def remove(links: list[int]) -> float:
        amount = min(left[link] for link in links)
        for link in links:
            left[link] -= amount
            if left[link] <= dust:
                outgoing[ends[link][0]].remove(link)
        return amount

    routes = []
    while outgoing[source]:
        path: list[int] = []
        visited = {source: 0}
        node = source
        while node not in destinations and outgoing[node]:
            path.append(max(outgoing[node], key=left.__getitem__))
            node = ends[path[-1]][1]
            if node in visited:
                remove(path[visited[node] :])
                break
            visited[node] = len(path)
        else:
            amount = remove(path)
            if node in destinations:  # any other end is a solver's rounding
                routes.append(Route(amount, tuple(path), tuple(visited)))
    return sorted(routes, key=lambda route: -route.rate)
