"""Dijkstra's algorithm, compiled.

SciPy's cannot stop at a target or tell parallel links apart, and on a small mesh its call alone
costs more than the rest of an iteration.
"""

import math
from typing import NamedTuple

from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.compiled import Indices, entry, inner


class Adjacency(NamedTuple):
    """The graph as adjacency lists.

    Node i's links are at the places `starts[i]:starts[i + 1]` of the other arrays.
    """

    starts: Indices
    heads: Indices
    links: Ints
    tails: Ints


class Space(NamedTuple):
    """Each node's distance, and the place of the link by which it was reached, or −1 at a root.

    `keys` and `queue` hold a binary heap, with room for every link and node. A row of `settled` has
    a tree's number of nodes, and then those by distance; trees beyond the last row share it.
    """

    distances: Floats
    arrivals: Ints
    keys: Floats
    queue: Indices
    settled: Indices


class Trees(NamedTuple):
    """The shortest-path trees to grow, and the sessions that each serves.

    Tree t grows from `roots[firsts[t]:firsts[t + 1]]`, and serves the sessions from `serves[t]` to
    `serves[t + 1]`. The far ends of session s are `ends[ranges[s]:ranges[s + 1]]`.
    """

    firsts: Ints
    roots: Ints
    serves: Ints
    ranges: Ints
    ends: Ints


@entry
def cheapest_paths(
    graph: Adjacency,
    prices: Floats,
    trees: Trees,
    first: int,
    last: int,
    roughly: bool,
    space: Space,
    costs: Floats,
    sizes: Ints,
    out: Ints,
) -> int:
    """Find the cheapest paths of the sessions in the `trees` from `first` to before `last`.

    Each session's path price goes to `costs`, and its number of links to `sizes`. The paths' links
    go to `out`, one path after another, as far as they fit. Returns the number of those links.

    `prices` are in the order of `graph.links`, and `space` is scratch memory. If `roughly`, a tree
    visits its nodes in the order of its last search, which needs no heap but may miss the best.
    """
    used = 0
    for tree in range(first, last):
        sessions = range(trees.serves[tree], trees.serves[tree + 1])
        own = trees.ranges[trees.serves[tree]], trees.ranges[trees.serves[tree] + 1]
        targets = trees.ends[own[0] : own[1] if len(sessions) == 1 else own[0]]
        roots = trees.roots[trees.firsts[tree] : trees.firsts[tree + 1]]
        for node in range(len(space.distances)):
            space.distances[node] = math.inf
        for root in roots:
            space.distances[root], space.arrivals[root] = 0.0, -1
        settled = space.settled[min(tree, len(space.settled) - 1)]
        if roughly and tree < len(space.settled) - 1 and settled[0]:
            _sweep(graph, prices, settled[1 : settled[0] + 1], space)
        else:
            _grow(graph, prices, roots, targets, settled, space)
        for session in sessions:
            node, costs[session], sizes[session] = -1, math.inf, 0
            for end in trees.ends[trees.ranges[session] : trees.ranges[session + 1]]:
                if space.distances[end] < costs[session]:
                    node, costs[session] = end, space.distances[end]
            while node >= 0 and space.arrivals[node] >= 0:
                if used < len(out):
                    out[used] = graph.links[space.arrivals[node]]
                node, used = graph.tails[space.arrivals[node]], used + 1
                sizes[session] += 1
    return used


@inner
def _grow(
    graph: Adjacency, prices: Floats, roots: Ints, targets: Ints, settled: Indices, space: Space
) -> None:
    """Run Dijkstra's algorithm from the `roots`, until it reaches one of the `targets`, if any.

    Distances and predecessor links are written to `space`. `settled` gets the number of nodes that
    were settled, and then those nodes in order.
    """
    (distances, arrivals, keys, queue, _), size, settled[0] = space, 0, 0
    for root in roots:
        keys[size], queue[size], size = 0.0, root, size + 1
    top = size - size  # a literal zero would have `_sift` compiled twice
    while size:
        distance, node = keys[0], queue[0]
        size -= 1
        _sift(keys, queue, size, top, keys[size], queue[size])
        if distance > distances[node]:
            continue
        settled[0] += 1
        settled[settled[0]] = node
        for target in targets:
            if node == target:
                return
        for place in range(graph.starts[node], graph.starts[node + 1]):
            head, further = graph.heads[place], distance + prices[place]
            if further < distances[head]:
                distances[head], arrivals[head] = further, place
                size += 1
                _sift(keys, queue, size, size - 1, further, head)


@inner
def _sweep(graph: Adjacency, prices: Floats, nodes: Indices, space: Space) -> None:
    """Relax the outgoing links of these `nodes` once, in order, as in a pass of Bellman–Ford.

    It updates the distances and predecessor links in `space`; without a branch, for speed.
    """
    for node in nodes:
        distance = space.distances[node]
        for place in range(graph.starts[node], graph.starts[node + 1]):
            head, further = graph.heads[place], distance + prices[place]
            known, arrival = space.distances[head], space.arrivals[head]
            space.arrivals[head] = arrival + (further < known) * (place - arrival)
            space.distances[head] = min(further, known)


@inner
def _sift(keys: Floats, queue: Indices, size: int, hole: int, key: float, node: int) -> None:
    """Put (`key`, `node`) into a binary min-heap of `size` entries, in place.

    The heap is the arrays `keys` and `queue`. The entry starts at the vacant index `hole`, and
    moves up or down to where it belongs.
    """
    while hole > 0 and keys[(hole - 1) >> 1] > key:
        parent = (hole - 1) >> 1
        keys[hole], queue[hole], hole = keys[parent], queue[parent], parent
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += keys[min(child + 1, size - 1)] < keys[child]  # a branch here would be a coin toss
        if keys[child] >= key:
            break
        keys[hole], queue[hole], hole = keys[child], queue[child], child
    keys[hole], queue[hole] = key, node
