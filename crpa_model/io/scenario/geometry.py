"""Positions in metres: the pairs within range, and the range that connects them."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from crpa_model.io import limits
from crpa_model.model.checks import Floats, Ints


def pairs_within(points: Floats, range_m: float) -> Ints:
    """The pairs of rows (i < j) at most `range_m` apart, sorted. They are counted first."""
    tree = KDTree(points)
    count = tree.count_neighbors(tree, range_m) - len(points)
    limits.LINKS.check(count, f"a range of {range_m:g} m makes {count:,} links")
    return np.unique(tree.query_pairs(range_m, output_type="ndarray"), axis=0)


def connecting_range(points: Floats) -> float:
    """The shortest range that connects all points, rounded up to two digits."""
    points = np.unique(points, axis=0)
    if len(points) < 2:
        return 1.0
    reach = max(KDTree(points).query(points, k=2)[0][:, 1].max(), 1.0)
    while True:
        first, second = pairs_within(points, reach).T.astype(np.int32)  # as SciPy < 1.17.1 needs
        lengths = np.maximum(np.linalg.norm(points[first] - points[second], axis=1), 1.0)
        graph = sparse.coo_array((lengths, (first, second)), shape=(len(points),) * 2)
        tree = minimum_spanning_tree(graph)
        if tree.nnz == len(points) - 1:
            step = 10.0 ** (math.floor(math.log10(tree.max())) - 1)
            return round((tree.max() * (1 + 1e-9) // step + 1) * step, 1)
        reach *= 1.5


def in_space(position: list[float]) -> list[float]:
    """A position with its height, which is 0 if not given."""
    return [*position, 0.0][:3]
