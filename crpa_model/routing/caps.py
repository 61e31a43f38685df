"""The user's caps: upper limits on sums of loads and powers, with no negative coefficient.

A cap is a resource that paths and slots use up, as paths use up a link. So it can have a dual price
like a link's, and a plan that exceeds it is mended by slowing down.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crpa_model.model.checks import Floats, Ints


@dataclass(frozen=True)
class Caps:
    """The constraints `matrix` @ q ≤ 1, where q is the vector of `Quantities`.

    Attributes:
        rows: Each cap's place among the user's linear constraints.
        limits: Each cap's limit, by which its row of `matrix` has been divided.
    """

    rows: Ints
    matrix: sparse.csc_array
    limits: Floats

    @classmethod
    def among(cls, matrix: sparse.csr_array, limits: Floats, capped: NDArray[np.bool_]) -> Caps:
        """Pick out the upper limits on sums of loads and powers, from `matrix` @ x ≤ `limits`.

        Such a row has a positive limit and no negative coefficient, and uses only those entries of
        x that the mask `capped` marks as loads or powers.
        """
        entries = matrix.tocoo()
        known = np.append(capped, np.zeros(matrix.shape[1] - len(capped), bool))
        chosen = (limits > 0) & (limits < np.inf)
        chosen[entries.row[~known[entries.col] | (entries.data < 0)]] = False
        rows = np.flatnonzero(chosen)
        scaled = matrix[rows][:, : len(capped)].multiply(1 / limits[rows, None])
        return cls(rows, sparse.csc_array(scaled), limits[rows])

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, included: NDArray[np.bool_]) -> Caps:
        """Return a subset of these upper limits on loads and powers.

        `included` has a flag for each of the problem's side constraints, of which these limits are
        some. A limit is kept if its flag is set.
        """
        kept = np.flatnonzero(included[self.rows])
        return Caps(self.rows[kept], self.matrix[kept], self.limits[kept])

    def speeds(self, quantities: Floats) -> Floats:
        """Return the factors, at most 1, by which loads and powers must shrink to meet the limits.

        There is one for each of the `quantities`: 1 over the worst overuse of any limit that it is
        in.
        """
        overuse = np.ones(len(quantities))
        columns = np.arange(len(quantities)).repeat(np.diff(self.matrix.indptr))
        np.maximum.at(overuse, columns, (self.matrix @ quantities)[self.matrix.indices])
        return 1 / overuse


NO_CAPS = Caps(np.zeros(0, np.int64), sparse.csc_array((0, 0)), np.zeros(0))
