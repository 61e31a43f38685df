"""Each scheme as a choice between convex problems, and their solutions under a total power.

Limits hold in each slot, so each kind of slot needs multipliers of its own. A kind of slot is a set
of links: all of them under dpc and fdm, one under tdm, and an allowed set under zf.

A kernel solves P problems at once. Channels are (P, K, T, m, n), with the links in order of falling
weight, and a covariance is held as a (…, d, n) square root S, with Γ = SᴴS.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from crpa_model.link.radio.cgp.batch import batch_for
from crpa_model.link.radio.duality import stacked_root
from crpa_model.link.radio.reduction import FEW, Reduced, roots_of
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes import (
    DirtyPaper,
    EqualSlots,
    FrequencyDivision,
    TimeDivision,
    ZeroForcing,
)
from crpa_model.link.radio.schemes.fdm import Market
from crpa_model.link.radio.schemes.zf import RANK_TOLERANCE, allowed_sets
from crpa_model.link.radio.water_filling import LN2, adjoint, bits, eigenmodes, priced_fill
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio


class Sent(NamedTuple):
    """The best slots of P problems under a total power of 1.

    Attributes:
        roots: (P, K, T, d, n) square roots of the broadcast covariances.
        bands: (P, K, T) each link's share of each subcarrier; ones unless the band is split.
        rates: (P, K) in bit/s/Hz.
        slopes: (P,) the derivative of Σ weight·rate, as all covariances grow by the same share.
        bounds: (P,) a proven bound on the most of Σ weight·rate − cost·power.
    """

    roots: Complexes
    bands: Floats
    rates: Floats
    slopes: Floats
    bounds: Floats


class Kernel(ABC):
    """What the wrapper needs of a scheme.

    Attributes:
        nulls: Whether a link's signal must avoid the slot's other receivers, so that its
            covariance may be scaled, but not turned.
        splits_band: Whether the links of a slot have shares of the band.
    """

    nulls, splits_band = False, False

    def link_sets(self, radio: Radio) -> list[Ints]:
        """Return the sets of links among which a radio chooses, for each slot."""
        return [np.arange(len(radio.channels))]

    @abstractmethod
    def maximise(self, channels: Complexes, weights: Floats, costs: Floats, rtol: float) -> Sent:
        """Maximise Σ weight·rate − cost·power, to `rtol` of the first term, at a power up to 1."""

    def rates(self, channels: Complexes, roots: Complexes, bands: Floats) -> Floats:
        """Return each link's rate, given the square `roots` of the links' covariances.

        `bands` has the links' shares of the band. By default, the links do not interfere.
        """
        gains = _gains(roots @ adjoint(channels)) / np.where(bands > 0, bands, 1.0)[..., None]
        return (bands * bits(gains, np.ones(1))).mean(axis=-1)


class DirtyPaperKernel(Kernel):
    """CGP on the dual MAC, mapped to the broadcast channel."""

    def maximise(self, channels: Complexes, weights: Floats, costs: Floats, rtol: float) -> Sent:
        """Maximise Σ weight·rate − cost·power, to `rtol` of the first term, at a power up to 1."""
        count, links, blocks, m, n = channels.shape
        reductions = list(map(Reduced, channels)) if max(m, n) > FEW else []
        if reductions:
            channels = np.array([each.channels for each in reductions])
        stack = np.ascontiguousarray(channels.reshape(-1, *channels.shape[2:]))
        batch = batch_for(stack, links * np.arange(count + 1))
        batch.maximise(weights.ravel(), rtol, 0.0, costs * LN2)
        rates = batch.rates.reshape(weights.shape) / LN2
        beams = batch.beams_of(np.arange(weights.size)).reshape(*channels.shape[:4], -1)
        served = _served(rates > 0)
        channels, beams = channels[served], beams[served]
        received = beams @ channels
        heard = np.linalg.eigvalsh((adjoint(received) @ received).cumsum(axis=1)).clip(0)
        steps = -np.diff((weights * (rates > 0))[served], append=0.0)
        slopes = (steps * (heard / (1 + heard)).sum(axis=(2, 3))).sum(axis=1) / (LN2 * blocks)
        sent = roots_of(channels, beams)
        if reductions:
            sent = np.array(list(map(Reduced.full_roots, reductions, sent)))
        roots = np.zeros((count, links, *sent.shape[2:]), complex)
        roots[served] = sent
        return Sent(roots, np.ones(roots.shape[:3]), rates, slopes, batch.bounds / LN2)

    def rates(self, channels: Complexes, roots: Complexes, bands: Floats) -> Floats:
        """Return each link's rate under dirty paper coding: it hears the later ones as noise.

        `roots` has square roots of the links' covariances, for a batch of problems.
        """
        rates, served = np.zeros(roots.shape[:2]), _served(roots.any(axis=(2, 3, 4)))
        channels, roots = channels[served], roots[served]
        count, links, blocks, m, n = channels.shape
        arriving = roots.swapaxes(1, 2).reshape(count, 1, blocks, -1, n) @ adjoint(channels)
        later = np.tri(links, k=-1).T.repeat(roots.shape[3], axis=1)[:, None, :, None]
        identity = np.broadcast_to(np.eye(m), (count, links, blocks, m, m))
        noise = stacked_root(identity, later * arriving)
        gains = _gains(np.linalg.solve(adjoint(noise), channels @ adjoint(roots)))
        rates[served] = bits(gains, np.ones(1)).mean(axis=2)
        return rates


class ZeroForcingKernel(Kernel):
    """Water-filling over a set of links, each within the null space of the others."""

    nulls = True

    def link_sets(self, radio: Radio) -> list[Ints]:
        """Return the sets of links that zero-forcing can serve at once."""
        return allowed_sets(radio)

    def maximise(self, channels: Complexes, weights: Floats, costs: Floats, rtol: float) -> Sent:
        """Maximise Σ weight·rate − cost·power at a power up to 1, exactly."""
        count, links, blocks, _, n = channels.shape
        gains, _, directions = eigenmodes(channels)
        if links > 1:
            faint = RANK_TOLERANCE**2 * gains[..., :1]
            others = np.array([np.delete(np.arange(links), link) for link in range(links)])
            heard = (directions * (gains > faint)[..., None])[:, others].swapaxes(2, 3)
            strengths, _, taken = eigenmodes(heard.reshape(count, links, blocks, -1, n))
            taken = taken * (strengths > RANK_TOLERANCE**2)[..., None]
            free = np.eye(n) - adjoint(taken) @ taken
            gains, _, directions = eigenmodes(channels @ free)
            gains, directions = gains * (gains > faint), directions @ free
        each = (weights / blocks).repeat(gains[0, 0].size, axis=1)
        powers = priced_fill(gains.reshape(count, -1), each, costs[:, None]).reshape(gains.shape)
        sent = _water_filled(gains, directions, powers, np.ones(gains.shape[:3]), weights)
        worth = (weights * sent[2]).sum(axis=1) - costs * powers.sum(axis=(1, 2, 3))
        return Sent(*sent, worth)


class TimeDivisionKernel(ZeroForcingKernel):
    """Water-filling on one link."""

    nulls = False

    def link_sets(self, radio: Radio) -> list[Ints]:
        """Return each link on its own."""
        return list(np.arange(len(radio.channels))[:, None])


class FrequencyDivisionKernel(Kernel):
    """Bisection on the price of power, at which each subcarrier goes to the highest bidder."""

    splits_band = True

    def maximise(self, channels: Complexes, weights: Floats, costs: Floats, rtol: float) -> Sent:
        """Maximise Σ weight·rate − cost·power, to `rtol` of its value, at a power up to 1."""
        count, links, blocks, _, _ = channels.shape
        gains, _, directions = eigenmodes(channels)
        own, each = np.arange(count).repeat(links), weights.ravel() / (LN2 * blocks)
        market = Market(gains.reshape(count * links, blocks, -1), links * np.arange(count), own)
        low, high, share, bounds = market.cleared(each, costs, rtol, 0.0)
        bands, powers, _ = market.mixed(share[own], each / low[own], each / high[own])
        powers, bands = powers.reshape(gains.shape), bands.reshape(gains.shape[:3])
        return Sent(*_water_filled(gains, directions, powers, bands, weights), bounds)


# A subclass of a built-in scheme may have changed it, and so has no kernel.
KERNELS: dict[type[Scheme], Kernel] = {
    DirtyPaper: DirtyPaperKernel(),
    TimeDivision: TimeDivisionKernel(),
    EqualSlots: TimeDivisionKernel(),
    FrequencyDivision: FrequencyDivisionKernel(),
    ZeroForcing: ZeroForcingKernel(),
}


def _water_filled(
    gains: Floats, directions: Complexes, powers: Floats, bands: Floats, weights: Floats
) -> tuple[Complexes, Floats, Floats, Floats]:
    """Return the covariances' square roots, the bands, the rates and the slopes in power.

    They are those of links that put these `powers` on eigenmodes with these `gains` and
    `directions`.
    """
    snr = gains * powers / np.where(bands > 0, bands, 1.0)[..., None]
    rates = (bands * bits(snr, np.ones(1))).mean(axis=2)
    slopes = (bands * (snr / (1 + snr)).sum(axis=3)).mean(axis=2) / LN2
    return np.sqrt(powers)[..., None] * directions, bands, rates, (weights * slopes).sum(axis=1)


def _served(sending: Any) -> tuple[Ints, Ints]:
    """Return an index that moves the links which send to the front, in each row of a batch.

    `sending` is a mask with a row of links for each radio. The links keep their order. All rows are
    cut to the length of the longest, so a shorter one ends in silent links.
    """
    most = max(sending.sum(axis=1).max(), 1)
    return np.arange(len(sending))[:, None], np.argsort(~sending, axis=1, kind="stable")[:, :most]


def _gains(matrices: Complexes) -> Floats:
    """Return the squares of the singular values."""
    return np.linalg.svd(matrices, compute_uv=False) ** 2
