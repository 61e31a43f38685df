"""All radios' dirty paper regions in the reference model, with the slots and bound they give."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from crpa_model.link.radio.schemes.dpc.dual_mac import DualMacRegion
from crpa_model.link.radio.senders import Regions
from crpa_model.model.checks import Complexes, Floats, Ints
from crpa_model.model.slot import Radio
from crpa_model.numerics.columns import Columns

VIOLATED = 1e-7  # a set's excess, as a share of the node's rates, that is more than rounding
IDLE = 1e-4  # sets that differ by a link with less than this share are nearly one constraint


class DualMacRegions(Regions):
    """The dual-MAC region of each radio. It starts with one log-det, and `tighten` adds more.

    A slot is a corner of the region for the solved covariances, which is one order of encoding.
    `rows` lists each radio's rows, and `as_columns` packs rows, rates and beams as columns.
    """

    def __init__(
        self,
        radios: Sequence[Radio],
        rows: list[Ints],
        as_columns: Callable[[Ints, Floats, Complexes], Columns],
        rates: list[cp.Expression],
        powers: list[Any],
    ) -> None:
        self._columns, self._rows = as_columns, rows
        self._regions = list(map(DualMacRegion, radios, rates, powers))
        self._beams: list[Complexes] = []

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [constraint for region in self._regions for constraint in region.constraints]

    def bound(self, prices: Floats, costs: Floats, slope: float) -> tuple[Floats, float]:
        self._beams = [region.beams() for region in self._regions]
        proven, worth = prices / slope, 0.0
        for region, rows, cost in zip(self._regions, self._rows, costs / slope, strict=True):
            proven[rows], bound = region.certificate(proven[rows], cost)
            worth += bound
        return slope * proven, slope * worth

    def best_slots(self, prices: Floats, costs: Floats) -> Columns:
        parts = []
        for region, rows, beams in zip(self._regions, self._rows, self._beams, strict=True):
            order = np.argsort(-prices[rows], kind="stable")[: np.count_nonzero(prices[rows])]
            parts.append(self._columns(rows[order], region.corner(beams, order), beams[order]))
        return Columns.join(*parts)

    def tighten(self, rates: Floats, orders: list[Floats]) -> bool:
        """Sort each radio's links by each of the price vectors, and add the violated prefixes."""
        grew = False
        for region, rows, beams in zip(self._regions, self._rows, self._beams, strict=True):
            own = rates[rows]
            for prices in orders:
                order = np.argsort(-prices[rows], kind="stable")
                order = order[own[order] > 0]
                excess = own[order].cumsum() - region.corner(beams, order).cumsum()
                distinct = (own[order] > IDLE * own.sum()) | (excess == excess.max(initial=0))
                for last in np.flatnonzero((excess > VIOLATED * own.sum()) & distinct):
                    grew |= region.include(order[: last + 1].tolist())
        return grew
