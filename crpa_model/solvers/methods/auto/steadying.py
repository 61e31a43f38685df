"""Steadier prices for the layers to answer: a master's own circle the solution."""

import math

from crpa_model.model.checks import Floats

# The prices last tried keep the share to which the gap fell in so many rounds. So they count for
# little while it falls fast, as on a small mesh. Keeping more than the most holds the prices back.
ROUNDS, MOST_KEPT = 3, 0.7


class Steadying:
    """A running average of a master's prices and tolls."""

    def __init__(self) -> None:
        self._gaps: list[float] = []
        self._tried: tuple[Floats, ...] = ()

    def __call__(self, gap: float, *prices: Floats) -> tuple[Floats, ...]:
        """What to try in this round, which begins at this `gap`."""
        self._gaps.append(gap)
        if len(self._gaps) > ROUNDS + 1 and 0 < (earlier := self._gaps[-1 - ROUNDS]) < math.inf:
            kept = min(gap / earlier, MOST_KEPT)
            pairs = zip(self._tried, prices, strict=True)
            prices = tuple(kept * old + (1 - kept) * new for old, new in pairs)
        self._tried = prices
        return prices
