"""From the dual MAC to the broadcast channel (Vishwanath, Jindal and Goldsmith, 2003)."""

import numpy as np

from crpa_model.model.checks import Complexes


def broadcast_covariances(channels: Complexes, beams: Complexes) -> Complexes:
    """The broadcast covariances with the same rates and total power as the MAC's Q = BᴴB.

    Args:
        channels: (…, K, m, n), first encoded first, which the MAC decodes last.
        beams: (…, K, m, m) square roots of the MAC covariances.

    Returns:
        (…, K, n, n).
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
        root = stacked_root(identity, later @ _adjoint(channels[..., link, :, :]))
        effective = np.linalg.solve(_adjoint(root), whitened[..., link, :, :])
        left, _, right = np.linalg.svd(effective, full_matrices=False)
        flipped = beams[..., link, :, :] @ _adjoint(root) @ left @ right
        sent[..., link, :, :] = flipped @ _adjoint(whiteners[..., link, :, :])
    return _adjoint(sent) @ sent


def stacked_root(*blocks: Complexes) -> Complexes:
    """The triangular R with RᴴR = Σ AᴴA over the blocks."""
    return np.asarray(np.linalg.qr(np.concatenate(blocks, axis=-2), mode="r"))


def _adjoint(stack: Complexes) -> Complexes:
    return stack.conj().swapaxes(-1, -2)
