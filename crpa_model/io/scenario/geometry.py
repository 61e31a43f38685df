"""Positions in metres: from latitude and longitude, and to pairs within range."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from crpa_model.io import limits
from crpa_model.model.checks import Floats, Ints

EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


def east_north(degrees: Floats) -> Floats:
    """Rows of (latitude, longitude) as metres east and north of their middle.

    Lengths within 100 km of the middle are right to 0.01 %, also at a pole or the date line.
    """
    latitude, longitude = np.radians(degrees).T
    up = np.column_stack(
        [
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        ]
    )
    radius = EQUATOR_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * up[:, 2] ** 2)
    points = radius[:, None] * up * [1, 1, 1 - ECCENTRICITY_SQUARED]
    # The node nearest the median, so that a few misplaced ones cannot drag the middle away.
    middle = np.argmax(up @ np.median(up, axis=0))
    east = np.array([-np.sin(longitude[middle]), np.cos(longitude[middle]), 0])
    flat = (points - points[middle]) @ np.column_stack([east, np.cross(up[middle], east)])
    # Unroll the globe, or its far side would land on top of the near one.
    angle = np.arccos(np.clip(up @ up[middle], -1, 1))
    return flat / np.maximum(np.sinc(angle / np.pi), 0.05)[:, None]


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
