"""A schedule on shared air, cut into the intervals of time in which no slot begins or ends."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crpa_model.model.air import SharedAir
from crpa_model.model.checks import Floats
from crpa_model.model.conflicts import link_ends
from crpa_model.model.interference import Interference, level_for
from crpa_model.model.network import Network
from crpa_model.model.slot import Slot, mean_power

ROUNDING = 1e-12  # of the time, which adding up shares may lose


class Conditions(NamedTuple):
    """What summed interference means for one slot of K links.

    Attributes:
        level: The slot's own power level.
        noise: (K,) the highest factor on each link's noise, while the slot lasts.
        causes: (N, K) the share of that noise which each node causes, averaged over that time.
    """

    level: float
    noise: Floats
    causes: Floats


class Timetable:
    """What is on the air in each interval. Slots with no start, length or link are left out.

    Attributes:
        places: Each slot's node, and its index among that node's slots.
        slots: Those slots.
        lengths: Each interval's share of the time.
        active: (intervals, slots) whether the slot lasts through the interval.
        links: (slots, L) whether the slot serves the link.
    """

    def __init__(self, network: Network, schedule: Mapping[Hashable, Sequence[Slot]]) -> None:
        self._network, count = network, len(network.links)
        timed = {
            (node, index): slot
            for node, slots in schedule.items()
            for index, slot in enumerate(slots if node in network else ())
            if slot.start is not None and np.isfinite(slot.start + slot.share) and slot.share > 0
            if slot.links and 0 <= min(slot.links) <= max(slot.links) < count
        }
        self.places, self.slots = list(timed), list(timed.values())
        spans = np.array([(slot.start, slot.share) for slot in self.slots]).reshape(-1, 2).cumsum(1)
        cuts = np.unique(spans)
        long = np.flatnonzero(np.diff(cuts) > ROUNDING)
        self.lengths = np.diff(cuts)[long]
        ranges = [np.arange(*ends) for ends in np.searchsorted(cuts[long], spans)]
        self.active = sparse.csr_array(_rows(ranges, len(long)).T)
        self.links = _rows([slot.links for slot in self.slots], count)

    def conditions(self, interference: Interference) -> dict[tuple[Hashable, int], Conditions]:
        """Return each slot's conditions under summed interference, by the slot's place.

        A slot's power level is the lowest one that allows the power which it spends.
        """
        nodes, during, found = self._network.nodes, self.active.tocsc(), {}
        spent = [mean_power([slot]) / slot.share for slot in self.slots]
        limits = [nodes[node].power or np.inf for node, _ in self.places]
        levels = level_for(np.divide(spent, limits), interference.levels)
        number = {label: index for index, label in enumerate(nodes)}
        owners = _rows([[number[node]] for node, _ in self.places], len(number))
        sent = (self.active * levels @ owners).toarray()  # (intervals, N) each node's level
        for at, (place, slot) in enumerate(zip(self.places, self.slots, strict=True)):
            intervals = during.indices[during.indptr[at] : during.indptr[at + 1]]
            heard = interference.among(slice(None), np.array(slot.links))
            noise, weights = (
                heard.noise(sent[intervals]),
                self.lengths[intervals, None] / slot.share,
            )
            causes = heard.ratios * (sent[intervals].T @ (weights * (noise > 1) / noise))
            found[place] = Conditions(
                levels[at], noise.max(axis=0, initial=1.0), causes / heard.margins
            )
        return found

    def noise(self, interference: Interference) -> dict[tuple[Hashable, int], Floats]:
        """Return the highest factor on the noise of each slot's links, by the slot's place."""
        return {place: each.noise for place, each in self.conditions(interference).items()}


def crowding_note(
    air: SharedAir | None, network: Network, schedule: Mapping[Hashable, Sequence[Slot]]
) -> list[str]:
    """Return a note that names the nodes which hear several senders at once, if there are any."""
    if air is None or air.one_sender or air.two_way:
        return []
    table = Timetable(network, schedule)
    heard = sparse.coo_array(table.active.astype(int) @ (table.links @ link_ends(network)[1]))
    labels = list(network.nodes)
    if not (names := [repr(labels[n]) for n in np.unique(heard.col[heard.data > 1])]):
        return []
    who = f"node {names[0]} hears" if len(names) == 1 else f"nodes {', '.join(names[:5])}"
    if len(names) > 1:
        who += f" and {len(names) - 5} more" * (len(names) > 5) + " hear"
    return [
        f"{who} several senders at once, which an ordinary radio cannot; one_sender forbids that"
    ]


def _rows(entries: Sequence[Sequence[int] | np.ndarray], width: int) -> sparse.csr_array:
    """Return the boolean matrix that has a row for each list of column indices."""
    indices = np.concatenate([np.zeros(0, np.int64), *entries])
    starts = np.cumsum([0, *map(len, entries)])
    return sparse.csr_array((np.ones(len(indices), bool), indices, starts), (len(entries), width))
