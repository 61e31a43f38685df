"""Rate regions within limits in CVXPY, for the schemes whose links do not hear each other.

Each set of links has a share of the time and covariances of its own, which keep the limits while it
lasts. A link's rate is the perspective of a log-det, so the region is exact.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.link.radio.duality import stacked_root
from crpa_model.link.radio.limits.choices import channels_of, limits_of
from crpa_model.link.radio.limits.kernels import Kernel
from crpa_model.link.radio.schemes.dpc import hermitian
from crpa_model.link.radio.schemes.zf import RANK_TOLERANCE
from crpa_model.link.radio.senders import Mode, Regions, Senders
from crpa_model.link.radio.water_filling import LN2, adjoint, eigenmodes
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.power_limits import UnitLimits


class CovarianceRegions(Regions):
    """The region of each of the `modes`, under the `kernel`'s scheme.

    `solo` has each row's mean rate if it is served alone, and `shares` each radio's share of time
    for a set of links, which is below 1 just if that share is fixed.
    """

    def __init__(
        self, senders: Senders, modes: Sequence[Mode], kernel: Kernel, solo: Floats, shares: Floats
    ) -> None:
        super().__init__(senders, [])
        self._kernel = kernel
        for mode in modes:
            self._served[mode.rows] = True
            if solo[mode.rows].any():
                self._state(mode, solo[mode.rows], shares[mode.radio])

    def _state(self, mode: Mode, solo: Floats, fixed: float) -> None:
        """Add the CVXPY constraints of one radio's rate region, under limits on its covariance.

        `mode` has its links, and their rates, power and time. `solo` has each link's rate when it
        sends alone, for scaling.
        """
        radio, time = self._senders.radios[mode.radio], 1.0 if mode.time is None else mode.time
        links = mode.rows - self._senders.starts[mode.radio]
        places = {link: place for place, link in enumerate(links.tolist()) if solo[place]}
        kept = {
            tuple(k for k in own.tolist() if k in places) for own in self._kernel.link_sets(radio)
        }
        sets, sizes = sorted(kept - {()}), np.where(solo > 0, solo, 1.0)
        shares = cp.Variable(len(sets), nonneg=True)
        self._stated += [cp.sum(shares) <= time, shares <= fixed * time]
        reached: list[Any] = [0.0] * len(links)
        spent = []
        for share, own in zip(shares, sets, strict=True):
            if self._senders.linear and mode.power is None:
                rates = [share * solo[places[own[0]]] / fixed]
            else:
                rates, power = self._slot(channels_of(radio)[list(own)], limits_of(radio), share)
                spent.append(power)
            for link, rate in zip(own, rates, strict=True):
                reached[places[link]] += rate
        self._stated.append(mode.rates / sizes <= cp.hstack(reached) / sizes)
        if mode.power is not None:
            self._stated.append(sum(spent) <= mode.power)

    def _slot(self, channels: Complexes, limits: UnitLimits, share: Any) -> tuple[list[Any], Any]:
        """Return CVXPY expressions for the mean rates and power of links that send together.

        They do so for a `share` of the time, with new covariance variables within the `limits`.
        """
        count, blocks = channels.shape[:2]
        # In these coordinates, covariances within the limits have a trace of about 1.
        unit = np.linalg.inv(stacked_root(limits.rows / np.sqrt(len(limits.sizes))))
        bands: Any = np.full((count, blocks), share, object)
        if self._kernel.splits_band:
            bands = cp.Variable((count, blocks), nonneg=True)
            self._stated.append(cp.sum(bands, axis=0) <= share)
        rates: list[Any] = [0.0] * count
        used: Any = 0.0
        for link, block in np.ndindex(count, blocks):
            others = np.delete(channels[:, block], link, axis=0)
            beams = unit @ _unheard(others @ unit) if self._kernel.nulls else unit
            if size := beams.shape[1]:
                entries, rows = cp.Variable(size**2), limits.rows @ beams  # the covariance, times T
                self._stated += hermitian.semidefinite(entries, size)
                loads = np.einsum("ri,bij,rj->rb", rows, hermitian.basis(size), rows.conj()).real
                used += limits.members @ loads / blocks @ entries
                channel = channels[link, block] @ beams / np.sqrt(blocks)
                rates[link] += self._rate(channel, entries, bands[link, block]) / blocks
        self._stated.append(used <= share)
        return rates, used[0]

    def _rate(self, channel: Complexes, entries: cp.Variable, share: Any) -> cp.Expression:
        """Return share·log₂ det(I + HΓHᴴ / share), for the Γ with these real coordinates."""
        gains, _, directions = eigenmodes(channel)
        noise = 1 / (1 + gains)  # the matrix is whitened, to keep the model well scaled
        whitened = np.sqrt(gains * noise)[:, None] * directions
        images = whitened @ hermitian.basis(channel.shape[1]) @ adjoint(whitened)
        matrix, values, cones = hermitian.log_dets([len(gains)], share)
        signal = hermitian.coordinates(images).T @ entries
        self._stated += [matrix == share * hermitian.coordinates(np.diag(noise)) + signal, *cones]
        return (values[0] + share * np.log1p(gains).sum()) / LN2


def _unheard(channels: Complexes) -> Complexes:
    """Return orthonormal columns that span the common null space of a stack of channels."""
    norms = np.linalg.norm(channels, axis=(1, 2), keepdims=True).clip(1e-300)
    _, amplitudes, directions = np.linalg.svd((channels / norms).reshape(-1, channels.shape[2]))
    return adjoint(directions[np.count_nonzero(amplitudes > RANK_TOLERANCE) :])
