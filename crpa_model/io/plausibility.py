"""One check of whether a network looks like a real one, whichever file it was read from.

A wrong unit, a misplaced site or a tunnel taken for radio all show in the lengths, the SNRs or the
shape of the mesh. The check changes nothing. A remark that begins with "warning: " points to a
likely mistake; the others are facts that an import lists.
"""

import math
import warnings
from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Protocol

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, KDTree

from crpa_model.model.network import Link, Network

NEAREST_M, LONGEST_M = 1.0, 100e3  # of radio links; the path loss model holds from the first
FAINT_DB, LOUD_DB = -20.0, 80.0  # no receiver works at an SNR outside these
CLIFF_M = 100.0  # few masts are higher
APART_M, APART_SPACINGS = 2000.0, 20  # a site lies apart if it is beyond both from the main group
MISMATCH = 1.5  # the usual ratio of distance to stated length that is taken for another unit


class Remark(Protocol):
    """Takes a remark, with the nodes or links that it concerns."""

    def __call__(self, remark: str, *items: str) -> None: ...


def warn(remark: str, *items: str) -> None:
    """The `Remark` that issues warnings as Python's, with a few of their items."""
    if remark.startswith("warning: "):
        listed = f" ({len(items)}): {', '.join(items[:4])}{', …' * (len(items) > 4)}"
        warnings.warn(remark.removeprefix("warning: ") + listed * bool(items), stacklevel=3)


def check_plausibility(network: Network, remark: Remark = warn, from_array: bool = False) -> None:
    """Remark on all that is odd. With `from_array`, the channels are those of a file."""
    radio = [link for link in network.links if link.channel is not None]
    _check_snrs(network, radio, remark, from_array)
    if not from_array:
        _check_lengths(network, radio, remark)
        _check_positions(network, radio, remark)
    _check_parts(network, remark)


def lying_apart(points: ArrayLike) -> list[int]:
    """The rows of (x, y) that are far from the main group, in which most of the sites lie.

    The group's spacing is the least range that connects more than half of the sites. The group is
    all that a range of `APART_SPACINGS` times as much, and at least `APART_M`, connects to those.
    """
    sites, site_of = np.unique(np.reshape(points, (-1, 2)), axis=0, return_inverse=True)
    if len(sites) < 3:
        return []
    triangles, least = [[0, 1, 2]], LONGEST_M  # one pair says little about a mesh's spacing
    if len(sites) > 3:
        # The triangulation holds the minimum spanning tree. Joggling lets sites lie on one line.
        triangles = Delaunay(sites - sites.mean(axis=0), qhull_options="QJ").simplices.tolist()
        least = APART_M
    pairs = {pair for corners in triangles for pair in combinations(sorted(corners), 2)}
    groups, reach, member = nx.utils.UnionFind(), math.inf, 0
    for length, first, second in sorted((math.dist(sites[a], sites[b]), a, b) for a, b in pairs):
        if length > reach:
            break
        groups.union(first, second)
        if reach == math.inf and groups.weights[groups[first]] > len(sites) / 2:
            reach, member = max(least, APART_SPACINGS * length), first
    return [row for row, at in enumerate(site_of.ravel().tolist()) if groups[at] != groups[member]]


def has_cliff(points: Sequence[Sequence[float]]) -> bool:
    """Whether any of the points (x, y, z) is too steeply above one of its nearest neighbours."""
    if len(points) < 2:
        return False
    flat = [point[:2] for point in points]
    nearest = KDTree(flat).query(flat, k=min(len(points), 4))[1].tolist()
    return any(_is_cliff(points[at], points[k]) for at, own in enumerate(nearest) for k in own)


def _is_cliff(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether one position (x, y, z) is too steeply above another for heights on one scale."""
    rise = abs(first[2] - second[2]) if len(first) == len(second) == 3 else 0.0
    return rise > max(CLIFF_M, math.dist(first[:2], second[:2]))


def _by_pair(links: Sequence[Link], figures: Sequence[str]) -> list[str]:
    """Each pair of nodes once, with the figure of its first link."""
    named: dict[frozenset[Hashable], str] = {}
    for link, figure in zip(links, figures, strict=True):
        named.setdefault(frozenset((link.tx, link.rx)), f"{link.tx} – {link.rx}{figure}")
    return list(named.values())


def _check_snrs(network: Network, radio: list[Link], remark: Remark, from_array: bool) -> None:
    snrs = {link: snr for link in radio if math.isfinite(snr := network._snr_db(link))}
    if not snrs:
        return
    middle = sorted(snrs, key=snrs.__getitem__)[len(snrs) // 2]
    if from_array and (snrs[middle] > LOUD_DB or max(snrs.values()) < FAINT_DB):
        noise_db = 10 * math.log10(middle.noise / network.nodes[middle.tx].power)
        radio_of = network.nodes[middle.tx].radio
        gain = snrs[middle] + noise_db - (radio_of.gap_db if radio_of else 0.0)
        cause = (
            'looks normalised, or is in dB; if entries are √SNR, set unit = "snr" (in Python, a '
            'power and a noise of 1), and if they are in dB, scale = "db" or "loss-db"'
            if snrs[middle] > LOUD_DB
            else "is too weak for any radio; check the power, the noise and the unit, set scale = "
            '"power" if entries are squared already, or leave out weak pairs with floor_db'
        )
        remark(
            f"warning: the middle link's mean gain of {round(gain)} dB "
            f"(SNR {snrs[middle]:.0f} dB) {cause}"
        )
    elif not from_array:
        for links, words in (
            (
                [link for link, snr in snrs.items() if snr < FAINT_DB],
                f"below {FAINT_DB:g} dB; are they tunnels or wires, is a node misplaced, or do "
                "they have directional antennas (antenna_gain_dbi)?",
            ),
            (
                [link for link, snr in snrs.items() if snr > LOUD_DB],
                f"above {LOUD_DB:g} dB; check the units of power, gain and length",
            ),
        ):
            if links:
                figures = [f" ({snrs[link]:.0f} dB)" for link in links]
                remark(f"warning: radio links with an SNR {words}", *_by_pair(links, figures))


def _check_lengths(network: Network, radio: list[Link], remark: Remark) -> None:
    modelled = (link for link in radio if (link.tx, link.rx) not in network._provenance.measured)
    lengths = {link: size for link in modelled if (size := network._length(link)) is not None}
    if long := [link for link, length in lengths.items() if length > LONGEST_M]:
        remark(
            f"warning: radio links of over {LONGEST_M / 1e3:g} km; is a node misplaced, or are "
            "they fibre?",
            *_by_pair(long, [f" ({lengths[link] / 1e3:,.0f} km)" for link in long]),
        )
    if short := [link for link, length in lengths.items() if length < NEAREST_M]:
        words = f"assumed {NEAREST_M:g} m for links of zero length or nearly so"
        if sum(lengths[link] > 0 for link in short) > len(lengths) / 2:
            words = f"warning: {words}; are positions in degrees or km, or a drawing's layout?"
        remark(words, *_by_pair(short, [""] * len(short)))


def _check_positions(network: Network, radio: list[Link], remark: Remark) -> None:
    at = {label: node.position for label, node in network.nodes.items() if node.position}
    placed = [link for link in radio if link.tx in at and link.rx in at]
    ratios = [
        math.dist(at[tx][:2], at[rx][:2]) / length
        for (tx, rx), length in network._provenance.lengths.items()
        if length and tx in at and rx in at
    ]
    if ratios and not 1 / MISMATCH < (ratio := float(np.median(ratios))) < MISMATCH:
        remark(
            f"warning: nodes lie {ratio:.3g} times as far apart as their links' lengths say; are "
            "the positions in another unit, or a drawing's layout?"
        )
    if steep := [link for link in placed if _is_cliff(at[link.tx], at[link.rx])]:
        remark(
            f"warning: radio links that rise by over {CLIFF_M:g} m, and by more than they run; are "
            "some heights above the sea and others above the ground?",
            *_by_pair(steep, [""] * len(steep)),
        )
    linked = {end for link in radio for end in (link.tx, link.rx)}  # the others may be anywhere
    labels = list(at)
    apart = [labels[row] for row in lying_apart([place[:2] for place in at.values()])]
    if names := [str(label) for label in apart if label in linked]:
        remark("warning: nodes lie far from most others; are they misplaced?", *names)


def _check_parts(network: Network, remark: Remark) -> None:
    graph = nx.DiGraph((link.tx, link.rx) for link in network.links)
    graph.add_nodes_from(network.nodes)
    parts = sorted(nx.strongly_connected_components(graph), key=len)
    if len(parts) > 1:
        remark(
            f"kept all {len(parts)} components (--largest-component); the largest has "
            f"{len(parts[-1])} nodes, and these are cut off from it",
            *sorted(str(label) for part in parts[:-1] for label in part),
        )
    if len(parts) > nx.number_weakly_connected_components(graph):
        remark(
            "kept one-way links that no path leads back along; --two-way makes them run both ways"
        )
