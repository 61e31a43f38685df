"""The links that can carry traffic, and each session's cheapest path over them."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from crpa_model.model.checks import Floats, Ints
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.routes import split_into_routes
from crpa_model.model.session import Session
from crpa_model.numerics.columns import Columns
from crpa_model.routing.dijkstra import search

DUST = 1e-9  # a flow this small a share of its session's rate is a solver's rounding


class Graph:
    """The mesh with nodes as numbers.

    A column of the network layer is a path, owned by its session f; or a circulation, owned by
    F + f, which loads links but adds nothing to the rate.
    """

    only: Columns | None = None  # the sessions' paths, if they have no choice

    def __init__(
        self, network: Network, sessions: Sequence[Session], usable: NDArray[np.bool_]
    ) -> None:
        number = {label: index for index, label in enumerate(network.nodes)}
        self.nodes, self.usable, self._sessions = len(number), usable, sessions
        self.ends = [(number[link.tx], number[link.rx]) for link in network.links]
        self.tails, self.heads = np.array(self.ends, np.int64).T.copy()
        self.sources = [number[session.source] for session in sessions]
        self.targets = [np.array([number[d] for d in s.destinations]) for s in sessions]
        self._forward = self._adjacency(self.tails, self.heads)
        self._distances, self._arrivals = np.zeros(self.nodes), np.zeros(self.nodes, np.int64)
        heap = np.zeros(len(usable) + 1), np.zeros(len(usable) + 1, np.int64)
        self._space: tuple[Floats, Ints, Floats, Ints] = self._distances, self._arrivals, *heap

    def pinned(self, paths: Columns) -> "Graph":
        """The graph in which each session has just this one of the `paths`."""
        twin = copy.copy(self)
        twin.only = paths
        return twin

    def cheapest(self, prices: Floats) -> tuple[Columns, Floats]:
        """Each session's cheapest path to any of its destinations, and that path's price.

        `prices` is (L,), or (F, L) if they differ by session.
        """
        if self.only is not None:
            return self.only, self.only.worth(prices)
        links: list[int] = []
        sizes, costs = [], []
        for index, (source, targets) in enumerate(zip(self.sources, self.targets, strict=True)):
            own = prices if prices.ndim == 1 else prices[index]
            node = search(*self._forward, own, source, targets, self._space)
            if node < 0:
                raise InputError(
                    f"session {index} ({self._sessions[index].label}) has no usable path: "
                    "the scheme gives no rate to some link of each"
                )
            costs.append(self._distances[node])
            before = len(links)
            while node != source:
                links.append(self._arrivals.item(node))
                node = self.ends[links[-1]][0]
            sizes.append(len(links) - before)
        return Columns.of(np.arange(len(sizes)), np.array(sizes), np.array(links)), np.array(costs)

    def decompose(self, flows: Floats, cycles: bool = False) -> Columns:
        """(L, F) flows as weighted paths; with `cycles`, what is left over as circulations."""
        parts = []
        for index, (source, targets) in enumerate(zip(self.sources, self.targets, strict=True)):
            flow = flows[:, index]
            dust = DUST * flow[self.tails == source].sum()
            routes = split_into_routes(flow, self.ends, source, set(targets.tolist()), dust)
            paths = Columns.of(
                np.full(len(routes), index),
                np.array([len(route.links) for route in routes], np.int64),
                np.array([link for route in routes for link in route.links], np.int64),
            ).weighted(np.array([route.rate for route in routes]))
            parts.append(paths)
            left = flow - paths.per_link(len(flow))
            if cycles and len(links := np.flatnonzero(left > dust)):
                owner, size = np.array([len(self.sources) + index]), np.array([len(links)])
                parts.append(Columns.of(owner, size, links, left[links]).weighted(np.ones(1)))
        return Columns.join(*parts)

    def flows(self, paths: Columns) -> Floats:
        """The (L, F) flows of weighted columns."""
        flows = np.zeros((len(self.tails), len(self.sources)))
        sessions = paths.owners.repeat(paths.sizes) % len(self.sources)
        np.add.at(flows, (paths.links, sessions), paths.amounts * paths.weights.repeat(paths.sizes))
        return flows

    def price_unusable(self, prices: Floats) -> Floats:
        """The prices, with each unusable link's set to what its first capacity would save."""
        prices, dead = prices.copy(), np.flatnonzero(~self.usable)
        if not len(dead):
            return prices
        backward, nowhere = self._adjacency(self.heads, self.tails), np.zeros(0, np.int64)
        prices[dead] = 0.0
        for source, targets in zip(self.sources, self.targets, strict=True):
            search(*self._forward, prices, source, nowhere, self._space)
            saving = self._distances[targets].min() - self._distances[self.tails[dead]]
            for target in targets.tolist():
                search(*backward, prices, target, nowhere, self._space)
                prices[dead] = np.maximum(prices[dead], saving - self._distances[self.heads[dead]])
        return prices

    def _adjacency(self, tails: Ints, heads: Ints) -> tuple[Ints, Ints, Ints]:
        links = np.flatnonzero(self.usable)
        links = links[np.argsort(tails[links], kind="stable")]
        return np.searchsorted(tails[links], np.arange(self.nodes + 1)), links, heads
