"""Dijkstra's algorithm, compiled. SciPy's cannot stop at a target or tell parallel links apart,
and on a small mesh its call alone costs more than the rest of an iteration.
"""

import math

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import entry, inner


@entry
def search(
    starts: Ints,
    links: Ints,
    heads: Ints,
    prices: Floats,
    source: int,
    targets: Ints,
    space: tuple[Floats, Ints, Floats, Ints],
) -> int:
    """Settle nodes outward from `source`, and return the first of `targets`, or −1.

    Node i's links are `links[starts[i]:starts[i + 1]]`, and link l leads to `heads[l]`. The first
    two arrays of `space` get each node's distance, and the link by which it was reached. The other
    two hold a binary heap, and are one longer than `links`.
    """
    distances, arrivals, keys, queue = space
    for node in range(len(distances)):
        distances[node] = math.inf
    distances[source], keys[0], queue[0], size = 0.0, 0.0, source, 1
    while size:
        distance, node = keys[0], queue[0]
        size -= 1
        _sift(keys, queue, size, 0, keys[size], queue[size])
        if distance > distances[node]:
            continue
        for target in targets:
            if node == target:
                return node
        for link in links[starts[node] : starts[node + 1]]:
            if distance + prices[link] < distances[heads[link]]:
                distances[heads[link]], arrivals[heads[link]] = distance + prices[link], link
                size += 1
                _sift(keys, queue, size, size - 1, distance + prices[link], heads[link])
    return -1


@inner
def _sift(keys: Floats, queue: Ints, size: int, hole: int, key: float, node: int) -> None:
    """Put an entry into the heap, moving the `hole` up or down to where it belongs."""
    while hole > 0 and keys[(hole - 1) // 2] > key:
        parent = (hole - 1) // 2
        keys[hole], queue[hole], hole = keys[parent], queue[parent], parent
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[hole], queue[hole], hole = keys[child], queue[child], child
    keys[hole], queue[hole] = key, node
