"""The best weighted sum rate of one node under dirty paper coding."""

import functools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.link.radio.cgp.batch import batch_for
from crpa_model.link.radio.reduction import Reduced, roots_of
from crpa_model.link.radio.water_filling import LN2, adjoint, padded
from crpa_model.model import checks
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import InputError, LimitWarning


@dataclass(frozen=True, eq=False)
class WeightedSumRate:
    """The best point of a broadcast channel. Every sequence but `order` is indexed by link.

    Attributes:
        value: Σ weight·rate.
        upper_bound: A proven bound on the best value.
        rates: Each link's rate in bit/s/Hz.
        order: The links, first encoded first; that is, by falling weight.
        mac_covariances: The dual MAC's covariances (Q); with subcarriers, a stack for each link.
    """

    value: float
    upper_bound: float
    rates: Floats
    order: tuple[int, ...]
    mac_covariances: tuple[Complexes, ...]
    _reduced: Reduced = field(repr=False)
    _unit_beams: Complexes = field(repr=False)
    _power: float = field(repr=False)
    _shape: tuple[int, ...] = field(repr=False)

    @functools.cached_property
    def bc_covariances(self) -> tuple[Complexes, ...]:
        """The broadcast covariances (Γ). They cost as much as the solve, so they wait for use."""
        channels = self._reduced.channels
        roots = np.zeros_like(channels)
        if served := [link for link in self.order if self.rates[link] > 0]:
            roots[served] = roots_of(channels[served], self._unit_beams[served])
        covariances = self._reduced.covariances(self._power**0.5 * roots)
        covariances.flags.writeable = False
        return tuple(covariances.reshape(-1, *self._shape))


def weighted_sum_rate(
    channels: Iterable[ArrayLike],
    weights: ArrayLike | None = None,
    power: float = 1.0,
    tol: float = 1e-6,
) -> WeightedSumRate:
    """Maximise Σ uₖRₖ over a MIMO broadcast channel with unit noise and a total `power`.

    Args:
        channels: Each link's H, receive × transmit antennas, or a stack of those for T
            subcarriers. Each then has a noise of 1/T, and a rate is the mean over them.
        weights: Each link's weight (u); 1 by default.
        power: The limit on the covariances' total trace.
        tol: Stop when `upper_bound − value <= tol · value`. Of links with equal weights, the
            earlier is encoded first.
    """
    matrices, power = checked_channels(channels, power)
    count = len(matrices)
    weights = np.ones(count) if weights is None else checks.nonnegative_vector(weights, "weights")
    if len(weights) != count:
        raise InputError(f"there are {len(weights)} weights for {count} channels")
    tol = checks.positive(tol, "tol")

    reduced, top = Reduced(padded(matrices)), weights.max() or 1.0
    batch = batch_for(reduced.channels, np.array([0, count]))
    batch.maximise(weights / top, tol)
    beams = batch.beams_of(np.arange(count))
    turned, (*band, _, antennas) = reduced.mac_beams(beams), matrices[0].shape
    mac = (power * adjoint(turned) @ turned).reshape(count, *band, turned.shape[-1], -1)
    rates = batch.rates / LN2
    value = float(weights @ rates)
    bound = max(float(batch.bounds[0] * top / LN2), value)
    if bound - value > tol * value:
        message = f"rounding stopped the kernel at a gap of {bound / value - 1:.1e}, above {tol:g}"
        warnings.warn(message, LimitWarning, stacklevel=2)
    rates.flags.writeable = mac.flags.writeable = False
    return WeightedSumRate(
        value,
        bound,
        rates,
        tuple(np.argsort(-weights, kind="stable").tolist()),
        tuple(q[..., : h.shape[-2], : h.shape[-2]] for q, h in zip(mac, matrices, strict=True)),
        reduced,
        beams,
        power,
        (*band, antennas, antennas),
    )


def checked_channels(channels: Any, power: Any) -> tuple[list[Complexes], float]:
    """Check one node's channels and power, and return both, the channels scaled to unit power."""
    power = checks.nonnegative(power, "power")
    if not isinstance(channels, Iterable):
        raise InputError(f"channels must be a list of matrices, not {channels!r}")
    matrices = [checks.channel_matrix(h, f"channel {k}") for k, h in enumerate(channels)]
    if not matrices:
        raise InputError("channels is empty; give at least one matrix")
    for index, matrix in enumerate(matrices):
        if matrix.shape[-1] != matrices[0].shape[-1]:
            raise InputError(
                f"channel {index} has {matrix.shape[-1]} transmit antennas (columns), "
                f"but channel 0 has {matrices[0].shape[-1]}"
            )
        if matrix.shape[:-2] != matrices[0].shape[:-2]:
            own, first = checks.band_of(matrix.shape), checks.band_of(matrices[0].shape)
            raise InputError(f"channel {index} has {own}, but channel 0 has {first}")
    return [checks.unit_channel(h, power, f"channel {k}") for k, h in enumerate(matrices)], power
