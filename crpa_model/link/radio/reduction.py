"""A node's channels without the dimensions that no signal can use."""

import functools

import numpy as np

from crpa_model.link.radio.duality import broadcast_roots, stacked_root
from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Complexes

FEW = 8  # antennas; up to here, a smaller matrix does not pay for finding it


class Reduced:
    """A radio's (K, T, m, n) channels as H = U·`channels`·V, with smaller matrices in the middle.

    U has orthonormal columns and V orthonormal rows, so the rates are the same. A receiver hears no
    more dimensions than the sender has antennas, and the sender needs no more than all its
    receivers have together.
    """

    def __init__(self, stack: Complexes) -> None:
        """Store as `channels` smaller matrices that allow the same rates as the channel `stack`."""
        count, subcarriers, m, n = stack.shape
        self._receive, self._joint = None, None
        if m > max(n, FEW):
            self._receive, stack = np.linalg.qr(stack)
        elif n > max(count * m, FEW):
            self._joint = adjoint(stack.swapaxes(0, 1).reshape(subcarriers, -1, n))
            stack = adjoint(stacked_root(self._joint))
            stack = stack.reshape(subcarriers, count, m, -1).swapaxes(0, 1)
        self.channels = np.ascontiguousarray(stack)

    @functools.cached_property
    def _transmit(self) -> Complexes | None:
        """V, which maps the reduced transmit dimensions to the antennas; None if not reduced."""
        return None if self._joint is None else adjoint(np.linalg.qr(self._joint)[0])

    def mac_beams(self, beams: Complexes) -> Complexes:
        """Convert square roots of dual-MAC covariances from the reduced to the full channels."""
        return beams if self._receive is None else beams @ adjoint(self._receive)

    def covariances(self, roots: Complexes) -> Complexes:
        """Return broadcast covariances for the sender's own antennas.

        `roots` has their (K, T, m, n) square roots for the reduced channels. The shapes count K
        links, T subcarriers, m receive and n transmit antennas.
        """
        roots = self.full_roots(roots)
        return adjoint(roots) @ roots

    def full_roots(self, roots: Complexes) -> Complexes:
        """Convert square roots of broadcast covariances from the reduced to the full channels."""
        return roots if self._transmit is None else roots @ self._transmit


def roots_of(channels: Complexes, beams: Complexes) -> Complexes:
    """Return square roots of broadcast covariances, from those of the dual MAC, the `beams`.

    The stacks have the axes (…, links, subcarriers), and then each one's matrix.
    """
    return broadcast_roots(channels.swapaxes(-4, -3), beams.swapaxes(-4, -3)).swapaxes(-4, -3)
