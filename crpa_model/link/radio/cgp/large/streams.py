"""F and its gradient from the streams alone, without a matrix of antennas × antennas.

The received beams, by falling weight, are the rows of R. With LLᴴ = I + RRᴴ, stream k has the rate
2 ln Lₖₖ. With M = L⁻¹, the rows wₖ of W = MR, and the streams' weights U,

    BG = (MᴴUW)Hᴴ,        Gⱼ = uⱼHⱼHⱼᴴ − Σₖ min(uⱼ, uₖ)(Hⱼwₖᴴ)(Hⱼwₖᴴ)ᴴ.

At a high SNR, both RRᴴ and that difference lose the noise in their rounding. M and W then come from
a QR decomposition of [Rᴴ; I], whose further columns Z give I − WᴴW = ZZᴴ without subtracting.
"""

import numpy as np

from crpa_model.link.radio.water_filling import adjoint
from crpa_model.model.checks import Complexes, Floats

STRONG = 1e5  # the gain of a beam from which fewer than eleven digits would be left
SMALLEST_SPLIT = 24  # rows of a triangle that is inverted whole


class Streams:
    """One node's weighted sum rate at some `beams`.

    Attributes:
        value: F.
        rates: (T, K) each link's rate.
    """

    def __init__(
        self, channels: Complexes, weights: Floats, beams: Complexes, strong: bool
    ) -> None:
        """Compute the dual MAC's `rates` and weighted sum `value`, at covariance roots `beams`.

        `strong` asks for a QR decomposition, which keeps the digits at a high SNR.
        """
        self._channels, self._weights, self._strong = channels, weights, strong
        self.beams, self._on = beams, beams.any(axis=(0, 3))
        self._own = np.broadcast_to(weights[:, None], self._on.shape)[self._on]
        self._received = received = (beams @ channels)[:, self._on]
        gains = (received.real**2 + received.imag**2).sum(axis=2)
        if strong:
            turned, upper = np.linalg.qr(self._stacked())
            lower, (self._whitened, self._inverse) = adjoint(upper), self._parts(turned)
        else:
            lower = np.linalg.cholesky(received @ adjoint(received) + np.eye(len(self._own)))
            self._inverse = _inverted(lower)
            self._whitened = self._inverse @ received
        squares = lower.real**2 + lower.imag**2
        rates = np.log(np.einsum("tkk->tk", squares))
        if (faint := gains < 1e-3).any():  # 1 + SNR would lose the SNR's digits
            rates[faint] = np.log1p((gains - np.tril(squares, -1).sum(axis=2))[faint].clip(0))
        self.rates = self._by_link(rates).sum(axis=2)
        self.value = float(self.rates.sum(axis=0) @ weights)

    def climb(self) -> Complexes:
        """Return half the gradient of the weighted sum rate in the covariances' square roots B.

        That is B·G, where G is the gradient in the covariances.
        """
        pulled = adjoint(self._inverse) @ (self._own[:, None] * self._whitened)
        return adjoint(self._channels @ adjoint(self._by_link(pulled)))

    def gradients(self) -> Complexes:
        """Return the gradient of the weighted sum rate in each link's dual-MAC covariance.

        Its axes are subcarriers, links, receive antennas and receive antennas.
        """
        channels, weights, whitened = self._channels, self._weights[:, None], self._whitened
        if self._strong:
            turned = np.linalg.qr(self._stacked(), mode="complete")[0]
            whitened = self._parts(turned)[0]
            shares = (weights - np.append(self._own, np.zeros(channels.shape[3]))).clip(0)
        else:
            shares = -np.minimum(weights, self._own)
        flat = channels.reshape(len(channels), -1, channels.shape[3])
        heard = (flat @ adjoint(whitened)).reshape(*channels.shape[:3], -1)
        gradients = (heard * shares[:, None, :]) @ adjoint(heard)
        return (
            gradients
            if self._strong
            else gradients + weights[..., None] * channels @ adjoint(channels)
        )

    def _stacked(self) -> Complexes:
        """Return [Rᴴ; I] for each subcarrier, where R has a row for each stream as received.

        Its QR decomposition factors I + RRᴴ without forming that product.
        """
        blocks, streams, _ = self._received.shape
        identity = np.broadcast_to(np.eye(streams), (blocks, streams, streams))
        return np.concatenate([adjoint(self._received), identity], axis=1)

    def _parts(self, turned: Complexes) -> list[Complexes]:
        """Return L⁻¹R and L⁻¹, from the factor Q (`turned`) of the QR decomposition of [Rᴴ; I].

        R has a row for each stream as received, and LLᴴ = I + RRᴴ.
        """
        return np.split(adjoint(turned), [self._channels.shape[3]], axis=2)

    def _by_link(self, rows: np.ndarray) -> np.ndarray:
        """Spread the active streams' values over all links' streams; the rest get zero.

        The axes (subcarriers, active streams, …) become (subcarriers, links, streams, …).
        """
        spread = np.zeros((len(rows), *self._on.shape, *rows.shape[2:]), rows.dtype)
        spread[:, self._on] = rows
        return spread


def _inverted(lower: Complexes) -> Complexes:
    """Return the inverses of a stack of lower triangular matrices, by recursion on halves.

    NumPy's own inverse does not use the zeros.
    """
    if (half := lower.shape[1] // 2) <= SMALLEST_SPLIT // 2:
        return np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    inverse[:, :half, :half] = top = _inverted(lower[:, :half, :half])
    inverse[:, half:, half:] = bottom = _inverted(lower[:, half:, half:])
    inverse[:, half:, :half] = -bottom @ lower[:, half:, :half] @ top
    return inverse
