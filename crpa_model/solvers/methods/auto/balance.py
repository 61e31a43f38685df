"""Scaling the penalties so that flows and prices move at like speeds.

Under an objective with corners, one of the two often settles while the other creeps on; without
this rule, the worst load takes four times as long to minimise. Higher penalties speed the prices,
and lower ones the flows. The rule follows the primal weight of PDLP (Applegate and others, 2021).
"""

import numpy as np

from crpa_model.model.checks import Floats

EVEN = 4  # speeds within this factor are usual, and meddling with them slows a smooth problem


class Balance:
    """Keeps a `factor` on all penalties, and counts the `rounds`."""

    def __init__(self) -> None:
        self.factor, self.rounds = 1.0, 0
        self._last: tuple[Floats, Floats] | None = None

    def observe(self, amounts: Floats, prices: Floats, penalties: Floats) -> None:
        """Raise the penalty `factor` if `prices` move far more than primal `amounts`, or lower it.

        It does so only on every third call, so that steady motion stands out from circling.
        """
        self.rounds += 1
        if self.rounds % 3:
            return
        if self._last is not None and len(self._last[0]) == len(amounts):
            primal = penalties @ (amounts - self._last[0]) ** 2
            dual = (prices - self._last[1]) ** 2 @ (1 / penalties)
            if primal > 0 or dual > 0:
                ratio = np.sqrt((dual + 1e-4 * primal) / (primal + 1e-4 * dual))  # at most 100
                excess = ratio / np.clip(ratio, 1 / EVEN, EVEN)
                self.factor = float(np.clip(self.factor * np.sqrt(excess), 1e-2, 1e3))
        self._last = amounts, prices
