"""The exact search for the best set of slots, group by group."""

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.modes import Listing, Oracle
from crpa_model.link.medium.shared.packing import Effort, Packing
from crpa_model.model.checks import Floats
from crpa_model.numerics import clock

# Questions for each radio, at first and then whenever the best set rests on one that is still open.
# A hub has more modes than could ever be listed, and its open questions leave the bound loose.
QUESTIONS = (50, 150, 400, 1400)
AT_ONCE = 25  # between two looks at the clock
TRIFLE = 0.1  # the share of `rtol` that may go to questions which are not worth putting


class BestSets:
    """What the groups can earn at one set of prices.

    Attributes:
        lower: What each group can earn, as far as is known.
        bounds: A proven bound for each.
        sending: The radios of the best sets found.
    """

    def __init__(self, blocking: Blocking, useful: Mask, oracle: Oracle, lower: Floats) -> None:
        self._blocking, self._listing = blocking, Listing(blocking, useful, oracle)
        self.lower, self.bounds = lower.copy(), np.full(len(lower), np.inf)
        self.sending = np.zeros(len(blocking.group_of), bool)
        self._packings: dict[int, Packing] = {}
        self._stages = iter(QUESTIONS)
        self._listing.ask(range(len(self.sending)), 1, 0.0)

    def tighten(self, effort: Effort) -> bool:
        """Lower the bounds, and say whether all are within `rtol` of the truth."""
        groups, closed = self._blocking.groups, [False] * len(self.bounds)
        if not self._packings:
            self._list(list(range(len(groups))), effort)
        while True:
            trifle, doubtful = self._trifle(effort), []
            for group, packing in self._packings.items():
                closed[group] = packing.tighten(effort)
                self.bounds[group] = min(self.bounds[group], packing.bound)
                self.sending[groups[group]] = False
                self.sending[[mode.radio for mode in packing.chosen]] = True
                sure = sum(mode.worth for mode in packing.chosen if mode.settled)
                self.lower[group] = max(self.lower[group], sure)
                if any(not mode.settled and mode.worth > trifle for mode in packing.chosen):
                    closed[group] = self.bounds[group] <= self.lower[group] * (1 + effort.rtol)
                    doubtful += [group] * (not closed[group])
            if not (doubtful and self._list(doubtful, effort)):
                return all(closed)

    def _trifle(self, effort: Effort) -> float:
        return TRIFLE * effort.rtol * self.lower.sum() / len(self.sending)

    def _list(self, groups: list[int], effort: Effort) -> bool:
        """Put more questions to these groups' radios, if there is any effort left for that."""
        late = not clock.left()
        if (late and self._packings) or not (questions := next(self._stages, 0)):
            return False
        radios = [self._blocking.groups[group].tolist() for group in groups]
        for _ in range(questions // AT_ONCE):
            if clock.left():
                self._listing.ask([i for own in radios for i in own], AT_ONCE, self._trifle(effort))
        for group, own in zip(groups, radios, strict=True):
            self._packings[group] = Packing(
                self._listing.modes(own), np.array(own), self.lower[group]
            )
        return True
