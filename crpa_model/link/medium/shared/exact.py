"""The exact search for the set of slots that earns most, group by group."""

import numpy as np

from crpa_model.link.medium.shared.blocking import Blocking, Mask
from crpa_model.link.medium.shared.independent_set import IndependentSet
from crpa_model.link.medium.shared.modes import Listing, Oracle
from crpa_model.model.checks import Floats, Ints
from crpa_model.numerics import clock

# The branches of each radio's listing that are solved at first, and then each time that the best
# set holds an unsolved one. A hub has more modes than could ever be listed.
BRANCHES = (50, 150, 400, 1400)
NEGLIGIBLE = 0.1  # the share of the allowed error that may go to branches not worth solving


class BestSets:
    """Bounds from both sides on what each group can earn at one set of prices.

    Args:
        blocking: Who blocks whom.
        useful: Whether each row can earn anything.
        oracle: Solves each radio's subproblem on some of its rows.
        lower: What each group is known to be able to earn.

    Attributes:
        lower: That, or the worth of a better set that has been found since.
        bounds: A proven upper bound for each group.
    """

    def __init__(self, blocking: Blocking, useful: Mask, oracle: Oracle, lower: Floats) -> None:
        """Begin the exact search for who should send, by solving each radio's subproblem alone."""
        self._blocking, self._listing = blocking, Listing(blocking, useful, oracle)
        self.lower, self.bounds = lower.copy(), np.full(len(lower), np.inf)
        self._count = len(blocking.group_of)
        self._problems: dict[int, IndependentSet] = {}
        self._branches = iter(BRANCHES)
        self._listing.solve_branches(range(self._count), 1, 0.0)

    @property
    def served(self) -> Ints:
        """The radio links that the groups' best sets so far serve."""
        modes = (mode for problem in self._problems.values() for mode in problem.chosen)
        return np.array([row for mode in modes for row in mode.rows], np.int64)

    def tighten(self, rtol: float, nodes: int) -> None:
        """Narrow the lower and upper bounds on the highest Σ price·rate of interfering radios.

        They are `lower` and `bounds`, and end within `rtol` of each other if possible. `nodes` is
        the most nodes of branch and bound. If it is 0, only the LP relaxation is solved.
        """
        groups = self._blocking.groups
        negligible = NEGLIGIBLE * rtol * self.lower.sum() / self._count
        doubtful = [] if self._problems else list(range(len(groups)))
        while not doubtful or self._list_modes(doubtful, negligible):
            doubtful = []
            for group, problem in self._problems.items():
                problem.tighten(rtol, nodes)
                self.bounds[group] = min(self.bounds[group], problem.bound)
                sure = sum(mode.worth for mode in problem.chosen if mode.rows)
                self.lower[group] = max(self.lower[group], sure)
                guessed = any(not m.rows and m.worth > negligible for m in problem.chosen)
                if guessed and self.bounds[group] > self.lower[group] * (1 + rtol):
                    doubtful.append(group)
            if not doubtful:
                return

    def _list_modes(self, groups: list[int], negligible: float) -> bool:
        """Find more sets of links for these groups' radios to serve; rebuild the search over them.

        Each set is a vertex of its group's independent-set problem. Sets that can earn no more than
        `negligible` are not explored. Returns False, and does nothing, if the time or the budget
        `BRANCHES` is spent; else True.
        """
        if (self._problems and not clock.left()) or not (count := next(self._branches, 0)):
            return False
        radios = [self._blocking.groups[group].tolist() for group in groups]
        with clock.share(0.5):  # the rest of the time is for choosing among the modes
            self._listing.solve_branches([i for own in radios for i in own], count, negligible)
        for group, own in zip(groups, radios, strict=True):
            modes = self._listing.modes(own)
            self._problems[group] = IndependentSet(modes, self._count, self.lower[group])
        return True
