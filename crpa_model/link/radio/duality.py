"""Between the dual MAC and the broadcast channel (Vishwanath, Jindal and Goldsmith, 2003)."""

import numpy as np

from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Complexes


def broadcast_roots(channels: Complexes, beams: Complexes) -> Complexes:
    """Map dual-MAC covariances Q = BᴴB to broadcast ones Γ = SᴴS with the same rates and power.

    Both are given by their square roots, and the result is S.

    Args:
        channels: (…, K, m, n) for K links with m receive and n transmit antennas. The first is
            encoded first, and the MAC decodes it last.
        beams: (…, K, m, m) square roots of the MAC covariances.

    Returns:
        (…, K, m, n).
    """
    *batch, count, m, n = channels.shape
    received = beams @ channels
    # Interference is carried as a triangular square root R, with RᴴR = I + Σ…, from a QR
    # decomposition: the sum itself would lose half the digits at high SNR.
    earlier = np.tri(count, k=-1).repeat(m, axis=1)[:, :, None] * received.reshape(*batch, 1, -1, n)
    whiteners = np.linalg.inv(
        stacked_root(np.broadcast_to(np.eye(n), (*batch, count, n, n)), earlier)
    )
    whitened = channels @ whiteners

    identity = np.broadcast_to(np.eye(m), (*batch, m, m))
    sent = np.zeros((*batch, count, m, n), complex)  # square roots of the broadcast covariances
    for link in reversed(range(count)):
        later = sent[..., link + 1 :, :, :].reshape(*batch, -1, n)
        root = stacked_root(identity, later @ adjoint(channels[..., link, :, :]))
        effective = np.linalg.solve(adjoint(root), whitened[..., link, :, :])
        left, _, right = np.linalg.svd(effective, full_matrices=False)
        flipped = beams[..., link, :, :] @ adjoint(root) @ left @ right
        sent[..., link, :, :] = flipped @ adjoint(whiteners[..., link, :, :])
    return sent


def mac_roots(channels: Complexes, sent: Complexes) -> Complexes:
    """Map broadcast covariances to those of the dual MAC, which undoes `broadcast_roots`.

    `sent` has the (…, K, n, n) square roots of the former, and the result the (…, K, m, m) square
    roots of the latter. The shapes count K links, T subcarriers, m receive and n transmit antennas.
    """
    *batch, count, m, n = channels.shape
    beams = np.zeros((*batch, count, m, m), complex)
    heard: Complexes = np.broadcast_to(np.eye(n), (*batch, n, n))
    for link in range(count):
        channel, later = channels[..., link, :, :], sent[..., link + 1 :, :, :]
        identity = np.broadcast_to(np.eye(m), (*batch, m, m))
        root = stacked_root(identity, later.reshape(*batch, -1, n) @ adjoint(channel))
        effective = np.linalg.solve(adjoint(root), channel @ np.linalg.inv(heard))
        left, _, right = np.linalg.svd(effective, full_matrices=False)
        flipped = sent[..., link, :, :] @ adjoint(heard) @ adjoint(left @ right)
        beams[..., link, :, :] = stacked_root(
            0 * identity, adjoint(np.linalg.solve(root, adjoint(flipped)))
        )
        heard = stacked_root(heard, beams[..., link, :, :] @ channel)
    return beams


def stacked_root(*blocks: Complexes) -> Complexes:
    """Return the triangular R with RᴴR = Σ AᴴA over the blocks, without forming that sum."""
    return np.asarray(np.linalg.qr(np.concatenate(blocks, axis=-2), mode="r"))
