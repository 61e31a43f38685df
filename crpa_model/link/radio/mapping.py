"""`mac_to_bc` and `bc_to_mac`: covariances of one channel as those of its dual."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.link.radio.duality import broadcast_roots, mac_roots
from crpa_model.link.radio.water_filling import adjoint, padded
from crpa_model.link.radio.weighted_sum import checked_channels
from crpa_model.model import checks
from crpa_model.model.checks import Complexes
from crpa_model.model.errors import InputError

ROUNDING = 1e-3  # of a covariance's size: enough for one that was printed to four digits


def mac_to_bc(
    channels: Iterable[ArrayLike],
    covariances: Iterable[ArrayLike],
    order: Sequence[int] | None = None,
) -> tuple[Complexes, ...]:
    """The broadcast covariances (Γ) that give each link the rate that it has in the dual MAC.

    The total power is the same, but for any that was sent where no receiver hears it.

    Args:
        channels: Each link's broadcast channel H, as for `weighted_sum_rate`.
        covariances: Each link's covariance in the dual MAC (Q), of its receiver's size.
        order: The links, first encoded first, which the MAC decodes last; by default as given.
    """
    matrices, beams, ranked = _checked(channels, covariances, order, -2)
    sent = broadcast_roots(padded(matrices)[ranked].swapaxes(0, 1), beams)
    return _by_link(sent, ranked, matrices, -1)


def bc_to_mac(
    channels: Iterable[ArrayLike],
    covariances: Iterable[ArrayLike],
    order: Sequence[int] | None = None,
) -> tuple[Complexes, ...]:
    """The way back from `mac_to_bc`: the dual MAC's covariances (Q), from broadcast ones (Γ)."""
    matrices, sent, ranked = _checked(channels, covariances, order, -1)
    beams = mac_roots(padded(matrices)[ranked].swapaxes(0, 1), sent)
    return _by_link(beams, ranked, matrices, -2)


def _checked(
    channels: Any, covariances: Any, order: Any, side: int
) -> tuple[list[Complexes], Complexes, list[int]]:
    """Check the arguments of a MAC–broadcast conversion; return them as arrays, or raise.

    Returns the channels, the covariances' (T, K, size, size) square roots in encoding order, and
    that order. `side` is the channel's axis that gives the size: −2 for the MAC, −1 for broadcast.
    The shapes count K links, T subcarriers, m receive and n transmit antennas.
    """
    matrices, given = checked_channels(channels, 1.0)[0], checks.several(covariances)
    if len(given) != (count := len(matrices)):
        raise InputError(f"there are {len(given)} covariances for {count} channels")
    ranked = [
        checks.whole(k, "order") for k in checks.several(range(count) if order is None else order)
    ]
    if sorted(ranked) != list(range(count)):
        raise InputError(f"order must list each link from 0 to {count - 1} once, unlike {ranked}")
    size = max(matrix.shape[side] for matrix in matrices)
    roots = np.zeros((count, len(padded(matrices[:1])[0]), size, size), complex)
    for link, (matrix, values) in enumerate(zip(matrices, given, strict=True)):
        what, own = f"covariance {link}", matrix.shape[side]
        covariance = checks.channel_matrix([[values]] if np.isscalar(values) else values, what)
        if covariance.shape != (shape := (*matrix.shape[:-2], own, own)):
            raise InputError(f"{what} must have shape {shape}, not {covariance.shape}")
        powers, directions = np.linalg.eigh(covariance)
        skew = np.abs(covariance - adjoint(covariance)).max()
        if max(skew, -powers.min()) > ROUNDING * np.abs(powers).max():
            raise InputError(f"{what} is not Hermitian and positive semidefinite")
        roots[link, :, :own, :own] = np.sqrt(powers.clip(0))[..., None] * adjoint(directions)
    return matrices, roots[ranked].swapaxes(0, 1), ranked


def _by_link(
    roots: Complexes, ranked: list[int], matrices: list[Complexes], side: int
) -> tuple[Complexes, ...]:
    """Return each link's covariance, in link order, from padded square `roots` in encoding order.

    `ranked` is that order. Each is cut to the size of axis `side` of its channel in `matrices`.
    """
    covariances = (adjoint(roots) @ roots).swapaxes(0, 1)[np.argsort(ranked)]
    return tuple(
        each[:, : h.shape[side], : h.shape[side]].reshape(*h.shape[:-2], h.shape[side], -1)
        for each, h in zip(covariances, matrices, strict=True)
    )
