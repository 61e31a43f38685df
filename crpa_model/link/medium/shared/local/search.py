"""The heuristic for the maximum-weight independent set: several local searches side by side."""

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking
from crpa_model.link.medium.shared.local.walk import (
    BITS,
    COUNTS,
    Graph,
    Lists,
    Modes,
    undominated,
    walk,
)
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.columns import Columns, sum_by

WALKS = 8  # each gives the master a column, and costs the senders one answer
STEPS = 3  # of a walk for each radio. More find better sets, but do not save their time in rounds
FIRST, THOROUGH = 3, 60  # times as many for the first walk: as a rule, and before an exact search
HEAT = 0.005  # the loss that a step may usually make, as a share of the best mode's worth
BLUR = 0.1  # the most by which a walk misjudges each sender's worth, as a share of it


class LocalSearch:
    """Finds good sets of links that can be served at once, from the modes known so far.

    It runs several random walks. Each goes on from where it ended at the last prices, and the
    random numbers are always the same.
    """

    def __init__(self, blocking: Blocking) -> None:
        """Store who blocks whom as bit masks, for local searches that begin with all silent."""
        self._blocking, self._random = blocking, np.random.default_rng(0)
        (count, radio_of), every = (
            (len(blocking.group_of), blocking.radio_of),
            len(blocking.radio_of),
        )
        self._places = (np.arange(every) - blocking.starts[radio_of]) % BITS
        senders, links = (
            np.append(np.arange(count), radio_of),
            np.append([-1] * count, self._places),
        )
        rows, blockers = blocking.matrix.nonzero()
        rows, blockers = (each[radio_of[rows] != senders[blockers]] for each in (rows, blockers))
        keys, pair_of = np.unique(radio_of[rows] * len(senders) + blockers, return_inverse=True)
        radios, blockers = np.divmod(keys, len(senders))
        # Blockers of the same links of a radio have the same sum of these marks, and get one bit.
        marks = sum_by(pair_of, self._random.integers(2**32, size=every)[rows], len(keys))
        kinds, kind_of = np.unique(np.column_stack([radios, marks]), axis=0, return_inverse=True)
        bits = (kind_of.ravel() - np.searchsorted(kinds[:, 0], radios)) % BITS
        self._masks = np.zeros(every, np.int64)
        np.bitwise_or.at(self._masks, rows, 1 << bits[pair_of])
        table = np.column_stack([radios, senders[blockers], bits, links[blockers]])
        mirrored = table[:, [1, 0, 2, 3]]
        parts = table, mirrored[blockers < count], mirrored[blockers >= count]
        self._graph = Graph(*(_lists(part, count) for part in parts))
        self._served: list[Ints] = [np.zeros(0, np.int64)] * WALKS

    def remember(self, served: Ints) -> None:
        """Make the next local search's first walk start from the radio links `served`."""
        self._served[0] = served

    def sets(self, columns: Columns, worth: Floats, thorough: bool) -> list[Ints]:
        """Return distinct sets of radio links that can be served at once, of high total `worth`.

        `columns` are the radios' candidate slots, by radio and by falling `worth`, which is each
        one's positive Σ price·rate − cost·power. A `thorough` search runs longer. The next call
        starts from these sets.
        """
        count, kept = len(self._blocking.group_of), np.zeros(len(worth) + 1, np.int64)
        undominated(self._modes(columns, worth), kept)
        columns, worth = columns.select(kept[1:] > 0), worth[kept[1:] > 0]
        modes = self._modes(columns, worth / worth.max(initial=1e-300))
        for index, served in enumerate(self._served):
            # All but the first see the senders' worth blurred, so that they find different sets.
            blur = np.exp(BLUR * index / WALKS * self._random.standard_normal(count))
            blurred = modes._replace(worth=modes.worth * np.append(0.0, blur[columns.owners]))
            # Each radio begins with its best mode on the links that it could serve last time.
            barred = 1.0 - self._blocking.extended(served, np.zeros(len(self._masks)))
            best, within = np.zeros(count, np.int64), np.flatnonzero(columns.worth(barred) == 0)
            best[columns.owners[within[::-1]]] = within[::-1] + 1
            state = np.zeros((count, COUNTS + BITS), np.int64)
            for radios in self._blocking.groups:
                steps = (
                    STEPS * (1 if index else THOROUGH if thorough else FIRST) * (len(radios) - 1)
                )
                draws = self._random.uniform(1e-16, 1 - 1e-12, (steps + 1, 3))
                walk(self._graph, blurred, radios, best, draws, HEAT, state)
            chosen = np.zeros(len(columns) + 1, bool)
            chosen[best] = True
            self._served[index] = columns.links[chosen[1:].repeat(columns.sizes)]
        return list({served.tobytes(): served for served in self._served}.values())

    def _modes(self, columns: Columns, worth: Floats) -> Modes:
        """Pack the radios' candidate slots and their `worth` into arrays for the compiled search.

        Each radio's first candidate is to stay silent.
        """
        first = 1 + np.searchsorted(columns.owners, np.arange(len(self._blocking.group_of) + 1))
        masks, links = (
            np.append(0, np.bitwise_or.reduceat(bits[columns.links], columns.starts[:-1]))
            for bits in (self._masks, 1 << self._places)
        )
        return Modes(first, masks, links, np.append(0.0, worth))


def _lists(table: Ints, count: int) -> Lists:
    """Group a table's rows by the radio in their first entry, and drop that entry.

    The result has a list for each of `count` radios.
    """
    table = table[np.argsort(table[:, 0], kind="stable")].astype(np.int64)
    return Lists(np.searchsorted(table[:, 0], np.arange(count + 1)), table[:, 1:].copy())
