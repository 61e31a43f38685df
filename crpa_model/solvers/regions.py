"""All radios' regions in the reference model, with the slots and the bound that they give."""

from collections.abc import Iterator
from typing import cast

import cvxpy as cp
import numpy as np

from crpa_model.link.answers.dirty_paper import DirtyPaperAnswers
from crpa_model.link.dual_mac import DualMacRegion
from crpa_model.link.layer import LinkLayer
from crpa_model.link.schemes import resolve
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import CrpaError, InputError
from crpa_model.model.problem import scheme_name
from crpa_model.model.slot import Radio
from crpa_model.numerics.columns import Columns
from crpa_model.solvers.search import Search


class StatedRegions:
    """Regions that a scheme states in full. Its own best slots bound their worth."""

    def __init__(self, search: Search, pairs: Iterator[tuple[Radio, cp.Expression]]) -> None:
        self._link, scheme = search.link, resolve(search.problem.scheme)
        what = f"the region of scheme {scheme_name(scheme)}"
        try:
            self.constraints = [
                constraint
                for radio, rates in pairs
                if any(channel.any() for channel in radio.channels)
                for constraint in scheme.region(radio, rates)
            ]
        except CrpaError:
            raise
        except Exception as error:
            raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
        if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in self.constraints):
            raise InputError(f"{what} must be a list of convex CVXPY constraints")

    def bound(self, prices: Floats, slope: float) -> tuple[Floats, float]:
        return prices, self._link.respond(prices, 1e-9, 0.0)[1]

    def best_slots(self, prices: Floats) -> Columns:
        return self._link.respond(prices, 1e-9, 0.0)[0]

    def tighten(self, loads: Floats, orders: list[Floats]) -> bool:
        return False


class DualMacRegions:
    """Dirty paper regions. Their slots are the corners that the solved covariances span."""

    def __init__(self, link: LinkLayer, pairs: Iterator[tuple[Radio, cp.Expression]]) -> None:
        self._link, self._answers = link, cast(DirtyPaperAnswers, link.answers)
        self._regions = [DualMacRegion(*pair) for pair in pairs]
        self._rows = link.answers.row_ranges()
        self._beams: list[Complexes] = []

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [constraint for region in self._regions for constraint in region.constraints]

    def bound(self, prices: Floats, slope: float) -> tuple[Floats, float]:
        """Prices at least as high as those given, and a bound on Θ_link at them."""
        link, proven, worth = self._link, np.zeros_like(prices), 0.0
        self._beams = [region.beams() for region in self._regions]
        for region, rows in zip(self._regions, self._rows, strict=True):
            own, bound = region.certificate()
            proven[link.rows[rows]] = own * slope / link.bandwidths[rows]
            worth += bound * slope
        prices = np.maximum(prices, proven)
        return prices, worth + (prices - proven) @ link.capacities

    def best_slots(self, prices: Floats) -> Columns:
        link = self._link
        parts = []
        for radio, (region, rows) in enumerate(zip(self._regions, self._rows, strict=True)):
            own = prices[link.rows[rows]]
            order = np.argsort(-own, kind="stable")[: np.count_nonzero(own)]
            rates = region.corner(self._beams[radio], order)
            parts.append(self._answers.columns(rows[order], rates, self._beams[radio][order]))
        return link.with_wires(Columns.join(*parts))

    def tighten(self, loads: Floats, orders: list[Floats]) -> bool:
        """Under each of these prices, include the sets of dearest links that are violated."""
        link, grew = self._link, False
        for region, rows, beams in zip(self._regions, self._rows, self._beams, strict=True):
            rates = loads[link.rows[rows]] / link.bandwidths[rows]
            for prices in orders:
                order = np.argsort(-prices[link.rows[rows]], kind="stable")
                order = order[rates[order] > 0]
                excess = rates[order].cumsum() - region.corner(beams, order).cumsum()
                violated = excess > 1e-7 * rates.sum()
                # Sets that differ by a nearly idle link are nearly the same constraint.
                distinct = (rates[order] > 1e-4 * rates.sum()) | (excess == excess.max(initial=0))
                for last in np.flatnonzero(violated & distinct):
                    grew |= region.include(order[: last + 1].tolist())
        return grew
