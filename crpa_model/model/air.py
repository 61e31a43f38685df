"""Shared air, which is one rule: a link is blocked while any of its blockers sends."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network

NEIGHBOURS = "neighbours"


@dataclass(frozen=True)
class SharedAir:
    """Which senders keep a radio link from being served. Wires are never blocked.

    Attributes:
        half_duplex: Whether a link is blocked while its receiver sends, on whatever channel.
        interference: Who disturbs whom: None; "neighbours", for those that a sender has a radio
            link to; a range in metres; or {sender: nodes}. A link is blocked by every other sender
            on its own sender's channel that disturbs its receiver.
        channels: {sender: channel}, where a channel is a whole number or a name. Or a number of
            channels, which `solve` then has `assign_channels` hand out. By default all share one.
    """

    half_duplex: bool = True
    interference: Any = None
    channels: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.half_duplex, bool | np.bool_):
            raise InputError(f"half_duplex must be True or False, not {self.half_duplex!r}")
        vars(self).update(
            half_duplex=bool(self.half_duplex),
            interference=_checked_interference(self.interference),
            channels=_checked_channels(self.channels),
        )

    def __str__(self) -> str:
        parts = ["half duplex" if self.half_duplex else "full duplex"]
        if self.interference is None:
            return f"{parts[0]}, no interference"
        if isinstance(self.interference, float):
            parts.append(f"interference within {self.interference:g} m")
        else:
            whom = NEIGHBOURS if self.interference == NEIGHBOURS else "listed nodes"
            parts.append(f"interference between {whom}")
        count = (
            len({*self.channels.values()})
            if isinstance(self.channels, dict)
            else self.channels or 1
        )
        return f"{', '.join(parts)}, {count} channel{'s' * (count != 1)}"


def check_air(air: Any, network: Network) -> None:
    """Refuse shared air that does not fit the network."""
    if not isinstance(air, SharedAir):
        raise InputError(f"air must be a SharedAir, not {air!r:.80}")
    radio = [link for link in network.links if link.channel is not None]
    if isinstance(air.interference, dict):
        named = [*air.interference, *(node for own in air.interference.values() for node in own)]
        _refuse("interference names the unknown", [n for n in named if n not in network])
    elif isinstance(air.interference, float):
        ends = [node for link in radio for node in (link.tx, link.rx)]
        unplaced = [node for node in ends if network.nodes[node].position is None]
        _refuse("a range of interference needs a position for", unplaced)
    if isinstance(air.channels, dict):
        _refuse("channels names the unknown", [n for n in air.channels if n not in network])
        _refuse(
            "channels gives no channel to the sending",
            [k.tx for k in radio if k.tx not in air.channels],
        )


def disturbers(air: SharedAir, network: Network) -> dict[Hashable, set[Hashable]]:
    """For each radio receiver, the other senders that disturb it, whatever their channels."""
    radio = [link for link in network.links if link.channel is not None]
    senders, found = list({k.tx: None for k in radio}), {k.rx: set[Hashable]() for k in radio}
    pairs: Iterable[tuple[Hashable, Hashable]] = ()
    if air.interference == NEIGHBOURS:
        pairs = ((link.tx, link.rx) for link in radio)
    elif isinstance(air.interference, dict):
        pairs = ((tx, rx) for tx in senders for rx in air.interference.get(tx, ()))
    elif air.interference is not None and radio:
        sending, hearing = (
            KDTree([[*(network.nodes[n].position or ()), 0.0][:3] for n in nodes])
            for nodes in (senders, found)
        )
        near = zip(found, hearing.query_ball_tree(sending, air.interference), strict=True)
        pairs = ((senders[tx], rx) for rx, own in near for tx in own)
    for tx, rx in pairs:
        if rx in found and tx != rx:
            found[rx].add(tx)
    return found


def blockers(air: SharedAir, network: Network) -> list[set[Hashable]]:
    """Each link's blockers, among the nodes that have a radio link to send on."""
    heard, channels = (
        disturbers(air, network),
        air.channels if isinstance(air.channels, dict) else {},
    )
    senders = {link.tx for link in network.links if link.channel is not None}
    return [
        set()
        if link.channel is None
        else {n for n in heard[link.rx] - {link.tx} if channels.get(n) == channels.get(link.tx)}
        | ({link.rx} & senders if air.half_duplex else set())
        for link in network.links
    ]


def _refuse(what: str, nodes: list[Hashable]) -> None:
    if names := list(map(repr, dict.fromkeys(nodes))):
        rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
        raise InputError(f"{what} node{'s' * (len(names) > 1)} {', '.join(names[:10])}{rest}")


def _checked_interference(given: Any) -> Any:
    if given is None:
        return None
    if isinstance(given, str):
        return checks.choice(given, [NEIGHBOURS], "kind of interference")
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return checks.nonnegative(given, "the range of interference")
    if not isinstance(given, Mapping):
        raise InputError(
            f'interference must be None, "neighbours", a range in metres or {{sender: nodes}}, '
            f"not {given!r:.80}"
        )
    try:
        return {sender: frozenset(checks.several(nodes)) for sender, nodes in given.items()}
    except TypeError:
        raise InputError("interference must give each sender a list of node labels") from None


def _checked_channels(given: Any) -> Any:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        return checks.whole(given, "channels, unless it is {sender: channel},", 1)
    for node, channel in given.items():
        if isinstance(channel, bool) or not isinstance(channel, str | numbers.Integral):
            raise InputError(
                f"node {node!r} has the unknown channel {channel!r}; give a whole number or a name"
            )
    return {node: str(c) if isinstance(c, str) else int(c) for node, c in given.items()}
