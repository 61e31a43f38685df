"""The heuristic for the maximum-weight independent set: several local searches side by side."""

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.local.walk import BITS, COUNTS, Modes, Pairs, undominated, walk
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.columns import Columns

WALKS = 8  # each gives the master a column, and costs the senders one answer
STEPS = 3  # of a walk for each radio. More find better sets, but do not save their time in rounds
FIRST, THOROUGH = 3, 60  # times as many for the first walk: as a rule, and before an exact search
HEAT = 0.005  # the loss that a step may usually make, as a share of the best mode's worth
BLUR = 0.1  # the most by which a walk misjudges each sender's worth, as a share of it


class LocalSearch:
    """Finds good sets of senders that can send at once, from the modes known so far.

    It runs several random walks. Each goes on from where it ended at the last prices, and the
    random numbers are always the same.
    """

    def __init__(self, blocking: Blocking) -> None:
        """Store who blocks whom as bit masks, for local searches that begin with all silent."""
        self._groups, self._random = blocking.groups, np.random.default_rng(0)
        count, (rows, culprits) = len(blocking.group_of), blocking.matrix.nonzero()
        keys, pair_of = np.unique(blocking.radio_of[rows] * count + culprits, return_inverse=True)
        radios, others = np.divmod(keys, count)
        places = (np.arange(len(keys)) - np.searchsorted(radios, radios)) % BITS
        self._pairs = _pairs(radios, others, places, count), _pairs(others, radios, places, count)
        self._masks = np.zeros(len(blocking.radio_of), np.int64)
        np.bitwise_or.at(self._masks, rows, 1 << places[pair_of])
        self._best = np.zeros((WALKS, count), np.int64)

    def remember(self, sending: Mask) -> None:
        """Make the next local search's first run start from the radios in the mask `sending`."""
        self._best[0] = sending

    def sets(self, columns: Columns, worth: Floats, thorough: bool) -> list[Mask]:
        """Return masks of distinct good sets of radios that send at once, found by local search.

        `columns` are the radios' candidate slots, by radio and by falling `worth`, which is what
        each earns at the prices. A `thorough` search runs longer. The next call starts from these
        sets.
        """
        count, kept = self._best.shape[1], np.zeros(len(worth), np.int64)
        masks = np.bitwise_or.reduceat(self._masks[columns.links], columns.starts[:-1])
        undominated(
            Modes(np.searchsorted(columns.owners, np.arange(count + 1)), masks, worth), kept
        )
        owners, masks, worth = columns.owners[kept > 0], masks[kept > 0], worth[kept > 0]
        first = np.searchsorted(owners, np.arange(count + 1))
        # A mode may not pay for its power. Silence is then as good, and a walk counts on that.
        worth = worth.clip(0) / worth.max(initial=1e-300)
        for index, best in enumerate(self._best):
            # All but the first see the senders' worth blurred, so that they find different sets.
            blur = np.exp(BLUR * index / WALKS * self._random.standard_normal(count))
            modes = Modes(first, masks, worth * blur[owners])
            state = np.zeros((count, COUNTS + BITS), np.int64), np.zeros(count)
            for radios in self._groups:
                steps = (
                    int(
                        STEPS
                        * (1 if index else THOROUGH if thorough else FIRST)
                        * (len(radios) - 1)
                    )
                    + 1
                )
                draws = self._random.uniform(1e-16, 1 - 1e-12, (steps, 3))
                walk(*self._pairs, modes, radios, best, draws, HEAT, *state)
        return list({best.tobytes(): best > 0 for best in self._best}.values())


def _pairs(radios: Ints, others: Ints, places: Ints, count: int) -> Pairs:
    """Return adjacency lists of who blocks whom: for each of `count` radios, (other, bit) pairs.

    `radios`, `others` and `places` list the triples; a place is the blocker's bit in a bit mask.
    """
    order = np.argsort(radios, kind="stable")
    starts = np.searchsorted(radios[order], np.arange(count + 1))
    return Pairs(starts, np.column_stack([others, places])[order].astype(np.int64))
