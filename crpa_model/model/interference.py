"""Summed interference: the noise at each link's receiver, given the senders' power levels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.model.air import SUMMED, SharedAir
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.conflicts import channel_numbers, link_ends
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.propagation import from_db

ROUNDING = 1e-7  # the share by which a slot's power may exceed a level, and still count as at it
LOUDEST = 1e30  # times the noise; more interference than this is a mistake of units


class Interference(NamedTuple):
    """How much each sender raises the noise of each link.

    Attributes:
        ratios: (senders, links) the interference of a sender at full power, over the link's noise.
        margins: (links,) the factor by which a link's noise may rise without loss. It is above 1
            only where a real radio's ceiling has cut every stream of the link.
        levels: The shares of its power at which a sender may be on, lowest first.
    """

    ratios: Floats
    margins: Floats
    levels: Floats

    def noise(self, sent: Floats) -> Floats:
        """Return (…, links) the factors on the links' noise, for (…, senders) levels or zeros."""
        return np.maximum((1 + sent @ self.ratios) / self.margins, 1.0)

    def among(self, senders: Ints | slice, links: Ints | slice) -> "Interference":
        """Return the part that concerns just these senders and links."""
        return Interference(self.ratios[:, links][senders], self.margins[links], self.levels)


def level_for(powers: ArrayLike, levels: Floats) -> Floats:
    """Return the lowest of the rising `levels` that allows each power, or else the highest."""
    return levels[np.searchsorted(levels * (1 + ROUNDING), powers).clip(max=len(levels) - 1)]


def interference_of(air: SharedAir | None, network: Network) -> Interference | None:
    """Return the summed interference of all N nodes on all L links; None under any other air."""
    if air is None or air.interference != SUMMED:
        return None
    (sends, hears), nodes = link_ends(network), network.nodes
    numbers, channels = np.arange(len(nodes)), channel_numbers(air, network)
    senders, powers = sends @ numbers, np.array([node.power for node in nodes.values()])
    # A real radio's gap is part of a link's noise, and holds for the interference too.
    gaps = np.array([from_db(node.radio.gap_db) if node.radio else 1.0 for node in nodes.values()])
    noise = np.array([link.noise for link in network.links]) / gaps[senders]
    with np.errstate(all="ignore"):
        ratios = (hears @ (powers[:, None] * mean_gains(air, network)).T).T / noise
    ratios[(channels[:, None] != channels[senders]) | (numbers[:, None] == senders)] = 0.0
    ratios[sends.sum(axis=0) == 0] = 0.0
    if len(wrong := np.argwhere(~(ratios <= LOUDEST))):
        raise InputError(
            f"node {list(nodes)[wrong[0, 0]]!r} would raise the noise of link {wrong[0, 1]} by "
            f"over {10 * np.log10(LOUDEST):.0f} dB; check the units of the gains"
        )
    margins = np.array([link._margin for link in network.links])
    return Interference(ratios, margins, np.array(air.levels[::-1]))


def mean_gains(air: SharedAir, network: Network) -> Floats:
    """Return the (N, N) gains that the air gives, or else those of the network's own model."""
    if air.gains is not None:
        return np.array(air.gains)
    known, gains = network._provenance.gains, np.zeros((len(network.nodes),) * 2)
    assert known is not None  # `check_air` has seen to that
    number = {label: index for index, label in enumerate(network.nodes)}
    places = [number[label] for label in known.nodes]
    gains[np.ix_(places, places)] = known.matrix()
    return gains
