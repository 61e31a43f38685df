"""Water-filling over parallel channels, and the best use of a single MIMO link."""

from collections.abc import Sequence

import numpy as np

from crpa_model.model.checks import Complexes, Floats

LN2 = float(np.log(2))


def water_fill(gains: Floats, weights: Floats | float = 1.0) -> Floats:
    """The powers, summing to 1 along the last axis, that maximise Σ w·ln(1 + g·p).

    They are all zero where no mode has both gain and weight.
    """
    weights = np.broadcast_to(weights, gains.shape)
    with np.errstate(all="ignore"):
        floors = 1 / (weights * gains)
        # Heights are counted from the lowest floor, so that faint channels keep their digits.
        heights = np.nan_to_num(
            floors - floors.min(axis=-1, keepdims=True), nan=np.inf, posinf=np.inf
        )
        order = np.argsort(heights, axis=-1)
        sorted_heights, widths = (np.take_along_axis(x, order, -1) for x in (heights, weights))
        levels = (1 + np.cumsum(widths * sorted_heights, -1)) / np.cumsum(widths, -1)
        level = np.fmin.reduce(levels, axis=-1, keepdims=True)
        return np.where(heights < level, weights * (level - heights), 0.0)


def priced_fill(gains: Floats, weights: Floats | float, price: Floats | float) -> Floats:
    """The powers, summing to at most 1, that maximise Σ w·log₂(1 + g·p) − price·Σ p."""
    full = water_fill(gains, weights)
    if not np.any(price):
        return full
    with np.errstate(all="ignore"):
        wanted = np.fmax(weights / (price * LN2) - 1 / gains, 0.0)
    return np.where(
        (wanted.sum(axis=-1, keepdims=True) < 1) & (np.asarray(price) > 0), wanted, full
    )


def eigenmodes(channels: Complexes) -> tuple[Floats, Complexes, Complexes]:
    """Decompose a stack of channels by their singular values.

    Returns the squares of those, which are the power gains; the receive directions, as columns; and
    the transmit directions, as rows.
    """
    receive, amplitudes, transmit = np.linalg.svd(channels, full_matrices=False)
    return amplitudes**2, receive, transmit


def bits(gains: Floats, powers: Floats) -> Floats:
    """Return the rate of parallel channels, Σ log₂(1 + gain·power), along the last axis."""
    return np.log1p(gains * powers).sum(axis=-1) / LN2


def covariance(directions: Complexes, powers: Floats) -> Complexes:
    """The covariances that send these powers along these stacks of transmit directions."""
    return (adjoint(directions) * powers[..., None, :]) @ directions


def adjoint(stack: Complexes) -> Complexes:
    """Each matrix's conjugate transpose."""
    return stack.conj().swapaxes(-1, -2)


def padded(channels: Sequence[Complexes]) -> Complexes:
    """A sender's channels as one (K, T, m, n) stack, where flat ones have T = 1.

    Receivers with fewer antennas get zero rows. The shapes count K links, T subcarriers, m receive
    and n transmit antennas.
    """
    *band, _, antennas = channels[0].shape
    rows = max(heights := {channel.shape[-2] for channel in channels})
    if len(heights) == 1:
        return np.array(channels, complex, order="C").reshape(len(channels), -1, rows, antennas)
    stack = np.zeros((len(channels), *(band or [1]), rows, antennas), complex)
    for matrix, channel in zip(stack, channels, strict=True):
        matrix[:, : channel.shape[-2]] = channel
    return stack
