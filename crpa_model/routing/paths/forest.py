"""The shortest-path trees of some sessions, all searched in one direction."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from crpa_model.model.checks import Floats, Ints
from crpa_model.routing.paths.dijkstra import Adjacency, Space, Trees, cheapest_paths

End = tuple[int, ...]  # nodes, of which any will do
WORK_PER_TASK, MOST_TASKS = 100_000, 4  # in trees times links
MOST_SETTLED = 2**22  # nodes, in all the trees whose order is remembered


class Forest:
    """Paths from each session's `roots` to its `ends`, over the `links` from `tails` to `heads`.

    Attributes:
        order: The sessions, tree by tree.
    """

    def __init__(
        self,
        nodes: int,
        links: Ints,
        tails: Ints,
        heads: Ints,
        sessions: dict[int, tuple[End, End]],
        shared: bool,
    ) -> None:
        """Prepare shortest-path searches over the `links`, which run from `tails` to `heads`.

        `sessions` maps each session to its start nodes and its end nodes. If link prices are
        `shared` by all sessions, those with the same start nodes share one search.
        """
        links = links[np.argsort(tails[links], kind="stable")]
        starts = np.searchsorted(tails[links], np.arange(nodes + 1))
        unsigned = starts.astype(np.uint32), heads[links].astype(np.uint32)
        self._graph, trees = Adjacency(*unsigned, links, tails[links]), defaultdict(list)
        for session, (roots, _) in sessions.items():
            trees[roots, 0 if shared else session].append(session)
        self.order = [session for own in trees.values() for session in own]
        ends = _flat([sessions[session][1] for session in self.order])
        self._trees = Trees(
            *_flat([roots for roots, _ in trees]), _flat(list(trees.values()))[0], *ends
        )
        room, kept = len(links) + nodes, min(len(trees), MOST_SETTLED // nodes)
        self.space = Space(
            np.zeros(nodes),
            np.zeros(nodes, np.int64),
            np.zeros(room),
            np.zeros(room, np.uint32),
            np.zeros((kept + 1, nodes + 1), np.uint32),
        )
        self._out = np.zeros(8 * len(sessions), np.int64)

    def cheapest(self, prices: Floats, roughly: bool = False) -> tuple[Floats, Ints, Ints]:
        """Find each session's cheapest path; return the paths' prices, link counts and links.

        The sessions are in the order of `self.order`, and the links of all paths are in one array.
        `prices` is (L,), or (F, L) if each session has its own tree. `roughly` reuses the last
        search's order of nodes, which is quicker but may miss the cheapest path.
        """
        count, links = len(self.order), []
        costs, sizes = np.zeros(count), np.zeros(count, np.int64)
        parts = [(prices, 0, len(self._trees.serves) - 1)]
        if prices.ndim == 2:
            parts = [(prices[session], at, at + 1) for at, session in enumerate(self.order)]
        for own, first, last in parts:
            asked = (
                self._graph,
                own[self._graph.links],
                self._trees,
                first,
                last,
                roughly,
                self.space,
                costs,
                sizes,
            )
            while (used := cheapest_paths(*asked, self._out)) > len(self._out):
                self._out = np.zeros(2 * used, np.int64)
            links.append(self._out[:used].copy())
        return costs, sizes, np.concatenate(links)


def grow_backward(sources: Sequence[End], targets: Sequence[End]) -> list[bool]:
    """Return for each session whether to search from its destinations, and not its sources.

    That is so if more other sessions share those, since they can then share a tree.
    """
    sending, receiving = Counter(sources), Counter(targets)
    return [receiving[b] > sending[a] for a, b in zip(sources, targets, strict=True)]


def in_tasks(sessions: dict[int, tuple[End, End]], links: int) -> list[dict[int, tuple[End, End]]]:
    """Split the sessions into groups whose shortest-path searches are each worth a thread.

    `sessions` maps a session to the nodes where its search starts and those where it ends. Sessions
    with the same start stay together. `links` is the number of links in the graph.
    """
    numbers = {roots: at for at, roots in enumerate(dict.fromkeys(r for r, _ in sessions.values()))}
    count = min(1 + len(numbers) * links // WORK_PER_TASK, len(numbers), MOST_TASKS)
    return [
        {f: pair for f, pair in sessions.items() if numbers[pair[0]] % count == part}
        for part in range(count)
    ]


def _flat(lists: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    """Return where each list starts in their concatenation, and that concatenation."""
    starts = np.array([0, *itertools.accumulate(map(len, lists))], np.int64)
    return starts, np.fromiter(itertools.chain.from_iterable(lists), np.int64)
