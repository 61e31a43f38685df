"""A network's senders, scaled to unit power, noise and bandwidth."""

from collections import defaultdict
from collections.abc import Hashable

from crpa_model.model import checks
from crpa_model.model.network import Network
from crpa_model.model.power_limits import UnitLimits
from crpa_model.model.slot import Radio


def radios_of(network: Network) -> list[tuple[Radio, list[int]]]:
    """Return each node that sends on radio links as a `Radio`, with those links' indices."""
    nodes = network.nodes
    indices: dict[Hashable, list[int]] = defaultdict(list)
    channels = defaultdict(list)
    for index, link in enumerate(network.links):
        if link.channel is not None:
            what = f"link {index} ({link.tx!r} → {link.rx!r})"
            indices[link.tx].append(index)
            channels[link.tx].append(
                checks.unit_channel(link.channel, nodes[link.tx].power / link.noise, what)
            )
    radios = []
    for label, own in indices.items():
        radio, node = Radio(label, tuple(channels[label])), nodes[label]
        if node._limited:
            antennas = radio.covariance_shape[-1]
            radio = radio._within(
                UnitLimits.of(antennas, node.power, node.antenna_power, node.limits)
            )
        radios.append((radio, own))
    return radios
