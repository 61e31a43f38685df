"""The mesh: nodes with a power budget, and directed radio or wired links."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from crpa_model.model import checks
from crpa_model.model.checks import Complexes
from crpa_model.model.errors import InputError
from crpa_model.model.power_limits import (
    AntennaPower,
    Limit,
    check_sizes,
    checked_antenna_power,
    checked_limits,
)
from crpa_model.model.propagation import from_db
from crpa_model.model.provenance import Provenance
from crpa_model.model.real_radio import RealRadio

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class Node:
    """A node's total transmit `power` (W), its `bandwidth` (Hz) and its `position` (m).

    `radio` is the model that `Network.with_radios` has applied to it, if any. `antenna_power` and
    `limits` are as in `Network.add_node`.
    """

    power: float
    bandwidth: float
    position: tuple[float, ...] | None
    radio: RealRadio | None = None
    antenna_power: AntennaPower = None
    limits: tuple[Limit, ...] = ()

    @property
    def _limited(self) -> bool:
        """Whether it has any limit besides its total power."""
        return self.antenna_power is not None or bool(self.limits)


@dataclass(frozen=True, eq=False)
class Link:
    """One direction of a connection from node `tx` to node `rx`.

    A radio link has a `channel` (H, [subcarriers ×] receive × transmit antennas) and the `noise`
    power (W) at each receive antenna. A wired link has no channel, and a fixed `capacity` (bit/s).
    """

    tx: Hashable
    rx: Hashable
    channel: Complexes | None = None
    noise: float = 1.0
    capacity: float | None = None
    _cut_db: float = field(default=0.0, repr=False)  # what a real radio's ceiling took off the gain
    _margin: float = field(default=1.0, repr=False)  # the least factor that it took off any stream


class Network:
    """A directed mesh. Links are numbered in the order added, and may be parallel.

    A node's antenna counts follow from its channels: all that it sends on have the same number
    of columns, and all that it receives on have the same number of rows.
    """

    _provenance = Provenance()  # a scenario gives its network one of its own

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._links: list[Link] = []
        self._antennas: dict[tuple[Hashable, str], int] = {}
        self._bands: dict[Hashable, tuple[int, ...]] = {}  # the shape of a sender's first channel
        self._at: dict[tuple[Hashable, str], tuple[int, ...]] = {}  # each node's links, by end

    @property
    def nodes(self) -> Mapping[Hashable, Node]:
        """The nodes by label, in the order added."""
        return MappingProxyType(self._nodes)

    @property
    def links(self) -> tuple[Link, ...]:
        """The links by index."""
        return tuple(self._links)

    def add_node(
        self,
        label: Hashable,
        power: float = 1.0,
        bandwidth: float = 1.0,
        position: Sequence[float] | None = None,
        *,
        antenna_power: ArrayLike | None = None,
        limits: Iterable[tuple[ArrayLike, float]] | None = None,
    ) -> None:
        """Add a node with total transmit `power` (W), `bandwidth` (Hz) and `position` (m).

        `antenna_power` is the most power (W) of each transmit antenna: one number, or one for each.
        `limits` has pairs (A, p) of a Hermitian positive semidefinite matrix and a number, which
        ask for tr(A·Σ) ≤ p. Σ is the sum of a slot's covariances (W) over its links and
        subcarriers. Both hold in every slot, beside the total.
        """
        try:
            repeated = label in self._nodes
        except TypeError:
            raise InputError(f"node label {label!r} is not hashable; use a string") from None
        if repeated:
            raise InputError(f"node {label!r} is already in the network; labels must differ")
        self._nodes[label] = Node(
            checks.nonnegative(power, f"the power of node {label!r}"),
            checks.positive(bandwidth, f"the bandwidth of node {label!r}"),
            _coordinates(position, f"the position of node {label!r}"),
            None,
            checked_antenna_power(antenna_power, f"node {label!r}: antenna_power"),
            checked_limits(limits, f"node {label!r}: limits"),
        )

    def add_link(self, tx: Hashable, rx: Hashable, H: ArrayLike, noise: float = 1.0) -> int:
        """Add a one-way radio link and return its index.

        `H` is the channel, receive × transmit antennas, path loss included; or a stack of those,
        one for each subcarrier. `noise` is the noise power (W) over the sender's whole band at
        each receive antenna.
        """
        name = self._name_new_link(tx, rx)
        channel = checks.channel_matrix(H, f"the channel of {name}")
        noise = checks.positive(noise, f"the noise of {name}")
        counts = {(rx, "receive"): channel.shape[-2], (tx, "transmit"): channel.shape[-1]}
        for (label, role), count in counts.items():
            if (known := self._antennas.get((label, role), count)) != count:
                raise InputError(
                    f"the channel of {name} has shape {channel.shape}, which gives node {label!r} "
                    f"{count} {role} antennas where earlier links give it {known}; "
                    "H is (receive antennas, transmit antennas)"
                )
        sender, whose = self._nodes[tx], f"node {tx!r}, by the channel of {name},"
        check_sizes(sender.antenna_power, sender.limits, channel.shape[-1], whose)
        if (earlier := self._bands.setdefault(tx, channel.shape))[:-2] != channel.shape[:-2]:
            raise InputError(
                f"the channel of {name} has {checks.band_of(channel.shape)}, but earlier links of "
                f"node {tx!r} have {checks.band_of(earlier)}; a sender's links share its band"
            )
        self._antennas.update(counts)
        return self._append(Link(tx, rx, channel, noise))

    def add_wired_link(self, tx: Hashable, rx: Hashable, capacity: float) -> int:
        """Add a one-way link of fixed `capacity` (bit/s) and return its index."""
        name = self._name_new_link(tx, rx)
        capacity = checks.nonnegative(capacity, f"the capacity of {name}")
        return self._append(Link(tx, rx, capacity=capacity))

    def links_from(self, node: Hashable) -> list[int]:
        """The indices of the links on which a node sends."""
        return list(self._at.get((self._known(node), "tx"), ()))

    def links_into(self, node: Hashable) -> list[int]:
        """The indices of the links on which a node receives."""
        return list(self._at.get((self._known(node), "rx"), ()))

    def link_between(self, tx: Hashable, rx: Hashable) -> int:
        """The index of the one link from `tx` to `rx`."""
        found = sorted({*self.links_from(tx)} & {*self.links_into(rx)})
        if not found:
            raise InputError(f"there is no link from {tx!r} to {rx!r}; links are one-way")
        if len(found) > 1:
            raise InputError(f"links {found} all lead from {tx!r} to {rx!r}; choose one by index")
        return found[0]

    def node_index(self, node: Hashable) -> int:
        """A node's place in the order added, by which `powers` are listed."""
        return list(self._nodes).index(self._known(node))

    def with_radios(self, radios: RealRadio | str | Mapping[Hashable, RealRadio | str]) -> Network:
        """A copy whose links have the rates of real radios.

        Each of a sender's links gets more noise and weaker peaks, and its band gets narrower.
        Links below a radio's `min_snr_db` are left out, and the others keep their order.

        Args:
            radios: A `RealRadio` or a preset's name, for all senders; or one for each of some.
        """
        given = radios if isinstance(radios, Mapping) else dict.fromkeys(self._nodes, radios)
        chosen = {
            self._known(label): radio if isinstance(radio, RealRadio) else RealRadio.preset(radio)
            for label, radio in given.items()
        }
        twin, unreal = self.copy(), []
        twin._links, twin._at = [], {}
        for link in self._links:
            radio = None if link.channel is None else chosen.get(link.tx)
            if radio and (snr := self._snr_db(link)) < radio._floor_db:
                if radio.min_snr_db is not None:
                    continue
                unreal.append((snr, radio._floor_db))
            twin._append(link)
        if unreal:
            warnings.warn(
                f"{len(unreal)} links are too weak for a real radio, down to {min(unreal)[0]:.0f} "
                f"dB, but carry traffic here; min_snr_db={min(unreal)[1]:g} (--min-snr) leaves "
                "them out",
                stacklevel=2,
            )
        return twin._with_rates_of(chosen)

    def _with_rates_of(self, radios: Mapping[Hashable, RealRadio]) -> Network:
        """`with_radios` for a network from which the links below the floor are gone."""
        twin = self.copy()
        for label, radio in radios.items():
            if (node := self._nodes[label]).radio is not None:
                raise InputError(f"node {label!r} has a real radio already")
            bandwidth = node.bandwidth * radio.efficiency
            twin._nodes[label] = replace(node, bandwidth=bandwidth, radio=radio)
            for index in self.links_from(label):
                if (link := self._links[index]).channel is not None:
                    noise = link.noise * from_db(radio.gap_db)
                    channel = radio.clipped(link.channel, node.power / noise)
                    same = channel is link.channel
                    cut = 0.0 if same else _gain_db(link.channel) - _gain_db(channel)
                    twin._links[index] = replace(
                        link,
                        channel=checks.frozen(channel, complex),
                        noise=noise,
                        _cut_db=cut,
                        _margin=1.0 if same else _least_cut(link.channel, channel),
                    )
        return twin

    def _snr_db(self, link: Link) -> float:
        """A link's mean SNR between two antennas at full power, as it would be measured.

        That is without a real radio's gap and ceiling. It is −inf for a wire or a dead link.
        """
        sender = self._nodes[link.tx]
        if link.channel is None or not sender.power:
            return -math.inf
        real = link._cut_db + (sender.radio.gap_db if sender.radio else 0.0)
        budget = 10 * (math.log10(sender.power) - math.log10(link.noise))
        return _gain_db(link.channel) + budget + real

    def _length(self, link: Link) -> float | None:
        """A link's length in metres: as its scenario states it, or between its nodes, or None."""
        ends = [[*p, 0.0][:3] for n in (link.tx, link.rx) if (p := self._nodes[n].position)]
        between = math.dist(*ends) if len(ends) == 2 else None
        return self._provenance.lengths.get((link.tx, link.rx), between)

    def _changed(self, nodes: Mapping[Hashable, Node], links: Mapping[int, Link]) -> Network:
        """A copy with other figures at some nodes and links, whose ends and shapes stay."""
        twin = self.copy()
        twin._nodes.update(nodes)
        twin._links = [links.get(index, link) for index, link in enumerate(self._links)]
        return twin

    def copy(self) -> Network:
        """A network that can grow without changing this one."""
        twin = Network()
        vars(twin).update({name: copy.copy(part) for name, part in vars(self).items()})
        return twin

    def to_networkx(self) -> nx.MultiDiGraph:
        """The network as a graph, with the attributes that `from_networkx` reads.

        An edge's key, and its attribute `index`, is the link's index.
        """
        import networkx as nx

        graph = nx.MultiDiGraph()
        for label, node in self._nodes.items():
            optional = {key: getattr(node, key) for key in ("position", "antenna_power", "limits")}
            given = {key: value for key, value in optional.items() if value not in (None, ())}
            graph.add_node(label, power=node.power, bandwidth=node.bandwidth, **given)
        for index, link in enumerate(self._links):
            if link.channel is None:
                graph.add_edge(link.tx, link.rx, index, index=index, capacity=link.capacity)
            else:
                graph.add_edge(
                    link.tx, link.rx, index, index=index, H=link.channel, noise=link.noise
                )
        return graph

    @classmethod
    def from_networkx(cls, graph: nx.Graph) -> Network:
        """Read a graph of any NetworkX class.

        Nodes may carry `power`, `bandwidth`, `position` (or `pos`), `antenna_power` and `limits`.
        An edge carries `H` and perhaps `noise`, or else `capacity`; if all carry `index`, that
        orders the links. An undirected edge (u, v) gives two links, and v → u gets the transpose
        of `H`.
        """
        import networkx as nx

        if not isinstance(graph, nx.Graph):
            raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
        network = cls()
        for label, data in graph.nodes(data=True):
            position = data.get("position", data.get("pos"))
            power, bandwidth = data.get("power", 1.0), data.get("bandwidth", 1.0)
            limits = {key: data.get(key) for key in ("antenna_power", "limits")}
            network.add_node(label, power, bandwidth, position, **limits)
        edges = list(graph.edges(data=True))
        if all(isinstance(data.get("index"), int) for *_, data in edges):
            edges.sort(key=lambda edge: edge[2]["index"])
        for u, v, data in edges:
            if "H" in data:
                channel = checks.channel_matrix(data["H"], f"H of edge {u!r} → {v!r}")
                network.add_link(u, v, channel, data.get("noise", 1.0))
                if not graph.is_directed():
                    network.add_link(v, u, channel.mT, data.get("noise", 1.0))
            elif "capacity" in data:
                network.add_wired_link(u, v, data["capacity"])
                if not graph.is_directed():
                    network.add_wired_link(v, u, data["capacity"])
            else:
                raise InputError(f"edge {u!r} → {v!r} needs an attribute 'H' or 'capacity'")
        return network

    def __contains__(self, label: object) -> bool:
        try:
            return label in self._nodes
        except TypeError:
            return False

    def __repr__(self) -> str:
        return f"<Network: {len(self._nodes)} nodes, {len(self._links)} links>"

    def _known(self, node: Hashable) -> Hashable:
        if node not in self:
            raise InputError(f"the network has no node {node!r}")
        return node

    def _append(self, link: Link) -> int:
        for end in ((link.tx, "tx"), (link.rx, "rx")):
            self._at[end] = (*self._at.get(end, ()), len(self._links))
        self._links.append(link)
        return len(self._links) - 1

    def _name_new_link(self, tx: Hashable, rx: Hashable) -> str:
        name = f"link {len(self._links)} ({tx!r} → {rx!r})"
        for label in (tx, rx):
            if label not in self:
                raise InputError(f"{name} names the unknown node {label!r}; call add_node first")
        if tx == rx:
            raise InputError(f"{name} joins a node to itself; leave it out")
        return name


def _gain_db(channel: Complexes) -> float:
    """The mean of |entry|², in dB."""
    gain = float(np.vdot(channel, channel).real) / channel.size
    return 10 * math.log10(gain) if gain else -math.inf


def _least_cut(channel: Complexes, clipped: Complexes) -> float:
    """Return the least factor by which any stream's power gain was cut, to make `clipped`."""
    before, after = (np.linalg.svd(each, compute_uv=False) for each in (channel, clipped))
    heard = after > 1e-10 * after.max()
    return max(float((before[heard] / after[heard]).min()) ** 2, 1.0)


def _coordinates(position: Any, what: str) -> tuple[float, ...] | None:
    if position is None:
        return None
    if not hasattr(position, "__len__") or len(position) not in (2, 3):
        raise InputError(f"{what} must be (x, y) or (x, y, z), not {position!r}")
    return tuple(checks.finite(coordinate, what) for coordinate in position)
