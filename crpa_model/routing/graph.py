"""The links that can carry traffic, and each session's cheapest path over them."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.routes import flow_of, split_into_routes, without_cycles
from crpa_model.model.session import Session, listed
from crpa_model.numerics.columns import Columns, entries_of
from crpa_model.numerics.threads import side_by_side
from crpa_model.routing.paths.forest import Forest, grow_backward, in_tasks

DUST = 1e-9  # a flow this small a share of its session's rate is a solver's rounding


class Graph:
    """The mesh with its nodes numbered, and each session's sources and targets by those numbers.

    Only the `usable` links, which have some capacity, may be on a path.
    """

    threads = 1  # the most threads on which to search
    only: Columns | None = None  # each session's one path, if routes are fixed

    def __init__(
        self, network: Network, sessions: Sequence[Session], usable: NDArray[np.bool_]
    ) -> None:
        """Number the nodes and the sessions' ends; only links in the mask `usable` carry paths."""
        number = {label: index for index, label in enumerate(network.nodes)}
        self.nodes, self.usable, self._sessions = len(number), usable, sessions
        self.ends = [(number[link.tx], number[link.rx]) for link in network.links]
        self.tails, self.heads = np.array(self.ends, np.int64).T.copy()
        numbered = functools.cache(lambda end: tuple(number[node] for node in listed(end)))
        self.sources = [numbered(each.source) for each in sessions]
        self.targets = [numbered(each.destination) for each in sessions]
        self._forests: dict[bool, tuple[list[Forest], Ints]] = {}

    def pinned(self, paths: Columns) -> "Graph":
        """Return a new graph with fixed routes: each session may use only its path in `paths`."""
        twin = copy.copy(self)
        twin.only = paths
        return twin

    def cheapest(self, prices: Floats, roughly: bool = False) -> tuple[Columns, Floats]:
        """Return each session's cheapest path to any of its destinations, and (F,) their prices.

        `prices` is (L,), or (F, L) if they differ by session. With `roughly` the search is far
        quicker, and finds nearly the cheapest paths if the prices are near those of the last exact
        search.
        """
        if self.only is not None:
            return self.only, self.only.worth(prices)
        forests, places = self._forests_for(shared=prices.ndim == 1)
        threads = self.threads if len(forests) > 2 else 1
        found = side_by_side(
            Forest.cheapest, [(each, prices, roughly) for each in forests], threads
        )
        costs, sizes, links = (
            found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        )
        costs = costs[places]
        if costs.max() == np.inf:
            index = int(costs.argmax())
            raise InputError(
                f"session {index} ({self._sessions[index].label}) has no usable path: "
                "the scheme gives no rate to some link of each"
            )
        if len(found) > 1 or (places[1:] < places[:-1]).any():
            sizes, links = sizes[places], links[entries_of(sizes, places)]
        return Columns.of(np.arange(len(costs)), sizes, links), costs

    def decompose(self, flows: Floats | sparse.csc_array, cycles: bool = False) -> Columns:
        """Split (L, F) flows into paths, each weighted by its flow.

        With `cycles`, the cycles that are left of a session's flow become one more column, which
        does not count toward its rate.
        """
        flows, owners, columns, weights, cyclic = sparse.csc_array(flows), [], [], [], []
        for index, (sources, targets) in enumerate(zip(self.sources, self.targets, strict=True)):
            flow = flow_of(flows, index)
            dust = DUST * sum(
                amount for link, amount in flow.items() if self.ends[link][0] in sources
            )
            for route in split_into_routes(flow, self.ends, sources, targets, dust):
                owners.append(index)
                columns.append(dict.fromkeys(route.links, 1.0))
                weights.append(route.rate)
                flow |= {link: flow[link] - route.rate for link in route.links}
            rest = without_cycles(flow, self.ends) if cycles else flow  # a solver's rounding
            left = {link: amount - rest.get(link, 0.0) for link, amount in flow.items()}
            if left := {link: amount for link, amount in left.items() if amount > dust}:
                owners.append(index)
                cyclic.append(len(columns))
                columns.append(left)
                weights.append(1.0)
        entries = owners, list(map(len, columns)), [link for each in columns for link in each]
        owned, sizes, links = (np.array(each, np.int64) for each in entries)
        amounts = np.array([amount for each in columns for amount in each.values()], float)
        paths = Columns.of(owned, sizes, links, amounts).weighted(np.array(weights, float))
        return replace(paths, counted=~np.isin(np.arange(len(paths)), cyclic))

    def flows(self, paths: Columns) -> sparse.csc_array:
        """Return (L, F) each session's flow on each link, summed over its paths and cycles."""
        places = paths.links, paths.owners.repeat(paths.sizes)
        amounts = paths.amounts * paths.weights.repeat(paths.sizes)
        return sparse.csc_array((amounts, places), (len(self.tails), len(self.sources)))

    def drop_cycles(self, flows: sparse.csc_array) -> None:
        """Take every cycle out of (L, F) flows, in place."""
        # With a copy of the nodes for each session, a cycle lies within a strong component.
        sessions = np.arange(flows.shape[1]).repeat(np.diff(flows.indptr))
        copies = sessions * self.nodes + [self.tails[flows.indices], self.heads[flows.indices]]
        used, ends = np.unique(copies.ravel(), return_inverse=True)
        tails, heads = ends.astype(np.int32).reshape(2, -1)
        graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (len(used) + 1,) * 2)
        parts = connected_components(graph, connection="strong")[1]
        within = np.flatnonzero(parts[tails] == parts[heads])
        for own in np.split(within, np.flatnonzero(np.diff(sessions[within])) + 1):
            before = dict(zip(flows.indices[own].tolist(), flows.data[own].tolist(), strict=True))
            left = without_cycles(before, self.ends)
            flows.data[own] = [
                left[k] if left.get(k, 0.0) > 1e-14 * x else 0.0 for k, x in before.items()
            ]

    def price_unusable(self, prices: Floats) -> Floats:
        """Return the (L,) link prices, with a new price for each link of zero capacity.

        That price is the most by which any session's cheapest path would get cheaper if it could
        use the link for free. The other links keep their prices.
        """
        prices, dead = prices.copy(), np.flatnonzero(~self.usable)
        if not len(dead):
            return prices
        prices[dead], links = 0.0, np.flatnonzero(self.usable)

        @functools.lru_cache(64)
        def distances(roots: tuple[int, ...], backward: bool) -> Floats:
            """Return each node's cheapest path price from the `roots`, or to them if `backward`."""
            ends = (self.heads, self.tails) if backward else (self.tails, self.heads)
            forest = Forest(self.nodes, links, *ends, {0: (roots, ())}, True)
            forest.cheapest(prices)
            return forest.space.distances

        for sources, targets in dict.fromkeys(zip(self.sources, self.targets, strict=True)):
            there, back = distances(sources, False), distances(targets, True)
            saving = there[list(targets)].min() - there[self.tails[dead]] - back[self.heads[dead]]
            prices[dead] = np.maximum(prices[dead], saving)
        return prices

    def _forests_for(self, shared: bool) -> tuple[list[Forest], Ints]:
        """Return the objects that find the sessions' cheapest paths, built once and then cached.

        Each `Forest` serves a part of the sessions, and may run on its own thread. `shared` says
        that all sessions pay the same link prices, so that those with a common end share a tree.
        The second result is each session's place among the forests' answers.
        """
        if shared not in self._forests:
            links, pairs = (
                np.flatnonzero(self.usable),
                list(zip(self.sources, self.targets, strict=True)),
            )
            backward = grow_backward(self.sources, self.targets)
            ahead = {f: pair for f, pair in enumerate(pairs) if not backward[f]}
            behind = {f: (pair[1], pair[0]) for f, pair in enumerate(pairs) if backward[f]}
            forests = [
                Forest(self.nodes, links, *ends, part, shared)
                for own, ends in (
                    (ahead, (self.tails, self.heads)),
                    (behind, (self.heads, self.tails)),
                )
                for part in in_tasks(own, len(links))
            ]
            self._forests[shared] = forests, np.concatenate([f.order for f in forests]).argsort()
        return self._forests[shared]
