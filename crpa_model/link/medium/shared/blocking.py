"""Which radios block which links on shared air, with both numbered as the medium has them."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crpa_model.model.air import SharedAir, blockers
from crpa_model.model.network import Network
from crpa_model.model.slot import Radio

Mask: TypeAlias = NDArray[np.bool_]


class Blocking:
    """The blockers of each row, where rows are the radios' links, radio by radio.

    Attributes:
        by_row: Each row's blockers.
        matrix: (rows, radios) the same.
        starts, radio_of: Each radio's first row; each row's radio.
        group_of: Each radio's group. Those of different groups cannot block each other.
        groups: Each group's radios.
    """

    def __init__(
        self, air: SharedAir, network: Network, radios: Sequence[tuple[Radio, list[int]]]
    ) -> None:
        """Find the radios that block each link on this `air`, and group those that interfere."""
        number: dict[Hashable, int] = {radio.node: index for index, (radio, _) in enumerate(radios)}
        by_link, degrees = blockers(air, network), [len(own) for _, own in radios]
        self.by_row = [
            sorted(map(number.__getitem__, by_link[k])) for _, own in radios for k in own
        ]
        self.starts, self.radio_of = (
            np.cumsum([0, *degrees]),
            np.arange(len(radios)).repeat(degrees),
        )
        rows = np.arange(len(self.by_row), dtype=np.int32).repeat(list(map(len, self.by_row)))
        columns, ones = (
            np.array([j for own in self.by_row for j in own], np.int32),
            np.ones(len(rows)),
        )
        self.matrix = sparse.csr_array((ones, (rows, columns)), (len(self.by_row), len(radios)))
        pairs = self.radio_of[rows].astype(np.int32), columns
        count, labels = connected_components(
            sparse.csr_array((ones, pairs), (len(radios),) * 2), False
        )
        self.group_of = labels.astype(np.int64)
        self.groups = [np.flatnonzero(labels == group) for group in range(count)]

    def clear(self, sending: Mask) -> Mask:
        """Return for each radio link whether it can be served while these radios are `sending`.

        That takes its own radio to be among them, and none of its blockers.
        """
        return sending[self.radio_of] & (self.matrix @ sending == 0)
