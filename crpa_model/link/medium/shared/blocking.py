"""The conflict graph of shared air, in the compact form that the searches use."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crpa_model.model.air import SharedAir
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.conflicts import conflict_graph
from crpa_model.model.network import Network
from crpa_model.model.slot import Radio

Mask: TypeAlias = NDArray[np.bool_]


class Blocking:
    """The blockers of each radio link: a link cannot be served while one of them is on the air.

    The radio links are numbered radio by radio, as rows. Most conflicts are between a link and all
    the links of some radio, and that radio is then one blocker. Any other conflict makes each of
    its two links a blocker of the other. With R radios, radio i is blocker i, and row k is R + k.

    Attributes:
        graph: (rows, rows) the conflict graph.
        by_radios: (rows, radios) whether the radio is a blocker of the link.
        by_links: (rows, rows) whether one link is a blocker of the other.
        matrix: (rows, radios + rows) both side by side.
        within: (rows, rows) the conflicts between links of one radio.
        starts, radio_of: Each radio's first row; each row's radio.
        group_of: Each radio's group. Those of different groups have no conflict.
        groups: Each group's radios.
    """

    def __init__(
        self, air: SharedAir, network: Network, radios: Sequence[tuple[Radio, list[int]]]
    ) -> None:
        """Find the blockers on this `air`, for `radios` that come with their links' indices."""
        links, degrees = [k for _, own in radios for k in own], [len(own) for _, own in radios]
        self.starts = np.cumsum([0, *degrees])
        self.radio_of = np.arange(len(radios)).repeat(degrees)
        self.graph = conflict_graph(air, network)[links][:, links]
        sent_by = sparse.eye_array(len(radios), dtype=np.int32, format="csr")[self.radio_of]
        counts = sparse.csr_array(self.graph @ sent_by)
        count, labels = connected_components(sent_by.T @ counts, False)
        counts.data *= counts.data == np.diff(self.starts)[counts.indices]
        self.by_radios = counts > 0
        covered = (self.by_radios @ sent_by.T) > 0
        self.by_links = sparse.csr_array(self.graph > covered + covered.T)
        self.within = sparse.csr_array(self.by_links * (sent_by @ sent_by.T))
        self.matrix = sparse.hstack([self.by_radios, self.by_links], format="csr")
        self.group_of = labels.astype(np.int64)
        self.groups = [np.flatnonzero(labels == group) for group in range(count)]

    def unblocked(self, sending: Mask) -> Mask:
        """Return a mask of the links that can be used while just the radios `sending` are on.

        Such a link's own radio is on, and no radio that is on conflicts with it. `sending` is a
        mask over the radios, or a stack of them. Two of the links may still conflict with each
        other.
        """
        return sending[..., self.radio_of] & ~(self.by_radios @ sending.T).T

    def extended(self, served: Ints, priorities: Floats) -> Mask:
        """Return a mask of the links `served`, and of their radios' others that bring no conflict.

        Of the further links, those of higher `priorities` are taken first.
        """
        sending = np.zeros(len(self.group_of), bool)
        sending[self.radio_of[served]] = True
        clear, (starts, rivals) = (
            self.unblocked(sending),
            (self.by_links.indptr, self.by_links.indices),
        )
        disputed = np.flatnonzero(clear & (self.by_links @ clear))
        first = np.zeros(len(clear), bool)
        first[served] = True
        for row in disputed[np.lexsort((-priorities[disputed], ~first[disputed]))].tolist():
            if clear[row]:
                clear[rivals[starts[row] : starts[row + 1]]] = False
        return clear
