"""Nodes of one shape, laid out for the kernel and warm-started from call to call."""

import itertools
from abc import ABC, abstractmethod

import numpy as np

from crpa_model.link.radio.cgp.ascent import ascend
from crpa_model.link.radio.cgp.large.ascent import ascend_large
from crpa_model.link.radio.cgp.workspace import Objective, Workspace
from crpa_model.model.checks import Complexes, Floats, Ints

LARGE = 16  # antennas at either end, from which BLAS is faster than the compiled loops


class Batch(ABC):
    """The kernel's state for several nodes, whose links are consecutive in (K, T, m, n) `channels`.

    After `maximise`, `rates` (nats, the mean over subcarriers) holds each link's part of its
    node's best point, and `bounds` a proven bound on each node's weighted sum rate.
    """

    def __init__(self, channels: Complexes, starts: Ints) -> None:
        """Allocate CGP's state for some nodes; node i has the links `starts[i]:starts[i + 1]`."""
        links, self._blocks, m, _ = channels.shape
        self._channels, self._starts = channels, starts
        self._beams = np.zeros((links, self._blocks, m, m), complex)
        self._rates = np.zeros((links, self._blocks))
        self._bounds, self._prices = np.zeros((2, len(starts) - 1))
        self._node_of = np.arange(len(starts) - 1).repeat(np.diff(starts))

    def maximise(
        self, weights: Floats, rtol: float, atol: float = 0.0, prices: Floats | float = 0.0
    ) -> None:
        """Maximise each node's Σ weight·rate − price·power by CGP, to a gap of rtol·value + atol.

        It starts from the last covariances, updates them, and sets `rates` and `bounds`.
        """
        self._weights, self._prices[:] = weights, prices * self._blocks
        self._ascend(rtol, atol * self._blocks)
        self.rates, self.bounds = (
            self._rates.sum(axis=1) / self._blocks,
            self._bounds / self._blocks,
        )

    def served(self) -> Ints:
        """Return the links that got a rate, node by node and in encoding order."""
        links = self.rates.nonzero()[0]
        return links[np.lexsort((-self._weights[links], self._node_of[links]))]

    def beams_of(self, links: Ints) -> Complexes:
        """Return square roots B of these links' dual-MAC covariances, Q = BᴴB.

        The axes are links, subcarriers, and twice the receive antennas.
        """
        return self._beams[links]

    @abstractmethod
    def _ascend(self, rtol: float, atol: float) -> None:
        """Maximise every node's weighted sum rate in place, to a gap of rtol·value + atol.

        The value here is the sum over subcarriers, not the mean.
        """


def batch_for(channels: Complexes, starts: Ints) -> Batch:
    """Return a CGP solver for several nodes: compiled loops for few antennas, NumPy for many.

    `channels` is (K, T, m, n), and node i has the links `starts[i]:starts[i + 1]`. The shapes count
    K links, T subcarriers, m receive and n transmit antennas.
    """
    return (_Large if max(channels.shape[2:]) >= LARGE else _Compiled)(channels, starts)


class _Compiled(Batch):
    def __init__(self, channels: Complexes, starts: Ints) -> None:
        """Allocate compiled CGP's arrays; node i has the links `starts[i]:starts[i + 1]`."""
        super().__init__(channels, starts)
        links, blocks, m, n = channels.shape
        most = int(np.diff(starts).max()) * blocks
        self._ranks = np.zeros((links, blocks), np.int64)
        self._audible, self._heard = channels.any(axis=(2, 3)), np.zeros((links, blocks))
        self._work = Workspace.allocate(most, m)
        scratch = np.zeros((most + 1, m, n), complex), np.zeros((most + 1, n, n), complex)
        rows = channels.reshape(-1, m, n), self._heard.ravel(), self._rates.ravel()
        self._state = self._beams.reshape(-1, m, m), self._ranks.ravel(), starts * blocks
        self._objective = Objective(*rows, *scratch, blocks)

    def _ascend(self, rtol: float, atol: float) -> None:
        """Run compiled CGP on every node, to a gap of rtol·value + atol.

        The stored covariances, rates and bounds are updated in place.
        """
        np.multiply(self._weights[:, None], self._audible, out=self._heard)
        ascend(self._objective, *self._state, self._prices, self._bounds, rtol, atol, self._work)

    def beams_of(self, links: Ints) -> Complexes:
        """Return square roots B of these links' dual-MAC covariances, Q = BᴴB.

        The axes are links, subcarriers, and twice the receive antennas.
        """
        counted = np.arange(self._beams.shape[2]) < self._ranks[links, :, None]
        return self._beams[links] * counted[..., None]


class _Large(Batch):
    def _ascend(self, rtol: float, atol: float) -> None:
        """Run CGP in NumPy on each node in turn, to a gap of rtol·value + atol.

        The stored covariances, rates and bounds are updated in place.
        """
        weights = self._weights * self._channels.any(axis=(1, 2, 3))
        self._beams[weights == 0] = self._rates[:] = self._bounds[:] = 0.0
        for node, (start, end) in enumerate(itertools.pairwise(self._starts)):
            own = weights[start:end]
            if len(links := start + np.argsort(-own, kind="stable")[: np.count_nonzero(own)]):
                channels, beams = (x[links].swapaxes(0, 1) for x in (self._channels, self._beams))
                beams, rates, self._bounds[node] = ascend_large(
                    channels, weights[links], beams, self._prices[node], rtol, atol
                )
                self._beams[links], self._rates[links] = beams.swapaxes(0, 1), rates.T
