"""Nodes of one shape, laid out for the kernel and warm-started from call to call."""

import numpy as np

from crpa_model.link.cgp.ascent import ascend
from crpa_model.link.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Floats, Ints


class Batch:
    """The kernel's state for several nodes, whose links are consecutive rows of `channels`.

    After `maximise`, `rates` (nats), `beams` and `ranks` hold each link's part of its node's best
    point, and `bounds` a proven bound on each node's weighted sum rate.
    """

    def __init__(self, channels: Complexes, starts: Ints) -> None:
        links, m, n = channels.shape
        degrees = np.diff(starts)
        most = int(degrees.max())
        self.beams = np.zeros((links, m, m), complex)
        self.ranks = np.zeros(links, np.int64)
        self.rates = np.zeros(links)
        self.bounds, self._prices = np.zeros((2, len(degrees)))
        self._starts, self._degrees = starts, degrees
        self._orders = np.zeros(links, np.int64)
        self._audible = channels.any(axis=(1, 2))
        self._work = Workspace.allocate(most, m)
        scratch = np.zeros((most + 1, m, n), complex), np.zeros((most + 1, n, n), complex)
        self._objective = Objective(channels, np.zeros(links), self.rates, *scratch)

    def maximise(
        self, weights: Floats, rtol: float, atol: float = 0.0, prices: Floats | float = 0.0
    ) -> None:
        """Solve every node at these link weights and prices of power, to rtol·value + atol."""
        self._prices[:] = prices
        np.multiply(weights, self._audible, out=self._objective.weights)
        state = self.beams, self.ranks, self._orders, self._starts, self._prices, self.bounds
        ascend(self._objective, *state, rtol, atol, self._work)

    def served(self) -> Ints:
        """The rows that carry power, node by node, first encoded first."""
        rows = self._orders + np.repeat(self._starts[:-1], self._degrees)
        return rows[(self.ranks[rows] > 0) & (self.rates[rows] > 0)]

    def beams_of(self, rows: Ints) -> Complexes:
        """These rows' beams, with zeros past each one's rank."""
        counted = np.arange(self.beams.shape[1]) < self.ranks[rows, None]
        return self.beams[rows] * counted[:, :, None]
