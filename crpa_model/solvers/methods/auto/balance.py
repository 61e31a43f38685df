"""Keeping flows and prices moving at like speeds.

Under an objective with corners, one of the two often settles while the other creeps on at a steady
pace. Higher penalties speed the prices, and lower ones the flows. The rule follows the primal
weight of PDLP (Applegate and others, 2021).
"""

import numpy as np

from crpa_model.model.checks import Floats

ROUNDS = 3  # between two looks, so that steady motion stands out from circling
EVEN = 4  # speeds within this factor are usual, and meddling with them slows a smooth problem
STEEPEST = 100  # a ratio of speeds beyond this says no more
LOWEST, HIGHEST = 1e-2, 1e3


class Balance:
    """A `factor` on all penalties."""

    def __init__(self) -> None:
        self.factor, self._rounds = 1.0, 0
        self._last: tuple[Floats, Floats] | None = None

    def observe(self, amounts: Floats, prices: Floats, penalties: Floats) -> None:
        """Take note of a round's loads and prices, under these penalties."""
        self._rounds += 1
        if self._rounds % ROUNDS:
            return
        if self._last is not None and len(self._last[0]) == len(amounts):
            primal = penalties @ (amounts - self._last[0]) ** 2
            dual = (prices - self._last[1]) ** 2 @ (1 / penalties)
            if primal > 0 or dual > 0:
                ratio = np.sqrt((dual + primal / STEEPEST**2) / (primal + dual / STEEPEST**2))
                excess = ratio / np.clip(ratio, 1 / EVEN, EVEN)
                self.factor = float(np.clip(self.factor * np.sqrt(excess), LOWEST, HIGHEST))
        self._last = amounts, prices

    def raise_by(self, factor: float) -> None:
        """Speed the prices, whatever has been observed."""
        self.factor = min(factor * self.factor, HIGHEST)
