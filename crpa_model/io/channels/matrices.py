"""Channel matrices from a ray tracer, a simulator or a measurement."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.io import limits
from crpa_model.io.channels.arrays import read_array
from crpa_model.io.channels.axes import Axes
from crpa_model.io.files import FileName, as_path, blaming
from crpa_model.io.section import between, string
from crpa_model.model import checks
from crpa_model.model.checks import Complexes
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.propagation import from_db

Pair = tuple[Hashable, Hashable]


@dataclass(frozen=True, eq=False, repr=False)
class Channels:
    """What `read_channels` found. It prints as a count of what was kept and what was not.

    Attributes:
        nodes: The nodes' labels.
        links: Each link's sender, receiver and channel (receive × transmit antennas).
        left_out: The number of matrices that are no link, by reason.
    """

    nodes: tuple[Hashable, ...]
    links: tuple[tuple[Hashable, Hashable, Complexes], ...]
    left_out: dict[str, int]

    def network(self, power: float = 1.0, bandwidth: float = 1.0, noise: float = 1.0) -> Network:
        """The mesh, with the same `power` (W), `bandwidth` (Hz) and `noise` (W) everywhere."""
        network = Network()
        for label in self.nodes:
            network.add_node(label, power, bandwidth)
        for tx, rx, channel in self.links:
            network.add_link(tx, rx, channel, noise)
        return network

    def __repr__(self) -> str:
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.left_out.items())
        return (
            f"<Channels: {len(self.nodes)} nodes, {len(self.links)} links; "
            f"left out: {reasons or 'nothing'}>"
        )


def read_channels(
    path: FileName,
    axes: str | Sequence[str],
    *,
    variable: str | None = None,
    subcarrier: int | None = None,
    snapshot: int | None = None,
    floor_db: float | None = None,
    separate: bool = False,
    ends: Sequence[Pair] | None = None,
) -> Channels:
    """Read channel matrices from a .npy, .npz or .mat file.

    If the axes `tx` and `rx` are equally long, they count the same nodes, labelled from 0.
    Otherwise the senders are "tx0", "tx1", … and the receivers "rx0", "rx1", ….

    Args:
        path: The file.
        axes: The axes in order, from `tx`, `rx` (nodes), `tx_ant`, `rx_ant`, `subcarrier`,
            `snapshot`, `path` (summed over) and `link`; or the preset "sionna", "deepmimo",
            "quadriga", "matlab" or "matlab-csi". A cell array's own axes go first, in braces.
        variable: Which array to read, if there are several; "name.field" for a struct.
        subcarrier: Which to take, from 0, if there are several.
        snapshot: Likewise, for time steps or packets.
        floor_db: A pair whose mean |entry|² is below this is no link.
        separate: Senders and receivers are different nodes, though equal in number.
        ends: The sender and receiver of each matrix along the axis `link`.
    """
    file = as_path(path)
    layout = Axes.parse(axes)
    floor = 0.0 if floor_db is None else from_db(between(-1000, 1000)(floor_db, "floor_db"))
    if ("link" in layout) != (ends is not None):
        raise InputError("the axis link and a list of the links' ends go together")
    array, from_matlab = read_array(
        file, None if variable is None else string(variable, "variable")
    )
    with blaming(file), np.errstate(all="ignore"):
        chosen = {"subcarrier": subcarrier, "snapshot": snapshot}
        blocks = list(layout.blocks(array, chosen, from_matlab))
        counts = np.max([np.add(place, block.shape[:3]) for place, block in blocks], axis=0)
        links, senders, receivers = counts.tolist()
        limits.NODES.check(max(senders, receivers))
        shared = senders == receivers > 1 and not separate
        found, left_out = _usable_matrices(blocks, floor, shared)
        if ends is not None:
            if len(ends) != links or any(len(pair) != 2 for pair in ends):
                raise InputError(f"the {links} matrices need as many links, not {len(ends)}")
            nodes = tuple(dict.fromkeys(label for pair in ends for label in pair))
            return Channels(nodes, tuple((*ends[at[0]], H) for at, H in found), left_out)
    tx_labels: list[Hashable] = [i if shared else f"tx{i}" for i in range(senders)]
    rx_labels: list[Hashable] = [i if shared else f"rx{i}" for i in range(receivers)]
    return Channels(
        tuple(dict.fromkeys(tx_labels + rx_labels)),
        tuple((tx_labels[tx], rx_labels[rx], H) for (_, tx, rx), H in found),
        left_out,
    )


def _usable_matrices(
    blocks: Sequence[tuple[tuple[int, ...], NDArray[Any]]], floor: float, shared: bool
) -> tuple[list[tuple[list[int], Complexes]], dict[str, int]]:
    """Each link's index (link, tx, rx) and matrix, and the count of the others by reason."""
    found: list[tuple[list[int], Complexes]] = []
    left_out = {"from a node to itself": 0, "zero": 0, "below the floor": 0}
    entries = 0
    for (link, tx, rx), block in blocks:
        _, senders, receivers, rows, columns = block.shape
        limits.ARRAY_BYTES.check(8 * block.size)  # small integers are about to become floats
        gain = np.square(np.abs(block), dtype=float).mean(axis=(3, 4))
        own = shared & np.equal.outer(tx + np.arange(senders), rx + np.arange(receivers))
        keep = np.ones(gain.shape, dtype=bool)
        for reason, unfit in zip(left_out, (own, gain == 0, gain < floor), strict=True):
            left_out[reason] += int((keep & unfit).sum())
            keep &= ~unfit
        count = int(keep.sum())
        entries += count * rows * columns
        limits.LINKS.check(len(found) + count, "set floor_db higher")
        limits.CHANNEL_ENTRIES.check(entries)
        for index in np.argwhere(keep):
            at = np.add(index, (link, tx, rx)).tolist()
            what = f"the matrix of link {at[0]}" if at[0] else f"the matrix tx {at[1]}, rx {at[2]}"
            found.append((at, checks.channel_matrix(block[tuple(index)], what)))
    if not found:
        raise InputError("no link is left: every matrix is zero, or below floor_db")
    return found, {reason: count for reason, count in left_out.items() if count}
