"""A schedule on shared air, cut into the intervals of time in which no slot begins or ends."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from scipy import sparse

from crpa_model.model.air import SharedAir
from crpa_model.model.checks import Floats
from crpa_model.model.conflicts import link_ends
from crpa_model.model.interference import Interference, level_for
from crpa_model.model.network import Network
from crpa_model.model.slot import Slot, powers_of

ROUNDING = 1e-12  # of the time, which adding up shares may lose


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

    def levels(self, interference: Interference) -> Floats:
        """Return each slot's power level: the lowest one that allows the power which it spends."""
        limits = [self._network.nodes[node].power or np.inf for node, _ in self.places]
        spent = [sum(powers_of(each).sum() for each in slot.covariances) for slot in self.slots]
        return level_for(np.divide(spent, limits), interference.levels)

    def sent(self, interference: Interference) -> Floats:
        """Return (intervals, N) the level at which each node is on, or zero."""
        number = {label: index for index, label in enumerate(self._network.nodes)}
        owners = _rows([[number[node]] for node, _ in self.places], len(number))
        return (self.active @ sparse.diags_array(self.levels(interference)) @ owners).toarray()

    def noise(self, interference: Interference | None) -> dict[tuple[Hashable, int], Floats]:
        """Return by a slot's place the highest factor on each of its links' noise, while it lasts.

        The result is empty if there is no summed `interference`.
        """
        if interference is None or not self.slots:
            return {}
        noise, during = interference.noise(self.sent(interference)), self.active.tocsc()
        intervals = np.split(during.indices, during.indptr[1:-1])
        return {
            place: noise[np.ix_(own, np.array(slot.links))].max(axis=0, initial=1.0)
            for place, slot, own in zip(self.places, self.slots, intervals, strict=True)
        }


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
