"""Shared air as the user states it. `conflicts` and `interference` derive the rules from it."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network

NEIGHBOURS, SUMMED = "neighbours", "summed"
MOST_SUMMED_NODES, MOST_LEVELS = 500, 8


@dataclass(frozen=True)
class SharedAir:
    """Which radio links cannot be served at once, and how senders disturb each other's receivers.

    Attributes:
        half_duplex: Whether a link is blocked while its receiver sends, on whatever channel.
        interference: Who disturbs whom: None; "neighbours", for those that a sender has a radio
            link to; a range in metres; or {sender: nodes}. A link is blocked by every other sender
            on its own sender's channel that disturbs its receiver. Under "summed", no link is
            blocked for that, and every sender adds to the noise of the others on its channel.
        channels: {sender: channel}, where a channel is a whole number or a name. Or a number of
            channels, which `solve` then has `assign_channels` hand out. By default all share one.
        one_sender: Whether a node hears only one sender at a time, on whatever channel.
        two_way: Whether both ends of a link send, as in 802.11. Links of different senders then
            conflict if they share a node, or if either end of one disturbs either end of the other.
        conflicts: Further pairs of radio links that cannot be served at once, by their indices;
            or a NetworkX graph whose vertices are such indices.
        gains: For "summed": N × N, the mean power gain from each sender (row) to one antenna of
            each node, in the order in which nodes were added. It may be left out if the network
            came from a propagation model or a channel array.
        levels: For "summed": the shares of its power at which a sender may be on. It spends at
            most that share, and disturbs as if it spent all of it.
    """

    half_duplex: bool = True
    interference: Any = None
    channels: Any = None
    _: KW_ONLY
    one_sender: bool = False
    two_way: bool = False
    conflicts: Any = ()
    gains: Any = field(default=None, repr=False)
    levels: Any = (1.0,)

    def __post_init__(self) -> None:
        for name in ("half_duplex", "one_sender", "two_way"):
            if not isinstance(given := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {given!r}")
            vars(self)[name] = bool(given)
        vars(self).update(
            interference=_checked_interference(self.interference),
            channels=_checked_channels(self.channels),
            conflicts=_checked_conflicts(self.conflicts),
            gains=_checked_gains(self.gains),
            levels=_checked_levels(self.levels),
        )
        if self.interference != SUMMED and (self.gains is not None or self.levels != (1.0,)):
            raise InputError('gains and levels go with interference="summed"')
        if self.interference == SUMMED and self.two_way:
            raise InputError(
                "two_way does not go with summed interference, in which only senders radiate; "
                "half_duplex and one_sender keep two links from sharing a node"
            )

    def __str__(self) -> str:
        parts = ["half duplex" if self.half_duplex or self.two_way else "full duplex"]
        parts += ["one sender at a time"] * self.one_sender + ["two-way links"] * self.two_way
        if count := len(self.conflicts):
            parts.append(f"{count} listed conflict{'s' * (count != 1)}")
        if self.interference is None:
            return ", ".join([*parts, "no interference"])
        if isinstance(self.interference, float):
            parts.append(f"interference within {self.interference:g} m")
        elif self.interference == SUMMED:
            levels = f" at {len(self.levels)} power levels" * (len(self.levels) > 1)
            parts.append(f"summed interference{levels}")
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
    links = network.links
    for index in sorted({index for pair in air.conflicts for index in pair}):
        if index >= len(links):
            raise InputError(f"conflicts names link {index}, but there are {len(links)} links")
        if links[index].channel is None:
            raise InputError(f"conflicts names link {index}, but a wire is never blocked")
    if air.interference == SUMMED:
        _check_gains_fit(air, network)


def _check_gains_fit(air: SharedAir, network: Network) -> None:
    """Refuse summed interference unless there is a gain between every two radios."""
    count, known = len(network.nodes), network._provenance.gains
    if count > MOST_SUMMED_NODES:
        raise InputError(
            f"summed interference takes at most {MOST_SUMMED_NODES} nodes, not {count}; give a "
            "range of interference in its place"
        )
    if air.gains is not None:
        if len(air.gains) != count:
            size = len(air.gains)
            raise InputError(f"gains is {size} × {size}, but the network has {count} nodes")
        number = {label: index for index, label in enumerate(network.nodes)}
        ratios = [
            air.gains[number[link.tx]][number[link.rx]] / np.mean(np.abs(link.channel) ** 2)
            for link in network.links
            if link.channel is not None and link.channel.any()
        ]
        if ratios and (excess := np.median(ratios)) > 1e6:
            message = f"gains is {10 * np.log10(excess):.0f} dB above the links' own channels"
            warnings.warn(f"{message}; it takes power ratios, and not dB", stacklevel=2)
    elif known is None:
        raise InputError(
            "summed interference needs gains, as this network came from no propagation model or "
            "channel array; give gains[s][n], the mean power gain from sender s to node n"
        )
    else:
        ends = (n for link in network.links if link.channel is not None for n in (link.tx, link.rx))
        covered = set(known.nodes)
        _refuse("summed interference needs gains for", [n for n in ends if n not in covered])


def _refuse(what: str, nodes: list[Hashable]) -> None:
    if names := list(map(repr, dict.fromkeys(nodes))):
        rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
        raise InputError(f"{what} node{'s' * (len(names) > 1)} {', '.join(names[:10])}{rest}")


def _checked_interference(given: Any) -> Any:
    if given is None:
        return None
    if isinstance(given, str):
        return checks.choice(given, [NEIGHBOURS, SUMMED], "kind of interference")
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return checks.nonnegative(given, "the range of interference")
    if not isinstance(given, Mapping):
        raise InputError(
            'interference must be None, "neighbours", "summed", a range in metres or '
            f"{{sender: nodes}}, not {given!r:.80}"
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


def _checked_conflicts(given: Any) -> tuple[tuple[int, int], ...]:
    """Return the pairs in order, each once, and with its lower index first."""
    try:
        edges = given.edges() if hasattr(given, "edges") else () if given is None else given
        pairs = [(first, second) for first, second in edges]
    except (TypeError, ValueError):
        raise InputError(
            f"conflicts must be pairs of link indices, or a graph of them, not {given!r:.80}"
        ) from None
    found = set()
    for pair in pairs:
        low, high = sorted(checks.whole(each, "a link's index in conflicts") for each in pair)
        if low == high:
            raise InputError(f"conflicts pairs link {low} with itself; leave the link out instead")
        found.add((low, high))
    return tuple(sorted(found))


def _checked_gains(given: Any) -> tuple[tuple[float, ...], ...] | None:
    if given is None:
        return None
    try:
        gains = np.asarray(given)
    except ValueError:
        gains = np.array(None)
    if gains.dtype.kind not in "iuf" or gains.ndim != 2 or gains.shape[0] != gains.shape[1]:
        raise InputError("gains must be a square array of real power gains, a row for each node")
    if len(wrong := np.argwhere(~((gains >= 0) & (gains < np.inf)))):
        sender, node = wrong[0]
        raise InputError(
            f"gains[{sender}][{node}] is {gains[sender, node]:g}; a power gain is finite and not "
            "negative, and is not in dB"
        )
    return tuple(map(tuple, gains.astype(float).tolist()))


def _checked_levels(given: Any) -> tuple[float, ...]:
    """Return the levels, each once and the highest first."""
    listed = given.ravel().tolist() if isinstance(given, np.ndarray) else checks.several(given)
    levels = sorted({checks.positive(each, "a power level") for each in listed}, reverse=True)
    if not 1 <= len(levels) <= MOST_LEVELS:
        raise InputError(f"levels must list 1 to {MOST_LEVELS} power levels, not {len(levels)}")
    if levels[0] > 1:
        raise InputError(f"a level is a share of a sender's power, at most 1, not {levels[0]:g}")
    return tuple(levels)
