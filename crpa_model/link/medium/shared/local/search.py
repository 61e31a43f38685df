"""The heuristic for the maximum-weight independent set: several local searches side by side."""

import numpy as np
from scipy import sparse

from crpa_model.link.medium.shared.blocking import Blocking
from crpa_model.link.medium.shared.local.walk import Lists, Modes, State, walk
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics.columns import Columns

WALKS = 8  # each gives the master a column, and costs the senders one answer
STEPS = 6  # of a walk for each radio. More find better sets, but do not save their time in rounds
FIRST, THOROUGH = 3, 60  # times as many for the first walk: as a rule, and before an exact search
HEAT = 0.005  # the loss that a step may usually make, as a share of the best mode's worth
BLUR = 0.1  # the most by which a walk misjudges each sender's worth, as a share of it


class LocalSearch:
    """Finds good sets of links that can be served at once, from the modes known so far.

    It runs several random walks. Each goes on from where it ended at the last prices, and the
    random numbers are always the same.
    """

    def __init__(self, blocking: Blocking) -> None:
        """Prepare local searches on the conflicts in `blocking`, which begin with all silent."""
        self._blocking, self._random = blocking, np.random.default_rng(0)
        self._neighbours = _lists(blocking.neighbours)
        radios = sparse.eye_array(len(blocking.group_of), format="csr")[blocking.radio_of]
        blocks = sparse.diags_array(blocking.by_links.sum(axis=1), dtype=float)
        self._signals = sparse.hstack([radios, blocks], format="csr") > 0
        self._served: list[Ints] = [np.zeros(0, np.int64)] * WALKS

    def remember(self, served: Ints) -> None:
        """Make the next local search's first walk start from the radio links `served`."""
        self._served[0] = served

    def sets(self, columns: Columns, worth: Floats, thorough: bool) -> list[Ints]:
        """Return distinct good sets of radio links that can be served at once.

        `columns` are the radios' candidate slots, by radio and by falling `worth`, which is
        positive and is what each earns at the prices. A `thorough` search runs longer. The next
        call starts from these sets.
        """
        (rows, blockers), count = self._signals.shape, len(self._blocking.group_of)
        entries = np.ones(len(columns.links), bool), columns.links, columns.starts
        serves = sparse.csr_array(entries, (len(columns), rows))
        lists = _lists(serves @ self._blocking.matrix), _lists(serves @ self._signals)
        first = np.searchsorted(columns.owners, np.arange(count + 1))
        for index, served in enumerate(self._served):
            # All but the first see the senders' worth blurred, so that they find different sets.
            blur = np.exp(BLUR * index / WALKS * self._random.standard_normal(count))
            modes = Modes(first, worth * blur[columns.owners] / worth.max(initial=1e-300), *lists)
            # Each radio begins with its best mode on the links that it served last time.
            others = np.ones(rows, bool)
            others[served] = False
            best, within = np.zeros(count, np.int64), np.flatnonzero(~(serves @ others))[::-1]
            best[columns.owners[within]] = within + 1
            state = State(*np.zeros((len(State._fields), blockers), np.int64))
            for radios in self._blocking.groups:
                steps = STEPS * (1 if index else THOROUGH if thorough else FIRST) * len(radios)
                draws = self._random.uniform(1e-16, 1 - 1e-12, (steps, 3))
                walk(modes, self._neighbours, radios, best, draws, HEAT, state)
            chosen = np.zeros(len(columns), bool)
            chosen[best[best > 0] - 1] = True
            self._served[index] = columns.links[chosen.repeat(columns.sizes)]
        return list({served.tobytes(): served for served in self._served}.values())


def _lists(matrix: sparse.csr_array) -> Lists:
    """Return the column indices of each row of a sparse matrix."""
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
