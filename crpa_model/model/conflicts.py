"""The one rule of shared air: two links that conflict are never served at the same time.

Half duplex, a range of interference, one sender at a time, two-way links and the user's own pairs
all add edges to one conflict graph, whose vertices are the links.
"""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from crpa_model.model.air import NEIGHBOURS, SharedAir
from crpa_model.model.checks import Ints
from crpa_model.model.network import Network


def conflict_graph(air: SharedAir, network: Network) -> sparse.csr_array:
    """Return the symmetric (L, L) boolean matrix of the pairs of links that conflict."""
    (sends, hears), channels = link_ends(network), channel_numbers(air, network)
    senders = sends @ np.arange(len(network.nodes))
    graph = _where(interfering(air, network), channels[senders], np.equal)
    if air.half_duplex or air.two_way:
        graph += hears @ sends.T
    if air.one_sender or air.two_way:
        graph += _where(hears @ hears.T, senders, np.not_equal)
    graph += _matrix(air.conflicts, graph.shape)
    return sparse.csr_array(graph + graph.T)


def interfering(air: SharedAir, network: Network) -> sparse.csr_array:
    """Return the (L, L) matrix that is true at [l, k] if link k disturbs link l on one channel.

    Links of the same sender never disturb each other.
    """
    (sends, hears), disturbs = link_ends(network), disturbing(air, network)
    senders = sends @ np.arange(len(network.nodes))
    if air.two_way:
        sends = hears = sends + hears
    return _where(hears @ disturbs.T @ sends.T, senders, np.not_equal)


def disturbing(air: SharedAir, network: Network) -> sparse.csr_array:
    """Return the (N, N) matrix that is true at [a, b] if node a's sending disturbs another, b."""
    (sends, hears), nodes = link_ends(network), network.nodes
    number, shape = {label: index for index, label in enumerate(nodes)}, (len(nodes),) * 2
    pairs: Iterable[tuple[int, int]] = ()
    if air.interference == NEIGHBOURS:
        linked = sparse.csr_array(sends.T @ hears)
        return linked + linked.T if air.two_way else linked
    if isinstance(air.interference, dict):
        pairs = ((number[a], number[b]) for a, own in air.interference.items() for b in own)
    elif isinstance(air.interference, float) and sends.nnz:
        radios = np.unique((sends + hears).indices)
        places = [[*(node.position or (0, 0)), 0.0][:3] for node in nodes.values()]
        near = KDTree(np.array(places)[radios]).query_pairs(air.interference, output_type="ndarray")
        pairs = radios[np.vstack([near, near[:, ::-1]])].tolist()
    return _matrix([(a, b) for a, b in pairs if a != b], shape)


def link_ends(network: Network) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return two (L, N) boolean matrices, which mark each radio link's sender and its receiver."""
    number: dict[Hashable, int] = {label: index for index, label in enumerate(network.nodes)}
    radio = [(k, link) for k, link in enumerate(network.links) if link.channel is not None]
    shape = len(network.links), len(number)
    return (
        _matrix([(k, number[link.tx]) for k, link in radio], shape),
        _matrix([(k, number[link.rx]) for k, link in radio], shape),
    )


def channel_numbers(air: SharedAir, network: Network) -> Ints:
    """Return (N,) a number for each node, which is the same for senders on the same channel."""
    given = air.channels if isinstance(air.channels, dict) else {}
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(given.get(n), len(numbers)) for n in network.nodes])


def _matrix(pairs: Iterable[tuple[int, int]], shape: tuple[int, ...]) -> sparse.csr_array:
    """Return the boolean matrix that is true at these pairs of a row and a column."""
    rows, columns = np.array(list(pairs), np.int32).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)


def _where(matrix: sparse.csr_array, labels: Ints, test: np.ufunc) -> sparse.csr_array:
    """Return the entries of a square matrix whose row's and column's `labels` pass the `test`."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data &= test(labels.repeat(np.diff(matrix.indptr)), labels[matrix.indices])
    matrix.eliminate_zeros()
    return matrix
