"""All radios' dirty paper regions in the reference model, with the slots and bound they give."""

import itertools
from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from crpa_model.link.radio.schemes.dpc.dual_mac import DualMacRegion
from crpa_model.link.radio.senders import Mode, Regions
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.numerics.columns import Columns

VIOLATED = 1e-7  # a set's excess, as a share of the node's rates, that is more than rounding
IDLE = 1e-4  # sets that differ by a link with less than this share are nearly one constraint


class DualMacRegions(Regions):
    """The dual-MAC region of each radio. It starts with one log-det, and `tighten` adds more.

    A slot is a corner of the region for the solved covariances, which is one order of encoding.
    `channels` has each mode's (links, T, m, n) channels, and `as_columns` packs rows, rates and
    beams as columns.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        channels: Sequence[Complexes],
        as_columns: Callable[[Ints, Floats, Complexes], Columns],
    ) -> None:
        """Build a dual-MAC rate region in CVXPY for each radio in `modes`, from its `channels`."""
        self._columns, self._modes, self._rows = as_columns, modes, [mode.rows for mode in modes]
        self._regions = [DualMacRegion(h, *m[2:]) for h, m in zip(channels, modes, strict=True)]

    @property
    def constraints(self) -> list[cp.Constraint]:
        """All radios' dual-MAC constraints so far, which cover only some subsets of their links."""
        return [constraint for region in self._regions for constraint in region.constraints]

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, Floats]:
        """Return link prices near `prices`, and each radio's upper bound on its subproblem there.

        The subproblem is max Σ price·rate − cost·power. The bounds come from the duals of the last
        CVXPY solve, whose objective was divided by `slope`.
        """
        proven, worth = prices / slope, np.zeros(len(costs))
        for region, (radio, rows, *_) in zip(self._regions, self._modes, strict=True):
            proven[rows], worth[radio] = region.certificate(proven[rows], costs[radio] / slope)
        return slope * proven, slope * worth

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        """Return a column of link rates for each radio, from the last CVXPY solve's covariances.

        The links are encoded in order of falling price. `costs` is unused.
        """
        parts = []
        for region, rows in zip(self._regions, self._rows, strict=True):
            beams = region.beams()
            order = np.argsort(-prices[rows], kind="stable")[: np.count_nonzero(prices[rows])]
            parts.append(self._columns(rows[order], region.corner(beams, order), beams[order]))
        return Columns.join(*parts)

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Add sum-rate constraints that the link `rates` violate, and return whether any was new.

        The sets checked are a radio's 1, 2, … highest-priced links, at each price vector in
        `orders`.
        """
        grew = False
        for region, rows in zip(self._regions, self._rows, strict=True):
            if not (own := rates[rows]).any():
                continue
            beams, time = region.beams(), region.time_value()
            for prices in orders:
                order = np.argsort(-prices[rows], kind="stable")
                order = order[own[order] > 0]
                excess = own[order].cumsum() - time * region.corner(beams, order).cumsum()
                distinct = (own[order] > IDLE * own.sum()) | (excess == excess.max(initial=0))
                for last in np.flatnonzero((excess > VIOLATED * own.sum()) & distinct):
                    grew |= region.include(order[: last + 1].tolist())
        return grew

    def missing(self) -> int:
        """Count the rate-region inequalities that the first CVXPY model omits.

        There is one for each subset of a node's links. They are added when violated, or all at once
        by `complete`.
        """
        return sum(2 ** int(np.count_nonzero(each.capacities)) - 2 for each in self._regions)

    def complete(self) -> None:
        """Add the sum-rate constraint of every subset of each radio's links, for exact regions."""
        for region in self._regions:
            links = np.flatnonzero(region.capacities).tolist()
            for size in range(1, len(links)):
                for subset in itertools.combinations(links, size):
                    region.include(list(subset))
