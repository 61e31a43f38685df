"""The checks of what slots send: power, and the rates that the covariances achieve."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crpa_model.link.radio import formulas
from crpa_model.link.radio.scheme import Scheme
from crpa_model.link.radio.schemes import DirtyPaper, EqualSlots, TimeDivision
from crpa_model.link.radio.water_filling import padded
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.network import Node
from crpa_model.model.slot import Radio, Slot
from crpa_model.verification.finding import Finding


class Placed(NamedTuple):
    """A well-formed slot, its sender, its links as the radio counts them, and what to call it."""

    slot: Slot
    radio: Radio
    node: Node
    local: list[int]
    where: str


def check_slots(
    scheme: Scheme, alike: list[Placed], capacities: Floats, tol: float
) -> Iterator[Finding]:
    """Check slots with equal numbers of links and antennas, and add their rates to `capacities`."""
    watts = np.array([each.slot.covariances for each in alike])
    watts = watts.reshape(*watts.shape[:2], -1, *watts.shape[-2:])  # with an axis of subcarriers
    powers = np.array([each.node.power for each in alike]).reshape(-1, 1, 1, 1, 1)
    unit = np.where(powers > 0, watts / powers, 2.0 * (watts != 0))
    spent = np.einsum("sktii->s", unit).real
    finite = np.isfinite(unit).all(axis=(1, 2, 3, 4))
    unit[~finite], spent[~finite] = 0.0, np.inf
    skew = np.abs(unit - unit.conj().mT).max(axis=(1, 2, 3, 4))
    negative = np.maximum(skew, -np.linalg.eigvalsh(unit).min(axis=(1, 2, 3))) * unit.shape[2]

    bandwidths = np.array([[each.node.bandwidth] for each in alike])
    claimed = np.array([each.slot.rates for each in alike]) / bandwidths
    achieved, refusals = _achieved(scheme, alike, unit, claimed)
    sizes = np.abs(claimed).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1.0
    excess = (claimed - achieved) / sizes
    worst, lowest = excess.argmax(axis=1), (claimed / sizes).min(axis=1)
    allowed = finite.copy()
    allowed[list(refusals)] = False
    for i in _telling(spent - 1, tol):
        yield Finding("power", spent[i] - 1, f"{alike[i].where} exceeds the power")
    for i in _telling(negative, tol, finite):
        text = f"{alike[i].where} has one that is not positive semidefinite"
        yield Finding("covariance", negative[i], text)
    for i, reason in refusals.items():
        if finite[i]:
            yield Finding("schedule", np.inf, f"{alike[i].where} is not allowed: {reason}")
    for i in _telling(excess.max(axis=1), tol, allowed):
        link = alike[i].slot.links[worst[i]]
        text = f"{alike[i].where} claims more for link {link} than its covariances give"
        yield Finding("rate", excess[i, worst[i]], text)
    for i in _telling(-lowest, tol, allowed):
        yield Finding("rate", -lowest[i], f"{alike[i].where} has a negative one")
    shares = np.array([[max(each.slot.share, 0.0)] for each in alike])
    delivered = bandwidths * shares * np.minimum(claimed, achieved).clip(min=0.0)
    np.add.at(capacities, np.array([each.slot.links for each in alike]), delivered)


def _telling(sizes: Floats, tol: float, among: NDArray[np.bool_] | bool = True) -> Ints:
    """Return the indices of the slots that fail a check, and of the one that comes nearest to
    failing.
    """
    sizes = np.where(among, sizes, -np.inf)
    telling = ~(sizes <= tol)
    telling[sizes.argmax()] = True
    return np.flatnonzero(telling & among)


def _achieved(
    scheme: Scheme, alike: list[Placed], unit: Complexes, claimed: Floats
) -> tuple[Floats, dict[int, str]]:
    """Each slot's rates by the scheme's formula, and why it does not allow some of them."""
    alone = unit.shape[1] == 1 and type(scheme) in (TimeDivision, EqualSlots)
    if alone or type(scheme) is DirtyPaper:  # one formula, which takes all the slots in one call
        channels = padded([each.radio.channels[link] for each in alike for link in each.local])
        with suppress(np.linalg.LinAlgError):
            stacked = channels.reshape(*claimed.shape, *channels.shape[1:])
            return formulas.dirty_paper_rates(stacked.swapaxes(1, 2), unit.swapaxes(1, 2)), {}
    achieved, refusals = np.zeros_like(claimed), {}
    for i, (slot, radio, _, local, _) in enumerate(alike):
        try:
            sent = list(unit[i].reshape(-1, *radio.covariance_shape))
            scaled = Slot(slot.share, local, sent, claimed[i], slot.bands)
            achieved[i] = scheme.slot_rates(radio, scaled)
        except Exception as error:  # the scheme may be a user's
            refusals[i] = str(error)
    return achieved, refusals
