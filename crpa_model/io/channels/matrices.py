"""Channel matrices from a ray tracer, a simulator or a measurement."""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crpa_model.io import limits
from crpa_model.io.channels.axes import Axes
from crpa_model.io.channels.entries import SCALES, read_amplitudes
from crpa_model.io.files import FileName, as_path, blaming
from crpa_model.io.plausibility import check_plausibility
from crpa_model.io.section import between, string, whole
from crpa_model.model import checks
from crpa_model.model.air import MOST_SUMMED_NODES
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.propagation import from_db
from crpa_model.model.provenance import MeanGains, Provenance

Pair = tuple[Hashable, Hashable]

DEEPMIMO_SUBCARRIERS = 512  # its default
DIAGONAL = "the diagonal"  # how the note on it begins
STRONG_DB = 3  # a diagonal that is so much stronger than the rest gets a warning too


@dataclass(frozen=True, eq=False, repr=False)
class Channels:
    """What `read_channels` found. It prints as a count of what was kept and what was not.

    Attributes:
        nodes: The nodes' labels.
        links: Each link's sender, receiver and channel ([subcarriers ×] receive × transmit).
        left_out: The number of matrices that are no link, by reason.
        notes: What was assumed.
    """

    nodes: tuple[Hashable, ...]
    links: tuple[tuple[Hashable, Hashable, Complexes], ...]
    left_out: dict[str, int]
    notes: tuple[str, ...] = ()
    _faint: tuple[tuple[Hashable, Hashable, float], ...] = ()  # the mean gains below the floor

    def network(self, power: float = 1.0, bandwidth: float = 1.0, noise: float = 1.0) -> Network:
        """The mesh, with the same `power` (W), `bandwidth` (Hz) and `noise` (W) everywhere.

        It warns if they give SNRs that no radio has.
        """
        network = Network()
        for label in self.nodes:
            network.add_node(label, power, bandwidth)
        for tx, rx, channel in self.links:
            network.add_link(tx, rx, channel, noise)
        check_plausibility(network, from_array=True)
        network._provenance = Provenance(gains=MeanGains(self.nodes, self._mean_gains))
        return network

    def _mean_gains(self) -> Floats:
        """The mean power gain from each node (rows) to each other, also where it is no link."""
        number, gains = {n: i for i, n in enumerate(self.nodes)}, np.zeros((len(self.nodes),) * 2)
        linked = ((tx, rx, np.mean(np.abs(channel) ** 2)) for tx, rx, channel in self.links)
        for tx, rx, gain in (*self._faint, *linked):
            gains[number[tx], number[rx]] = max(gains[number[tx], number[rx]], gain)
        return gains

    def __repr__(self) -> str:
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.left_out.items())
        counts = sorted({len(channel) for *_, channel in self.links if channel.ndim == 3})
        band = f", {' or '.join(map(str, counts))} subcarriers" if counts else ""
        notes = "".join(f"; {note}" for note in self.notes)
        return (
            f"<Channels: {len(self.nodes)} nodes, {len(self.links)} links{band}; "
            f"left out: {reasons or 'nothing'}{notes}>"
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
    batch: int | None = None,
    subcarriers: int | None = None,
    total_subcarriers: int | None = None,
    scale: str = "amplitude",
    imaginary: str | None = None,
) -> Channels:
    """Read channel matrices from a .npy, .npz, .mat or HDF5 file.

    If the axes `tx` and `rx` are equally long, they count the same nodes, labelled from 0. The
    diagonal is then left out, with a warning if it is much stronger than the rest. Otherwise the
    senders are "tx0", "tx1", … and the receivers "rx0", "rx1", ….

    Args:
        path: The file.
        axes: The axes in order, from `tx`, `rx` (nodes), `tx_ant`, `rx_ant`, `subcarrier`,
            `snapshot`, `batch`, `path` (summed over), `re_im` (the real and the imaginary part)
            and `link`; or the preset "sionna",
            "sionna-cir", "sionna-ofdm", "deepmimo", "quadriga", "quadriga-coeff", "matlab" or
            "matlab-csi". A cell array's own axes go first, in braces.
        variable: Which array to read, if there are several; "name.field" for a struct, and
            "group/name" in HDF5.
        subcarrier: Take only this one, from 0, as a flat channel. By default all are kept.
        snapshot: Which time step or packet to take, from 0, if there are several.
        floor_db: A pair whose mean |entry|² is below this is no link.
        separate: Senders and receivers are different nodes, though equal in number.
        ends: The sender and receiver of each matrix along the axis `link`.
        batch: Which entry of a batch to take, from 0, if there are several.
        subcarriers: Keep at most so many, evenly spread. They stand for the whole band.
        total_subcarriers: The number by which the file's powers were divided, as DeepMIMO's are.
            Its preset takes 512 by default, with a warning.
        scale: What an entry is: an "amplitude", a "power" gain, that in "db", or a "loss-db".
        imaginary: The variable that holds the imaginary part, if `variable` has only the real one.
    """
    file = as_path(path)
    layout = Axes.parse(axes)
    floor = 0.0 if floor_db is None else from_db(between(-1000, 1000)(floor_db, "floor_db"))
    if ("link" in layout) != (ends is not None):
        raise InputError("the axis link and a list of the links' ends go together")
    if subcarriers is not None and subcarrier is not None:
        raise InputError("give subcarrier to pick one, or subcarriers to thin them, but not both")
    most = None if subcarriers is None else checks.whole(subcarriers, "subcarriers", 1)
    divisor, notes = _divisor(layout, total_subcarriers)
    array, from_matlab, doubts = read_amplitudes(
        file,
        None if variable is None else string(variable, "variable"),
        None if imaginary is None else string(imaginary, "imaginary"),
        checks.choice(scale, SCALES, "scale"),
    )
    with blaming(file), np.errstate(all="ignore"):
        chosen = {"subcarrier": subcarrier, "snapshot": snapshot, "batch": batch}
        blocks = [(at, _thinned(b, most)) for at, b in layout.blocks(array, chosen, from_matlab)]
        wide = any(block.shape[3] > 1 for _, block in blocks)
        if wide and layout.preset and (rivals := layout.rivals(array, from_matlab)):
            notes += (rivals,)  # paths taken for subcarriers would else go unnoticed
        counts = np.max([np.add(place, block.shape[:3]) for place, block in blocks], axis=0)
        links, senders, receivers = counts.tolist()
        limits.NODES.check(max(senders, receivers))
        shared = senders == receivers > 1 and not separate
        if shared and (excess := _diagonal_excess(blocks, scale)) is not None:
            size = f"{abs(excess):.0f} dB " * math.isfinite(excess)
            note = (
                f"{DIAGONAL} is {size}{'weaker' if excess < 0 else 'stronger'} than the rest, and "
                "was left out as leading from each node to itself; say whether senders and "
                "receivers are different nodes, with separate = true or false"
            )
            notes, doubts = (*notes, note), doubts + [note] * (excess > STRONG_DB)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        found, left_out, faint = _usable_matrices(blocks, floor, shared, divisor)
        if ends is not None:
            if len(ends) != links or any(len(pair) != 2 for pair in ends):
                raise InputError(f"the {links} matrices need as many links, not {len(ends)}")
            nodes = tuple(dict.fromkeys(label for pair in ends for label in pair))
            kept, weak = (tuple((*ends[at[0]], x) for at, x in each) for each in (found, faint))
            return Channels(nodes, kept, left_out, notes, weak)
    tx_labels: list[Hashable] = [i if shared else f"tx{i}" for i in range(senders)]
    rx_labels: list[Hashable] = [i if shared else f"rx{i}" for i in range(receivers)]
    return Channels(
        tuple(dict.fromkeys(tx_labels + rx_labels)),
        tuple((tx_labels[tx], rx_labels[rx], H) for (_, tx, rx), H in found),
        left_out,
        notes,
        tuple((tx_labels[tx], rx_labels[rx], gain) for (_, tx, rx), gain in faint),
    )


def _divisor(layout: Axes, given: int | None) -> tuple[int, tuple[str, ...]]:
    """What the file's powers were divided by, and a note if that is a guess."""
    if given is not None or layout.preset != "deepmimo":
        return 1 if given is None else whole(1, 2**32)(given, "total_subcarriers"), ()
    note = (
        "DeepMIMO divides power by its total number of subcarriers, which is taken to be its "
        f"default of {DEEPMIMO_SUBCARRIERS}; set total_subcarriers to say so, or to change it"
    )
    warnings.warn(note, stacklevel=3)
    return DEEPMIMO_SUBCARRIERS, (note,)


def _thinned(block: NDArray[Any], most: int | None) -> NDArray[Any]:
    """The subcarriers in the middles of so many equal parts of the band."""
    if most is None or most >= (count := block.shape[3]):
        return block
    return block[:, :, :, (2 * np.arange(most) + 1) * count // (2 * most)]


def _diagonal_excess(
    blocks: Sequence[tuple[tuple[int, ...], NDArray[Any]]], scale: str
) -> float | None:
    """By how many dB the diagonal is stronger than the rest; None if it is empty."""
    own: list[float] = []
    others: list[float] = []
    for (_, tx, rx), block in blocks:
        limits.ARRAY_BYTES.check(8 * block.size)
        gain = np.square(np.abs(block), dtype=float).mean(axis=(0, 3, 4, 5))
        same = np.equal.outer(tx + np.arange(len(gain)), rx + np.arange(gain.shape[1]))
        filler = scale.endswith("db") & (gain == 1)  # a table in dB has 0 on its diagonal
        own += [np.median(part)] if (part := gain[same & (gain > 0) & ~filler]).size else []
        others += [np.median(part)] if (part := gain[~same & (gain > 0)]).size else []
    if not own:
        return None
    return float(10 * np.log10(np.median(own) / np.median(others))) if others else math.inf


def _usable_matrices(
    blocks: Sequence[tuple[tuple[int, ...], NDArray[Any]]], floor: float, shared: bool, divisor: int
) -> tuple[list[tuple[list[int], Any]], dict[str, int], list[tuple[list[int], Any]]]:
    """Each link's index (link, tx, rx) and matrix, and the count of the others by reason.

    The third result has the index and the mean gain of each pair that is below the floor, unless
    there are more pairs than summed interference takes.
    """
    found: list[tuple[list[int], Complexes]] = []
    faint: list[tuple[list[int], float]] = []
    left_out = {"from a node to itself": 0, "zero": 0, "below the floor": 0}
    entries = 0
    for (link, tx, rx), block in blocks:
        _, senders, receivers, band, rows, columns = block.shape
        limits.ARRAY_BYTES.check(8 * block.size)  # small integers are about to become floats
        gain = divisor * np.square(np.abs(block), dtype=float).mean(axis=(3, 4, 5))
        own = shared & np.equal.outer(tx + np.arange(senders), rx + np.arange(receivers))
        keep = np.ones(gain.shape, dtype=bool)
        for reason, unfit in zip(left_out, (own, gain == 0, gain < floor), strict=True):
            left_out[reason] += int((keep & unfit).sum())
            keep &= ~unfit
        if max(tx + senders, rx + receivers) <= MOST_SUMMED_NODES:
            weak = ~own & (gain > 0) & (gain < floor)
            places = np.add(np.argwhere(weak), (link, tx, rx)).tolist()
            faint += zip(places, gain[weak].tolist(), strict=True)
        count = int(keep.sum())
        entries += count * band * rows * columns
        limits.LINKS.check(len(found) + count, "set floor_db higher")
        limits.CHANNEL_ENTRIES.check(entries, "keep fewer subcarriers" if band > 1 else None)
        for index in np.argwhere(keep):
            at = np.add(index, (link, tx, rx)).tolist()
            what = f"the matrix of link {at[0]}" if at[0] else f"the matrix tx {at[1]}, rx {at[2]}"
            matrix = block[tuple(index)] if band > 1 else block[tuple(index)][0]
            found.append((at, checks.channel_matrix(matrix * np.float64(divisor) ** 0.5, what)))
    if not found:
        raise InputError("no link is left: every matrix is zero, or below floor_db")
    return found, {reason: count for reason, count in left_out.items() if count}, faint
