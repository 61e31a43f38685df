"""What a power vector means for each radio: the noise on its links, and which are blocked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.model.air import SharedAir
from crpa_model.model.checks import Floats, Ints
from crpa_model.model.interference import Interference, interference_of
from crpa_model.model.network import Network
from crpa_model.model.slot import Radio
from crpa_model.numerics import clock

AT_ONCE = 1024  # cases of one radio; the clock is read between such batches


class Cases(NamedTuple):
    """One `radio` under Q power vectors, which have the indices `among` in a longer list.

    Attributes:
        rows: The radio's K links.
        levels: (Q,) its own power level.
        noise: (Q, K) the factors on its links' noise.
        clear: (Q, K) whether it may serve the link.
    """

    radio: int
    rows: slice
    among: Ints
    levels: Floats
    noise: Floats
    clear: Mask


class Coupling(NamedTuple):
    """The conflicts and the summed interference among the radios and their links."""

    blocking: Blocking
    interference: Interference

    @property
    def choices(self) -> Floats:
        """What a radio's entry in a power vector can be: zero, and then the levels."""
        return np.append(0.0, self.interference.levels)

    def cases(self, vectors: Floats, allowed: Mask, only: int | None = None) -> Iterator[Cases]:
        """Yield what the (B, radios) power `vectors` mean for each radio that can send in them.

        `allowed` is a mask over the links, for all vectors or for each. `only` picks one radio.
        """
        starts = self.blocking.starts
        clear = allowed & self.blocking.unblocked(vectors > 0)
        for radio in np.flatnonzero(vectors.any(axis=0)).tolist() if only is None else [only]:
            rows = slice(starts[radio], starts[radio + 1])
            heard, able = self.interference.among(slice(None), rows), clear[:, rows].any(axis=1)
            sending = np.flatnonzero(able)
            for at in range(0, len(sending), AT_ONCE):
                clock.check()
                among = sending[at : at + AT_ONCE]
                noise = heard.noise(vectors[among])
                yield Cases(radio, rows, among, vectors[among, radio], noise, clear[among, rows])

    def clashes(self, served: Mask) -> Mask:
        """Return which of the (B, rows) links `served` conflict with another in the same row."""
        return served & (self.blocking.by_links @ served.T).T


def coupling_of(
    air: SharedAir | None, network: Network, radios: Sequence[tuple[Radio, list[int]]]
) -> Coupling | Blocking | None:
    """Return how the `radios`, which each come with their links' indices, disturb each other.

    That is a `Coupling` under summed interference, a `Blocking` if they only have conflicts, and
    None if they have neither.
    """
    if air is None or not radios:
        return None
    blocking = Blocking(air, network, radios)
    if (interference := interference_of(air, network)) is None:
        return blocking if blocking.matrix.nnz else None
    number = {label: index for index, label in enumerate(network.nodes)}
    senders = np.array([number[radio.node] for radio, _ in radios])
    links = np.array([link for _, own in radios for link in own])
    return Coupling(blocking, interference.among(senders, links))
