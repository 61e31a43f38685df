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


class Coupling:
    """The conflicts and the summed interference among the radios and their links.

    Attributes:
        choices: What a radio's entry in a power vector can be: zero, and then the levels.
        blocks: (radios, links) 1 where the radio blocks the link while it is on, and else 0.
    """

    def __init__(self, blocking: Blocking, interference: Interference) -> None:
        self.blocking, self.interference = blocking, interference
        self.choices = np.append(0.0, interference.levels)
        self.blocks = 1.0 * blocking.by_radios.T.toarray()

    def cases(self, radio: int, vectors: Floats, allowed: Mask) -> Iterator[Cases]:
        """Yield what one radio faces under each of several choices of all radios' power levels.

        `vectors` has a row for each choice, with each radio's share of its power. The batches give
        this radio's own share, the factor by which the others' interference raises each of its
        links' noise, and the links that it may serve: those in the mask `allowed` that conflict
        with no radio that is on. `allowed` is for all choices, or has a row for each. Choices in
        which the radio is off, or may serve no link, are left out.
        """
        rows, on = slice(*self.blocking.starts[radio : radio + 2]), vectors[:, radio].nonzero()[0]
        clear = vectors[on] @ self.blocks[:, rows] == 0
        clear &= allowed[rows] if allowed.ndim == 1 else allowed[on, rows]
        heard, able = self.interference.among(slice(None), rows), clear.any(axis=1).nonzero()[0]
        for at in range(0, len(able), AT_ONCE):
            clock.check()
            own = vectors[among := on[part := able[at : at + AT_ONCE]]]
            yield Cases(radio, rows, among, own[:, radio], heard.noise(own), clear[part])

    def all_cases(self, vectors: Floats, allowed: Mask) -> Iterator[Cases]:
        """Yield `cases` for each radio in turn: its power, interference and usable links.

        `vectors` has a row of all radios' power levels for each case, and `allowed` masks the
        links.
        """
        for radio in np.flatnonzero(vectors.any(axis=0)).tolist():
            yield from self.cases(radio, vectors, allowed)

    def clashes(self, served: Mask) -> Mask:
        """Return a mask of the links that conflict with another link of the same set.

        `served` has a row for each set of links, which masks its members.
        """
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
