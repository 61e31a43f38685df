"""The slope of one slot's Σ price·rate in the channels of its sender.

A slope g has the shape of its channel H, and means that the sum changes by Re Σ conj(g)·dH.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from crpa_model.link.radio.scheme import Scheme, checked_slots
from crpa_model.link.radio.schemes import DirtyPaper, ZeroForcing
from crpa_model.link.radio.schemes.zf import RANK_TOLERANCE
from crpa_model.link.radio.water_filling import LN2, adjoint, padded
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import InputError
from crpa_model.model.network import Node
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio, Slot, mean_rates

STEP = 1e-6  # of a central difference, as a share of the channel's norm
PROBE = 1e-3  # the share by which the channels are moved to test a user's scheme


class Worth(NamedTuple):
    """A slot's Σ price·rate as its `value`, and its `slopes` by link; one that is left out is 0."""

    value: float
    slopes: dict[int, Complexes]


# Takes a scheme, a radio, one of its slots, and the prices of that slot's links.
Rule = Callable[[Scheme, Radio, Slot, Floats], Worth]


class Sender(NamedTuple):
    """A `node`, the indices of its radio `links`, and a `radio` with their unscaled channels."""

    node: Node
    links: list[int]
    radio: Radio


def slot_slopes(
    scheme: Scheme,
    rule: Rule,
    sender: Sender,
    slot: Slot,
    prices: Floats,
    noises: Floats,
    whitener: Complexes | None = None,
) -> Worth:
    """Return a slot's share·Σ price·rate, and its slopes by the links' indices in the network.

    The slot is one of a `Solution`, and its rates are worked out from its covariances. `prices` and
    `noises` have an entry for each link of the network. A noise is in W, during this slot. Under
    limits, the `rule` works on the channels times the `whitener`, where they are a total power.
    """
    node, links, given = sender
    if whitener is not None:
        white = Radio(given.node, tuple(channel @ whitener for channel in given.channels))
        inverse = np.linalg.pinv(whitener)
        slot = replace(slot, covariances=[inverse @ c @ adjoint(inverse) for c in slot.covariances])
        found = slot_slopes(scheme, rule, Sender(node, links, white), slot, prices, noises)
        return Worth(found.value, {k: g @ adjoint(whitener) for k, g in found.slopes.items()})
    scales = np.sqrt(node.power * given.subcarriers / noises[links])
    radio = Radio(given.node, tuple(map(operator.mul, scales.tolist(), given.channels)))
    sent: Any = np.asarray(slot.covariances) / node.power
    local = list(map(links.index, slot.links))
    unit = Slot(slot.share, local, sent, slot.rates / node.bandwidth, slot.bands)
    weights = slot.share * node.bandwidth * prices[list(slot.links)]
    value, slopes = rule(scheme, radio, unit, weights)
    return Worth(value, {links[k]: scales[k] * slope for k, slope in slopes.items()})


def by_formula(scheme: Scheme, radio: Radio, slot: Slot, prices: Floats) -> Worth:
    """The `Rule` of the built-in exact schemes."""
    channels = padded([radio.channels[k] for k in slot.links])  # (K, T, m, n)
    sent = padded(slot.covariances)
    rates: Any
    slopes: Any
    if slot.bands is not None:
        bands = slot.bands.reshape(len(sent), -1, 1, 1)
        rates, slopes = _log_det(channels, sent / np.where(bands > 0, bands, 1.0))
        rates, slopes = bands[..., 0, 0] * rates, bands * slopes
    elif isinstance(scheme, DirtyPaper) and len(sent) > 1:
        heard = sent[::-1].cumsum(axis=0)[::-1]  # each link's own covariance and all later ones
        rates, slopes = _log_det(channels, heard)
        lost_rates, lost_slopes = _log_det(channels[:-1], heard[1:])
        rates[:-1] -= lost_rates
        slopes[:-1] -= lost_slopes
    else:
        rates, slopes = _log_det(channels, sent)
    weights = prices / radio.subcarriers
    slopes *= weights[:, None, None, None]
    if isinstance(scheme, ZeroForcing) and len(sent) > 1:
        slopes += _turning(channels, slopes)
    unpadded = {
        k: slope[:, : radio.channels[k].shape[-2]].reshape(radio.channels[k].shape)
        for k, slope in zip(slot.links, slopes, strict=True)
    }
    return Worth(float(weights @ rates.sum(axis=1)), unpadded)


def _log_det(channels: Complexes, covariances: Complexes) -> tuple[Floats, Complexes]:
    """Return log₂ det(I + HSHᴴ), and its slope in H, which is (2 / ln 2)·(I + HSHᴴ)⁻¹HS.

    It works on square roots of S, since the inverse would lose a strong signal's digits.
    """
    powers, directions = np.linalg.eigh(covariances)
    rounding = 4 * powers.shape[-1] * np.finfo(float).eps * powers[..., -1:]
    roots = directions * np.sqrt(np.where(powers > abs(rounding), powers, 0.0))[..., None, :]
    left, amplitudes, right = np.linalg.svd(channels @ roots, full_matrices=False)
    gains = 2 / LN2 * amplitudes / (1 + amplitudes**2)
    slopes = (left * gains[..., None, :]) @ right @ adjoint(roots)
    return np.log1p(amplitudes**2).sum(axis=-1) / LN2, slopes


def _turning(channels: Complexes, held: Complexes) -> Complexes:
    """Return what zero-forcing adds to the slopes `held`, which are those at fixed covariances.

    Let A stack the channels of the slot's other links. To stay in its null space, a link's beams V
    must turn by −A⁺·dA·V, which costs no power to first order. The link's rate changes as if its
    own channel H had moved by −H·A⁺·dA.
    """
    count, subcarriers, rows, antennas = channels.shape
    norms = np.linalg.norm(channels, axis=(2, 3), keepdims=True)
    norms[norms == 0] = 1.0  # each channel is scaled to 1, so that a weak one keeps its rank
    added = np.zeros_like(held)
    for link in range(count):
        others = np.arange(count) != link
        stack = (channels / norms)[others].swapaxes(0, 1).reshape(subcarriers, -1, antennas)
        slope = adjoint(channels[link] @ np.linalg.pinv(stack, RANK_TOLERANCE)) @ held[link]
        slope = slope.reshape(subcarriers, -1, rows, antennas).swapaxes(0, 1)
        added[others] -= slope / norms[others]
    return added


def by_differences(scheme: Scheme, radio: Radio, slot: Slot, prices: Floats) -> Worth:
    """The `Rule` of a user's scheme: central differences of `slot_rates` in each channel entry."""

    def entries(channel: Complexes) -> Iterator[Complexes]:
        """Yield a unit step in the real part of each entry, and one in its imaginary part."""
        for place in np.ndindex(channel.shape):
            for unit in (1, 1j):
                direction = np.zeros(channel.shape, complex)
                direction[place] = unit
                yield direction

    return _differences(scheme, radio, slot, prices, entries)


def by_gain_alone(scheme: Scheme, radio: Radio, slot: Slot, prices: Floats) -> Worth:
    """A `Rule` for any scheme, which gives only the part of each slope along its own channel.

    That is all that the slope in power needs, and scaling a channel moves no beam and no null.
    """
    return _differences(scheme, radio, slot, prices, lambda h: iter([h / np.linalg.norm(h)]))


def _differences(
    scheme: Scheme,
    radio: Radio,
    slot: Slot,
    prices: Floats,
    directions: Callable[[Complexes], Iterator[Complexes]],
) -> Worth:
    """Return the worth, with slopes in the span of each channel's orthonormal `directions`."""

    def worth(changes: dict[int, Complexes]) -> float:
        """Return the slot's Σ price·rate with these changes added to the channels."""
        return float(prices @ scheme.slot_rates(_moved(radio, changes), slot))

    unserved = {k: h for k, h in _random_steps(radio, STEP).items() if k not in slot.links}
    value, slopes = worth({}), {}
    for k in slot.links if worth(unserved) == value else range(len(radio.channels)):
        if step := STEP * np.linalg.norm(channel := radio.channels[k]):
            slopes[k] = np.zeros(channel.shape, complex)
            for each in directions(channel):
                slopes[k] += each * (worth({k: step * each}) - worth({k: -step * each})) / step / 2
    return Worth(value, slopes)


def check_slots_can_be_held(scheme: Scheme, radio: Radio, prices: Floats) -> None:
    """Raise an `InputError` if the slots that a scheme allows are seen to move with the channels.

    If they do not, a slot that is best now is still allowed after a small move of the channels, and
    cannot beat the best one there. That is tried along one random line, in both directions.
    """
    slots, steps = checked_slots(scheme, radio, prices), _random_steps(radio, PROBE)
    for sign in (1, -1):
        moved = _moved(radio, {k: sign * step for k, step in steps.items()})
        best = float(prices @ mean_rates(checked_slots(scheme, moved, prices), len(prices)))
        try:
            kept = [replace(slot, rates=scheme.slot_rates(moved, slot)) for slot in slots]
            held = float(prices @ mean_rates(kept, len(prices)))
        except ValueError:
            held = math.inf
        if held > best * (1 + PROBE / 100):
            raise InputError(
                f"scheme {scheme_name(scheme)} has no gradients: at node {radio.node!r}, the "
                "covariances that it allows depend on the channels, as fixed beams and nulls do. "
                "Take differences of solves"
            )


def _random_steps(radio: Radio, share: float) -> dict[int, Complexes]:
    """Return a step for each channel, of this share of its norm. It is the same in every call."""
    random, steps = np.random.default_rng(0), {}
    for k, channel in enumerate(radio.channels):
        step = random.normal(size=(*channel.shape, 2)) @ [1, 1j]
        steps[k] = step * share * np.linalg.norm(channel) / np.linalg.norm(step)
    return steps


def _moved(radio: Radio, changes: dict[int, Complexes]) -> Radio:
    """Return the radio with these changes added to its channels."""
    channels = (h + changes.get(k, 0.0) for k, h in enumerate(radio.channels))
    return replace(radio, channels=tuple(channels))
