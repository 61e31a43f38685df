"""The best weighted sum rate of one node under dirty paper coding."""

import functools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.link.radio.cgp.batch import batch_for
from crpa_model.link.radio.duality import mac_roots, stacked_root
from crpa_model.link.radio.limits.choices import Choice, answers, limits_of
from crpa_model.link.radio.limits.kernels import DirtyPaperKernel
from crpa_model.link.radio.reduction import Reduced, roots_of
from crpa_model.link.radio.water_filling import LN2, adjoint, padded
from crpa_model.model import checks
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.errors import InputError, LimitWarning
from crpa_model.model.power_limits import (
    UnitLimits,
    check_sizes,
    checked_antenna_power,
    checked_limits,
)
from crpa_model.model.slot import Radio


@dataclass(frozen=True, eq=False)
class WeightedSumRate:
    """The best point of a broadcast channel. Every sequence but `order` is indexed by link.

    Attributes:
        value: Σ weight·rate.
        upper_bound: A proven bound on the best value.
        rates: Each link's rate in bit/s/Hz.
        order: The links, first encoded first; that is, by falling weight.
        mac_covariances: The dual MAC's covariances (Q); with subcarriers, a stack for each link.
            They give the same rates at unit noise. Only the broadcast covariances keep any limits.
    """

    value: float
    upper_bound: float
    rates: Floats
    order: tuple[int, ...]
    mac_covariances: tuple[Complexes, ...]
    _broadcast: Callable[[], Complexes] = field(repr=False)

    @functools.cached_property
    def bc_covariances(self) -> tuple[Complexes, ...]:
        """The broadcast covariances (Γ). They cost as much as the solve, so they wait for use."""
        return tuple(checks.frozen(self._broadcast(), complex))


class _Found(NamedTuple):
    """A bound on the weighted sum rate, the links' rates, and their covariances at unit power.

    `beams` has (K, T, m, m) square roots of the dual MAC's, and `roots` returns (K, T, ·, n) square
    roots of the broadcast channel's.
    """

    bound: float
    rates: Floats
    beams: Complexes
    roots: Callable[[], Complexes]


def weighted_sum_rate(
    channels: Iterable[ArrayLike],
    weights: ArrayLike | None = None,
    power: float = 1.0,
    tol: float = 1e-6,
    *,
    antenna_power: ArrayLike | None = None,
    limits: Iterable[tuple[ArrayLike, float]] | None = None,
) -> WeightedSumRate:
    """Maximise Σ uₖRₖ over a MIMO broadcast channel with unit noise and a total `power`.

    Args:
        channels: Each link's H, receive × transmit antennas, or a stack of those for T
            subcarriers. Each then has a noise of 1/T, and a rate is the mean over them.
        weights: Each link's weight (u); 1 by default.
        power: The limit on the covariances' total trace.
        tol: Stop when `upper_bound − value <= tol · value`. Of links with equal weights, the
            earlier is encoded first.
        antenna_power: The most power of each transmit antenna, beside the total: one number, or
            one for each antenna.
        limits: Pairs (A, p) of a Hermitian positive semidefinite matrix and a number, which ask
            for tr(A·Σ) ≤ p. Σ is the sum of the broadcast covariances over links and subcarriers.
    """
    radio, power = checked_radio("of the sum", channels, power, antenna_power, limits)
    count = len(radio.channels)
    weights = np.ones(count) if weights is None else checks.nonnegative_vector(weights, "weights")
    if len(weights) != count:
        raise InputError(f"there are {len(weights)} weights for {count} channels")
    tol = checks.positive(tol, "tol")

    bound, rates, beams, roots = (_within_limits if radio._limits else _by_cgp)(radio, weights, tol)
    value = float(weights @ rates)
    if bound - value > tol * value:
        message = f"rounding stopped the kernel at a gap of {bound / value - 1:.1e}, above {tol:g}"
        warnings.warn(message, LimitWarning, stacklevel=2)
    mac = _covariances(beams, power, radio.covariance_shape[:-2])
    rates.flags.writeable = mac.flags.writeable = False
    sizes = [channel.shape[-2] for channel in radio.channels]
    return WeightedSumRate(
        value,
        max(bound, value),
        rates,
        tuple(np.argsort(-weights, kind="stable").tolist()),
        tuple(q[..., :size, :size] for q, size in zip(mac, sizes, strict=True)),
        functools.partial(_when_needed, roots, power, radio.covariance_shape[:-2]),
    )


def _by_cgp(radio: Radio, weights: Floats, tol: float) -> _Found:
    """Solve under a total power alone, by one call of the kernel."""
    reduced, top = Reduced(padded(radio.channels)), weights.max() or 1.0
    batch = batch_for(reduced.channels, np.array([0, len(weights)]))
    batch.maximise(weights / top, tol)
    beams, rates = batch.beams_of(np.arange(len(weights))), batch.rates / LN2
    roots = functools.partial(_broadcast_roots, reduced, beams, batch.served())
    return _Found(float(batch.bounds[0] * top / LN2), rates, reduced.mac_beams(beams), roots)


def _within_limits(radio: Radio, weights: Floats, tol: float) -> _Found:
    """Solve under the radio's limits. The dual MAC's covariances are mapped from the result."""
    channels, bound, rates = padded(radio.channels), 0.0, np.zeros(len(weights))
    roots = np.zeros((*channels.shape[:2], *channels.shape[3:] * 2), complex)
    beams = np.zeros((*channels.shape[:3], channels.shape[2]), complex)
    if len(links := np.flatnonzero(weights * channels.any(axis=(1, 2, 3)))):
        choice = Choice(radio, links, weights[links], 0.0, 0)
        (best,) = answers(DirtyPaperKernel(), [choice], tol, 0.0)
        sent = stacked_root(best.roots @ adjoint(limits_of(radio).basis), roots[best.links])
        bound, rates[best.links], roots[best.links] = float(best.bound), best.rates, sent
        mapped = mac_roots(channels[best.links].swapaxes(0, 1), sent.swapaxes(0, 1))
        beams[best.links] = mapped.swapaxes(0, 1)
    return _Found(bound, rates, beams, functools.partial(np.asarray, roots))


def _broadcast_roots(reduced: Reduced, beams: Complexes, served: Ints) -> Complexes:
    """Map the dual MAC's `beams` of the links `served`, first encoded first, to the broadcast's."""
    roots = np.zeros_like(reduced.channels)
    if len(served):
        roots[served] = roots_of(reduced.channels[served], beams[served])
    return reduced.full_roots(roots)


def _covariances(roots: Complexes, power: float, band: tuple[int, ...]) -> Complexes:
    """Return each link's covariance at this `power`, with the axis of subcarriers in `band`."""
    return (power * adjoint(roots) @ roots).reshape(len(roots), *band, roots.shape[-1], -1)


def _when_needed(roots: Callable[[], Complexes], power: float, band: tuple[int, ...]) -> Complexes:
    """Return `_covariances` of the square roots that `roots` gives."""
    return _covariances(roots(), power, band)


def checked_radio(
    node: str, channels: Any, power: Any, antenna_power: Any, limits: Any
) -> tuple[Radio, float]:
    """Check one node's channels, power and limits; return it at unit power, and that power."""
    matrices, power = checked_channels(channels, power)
    radio, antennas = Radio(node, tuple(matrices)), matrices[0].shape[-1]
    if antenna_power is None and limits is None:
        return radio, power
    given = checked_antenna_power(antenna_power, "antenna_power"), checked_limits(limits, "limits")
    check_sizes(*given, antennas, "each channel")
    return radio._within(UnitLimits.of(antennas, power, *given)), power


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
