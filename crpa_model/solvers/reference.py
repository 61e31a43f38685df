"""The reference: the whole of CRPA-E as one CVXPY problem, with no CGP kernel and no pricing.

Under dirty paper coding the model starts with one log-det a node. After each solve a schedule is
fitted to the loads; where it needs more than the node's time, the fit shows which sets of links
are violated, and the model is solved again with those.
"""

from collections.abc import Iterator
from typing import cast

import cvxpy as cp
import numpy as np

from crpa_model.link.answers.dirty_paper import DirtyPaperAnswers
from crpa_model.link.dual_mac import DualMacRegion
from crpa_model.link.layer import LinkLayer
from crpa_model.link.schemes import resolve
from crpa_model.model.checks import Complexes, Floats
from crpa_model.model.errors import CrpaError, InputError, SolverError
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.slot import Radio
from crpa_model.numerics.columns import Columns
from crpa_model.solvers.plan import Plan
from crpa_model.solvers.search import Search
from crpa_model.solvers.slot_fit import fit_slots

MAX_FLOWS = 20_000  # links × sessions
MAX_CUBES = 5_000  # Σ antennas³ over the radio links: 625 links of 2 × 2, or 78 of 4 × 4


def check_size(problem: Problem) -> None:
    """Refuse at once what would take the reference many minutes."""
    links = problem.network.links
    flows = len(links) * len(problem.sessions)
    cubes = sum(max(2, *link.channel.shape) ** 3 for link in links if link.channel is not None)
    if flows > MAX_FLOWS or (cubes > MAX_CUBES and problem.scheme not in ("tdm", "tdm-equal")):
        raise SolverError(
            f"the problem is too big for the reference: links × sessions is {flows} (the limit is "
            f"{MAX_FLOWS}) and Σ antennas³ over the links is {cubes} (the limit is {MAX_CUBES}); "
            'use method="auto"'
        )


def reference(search: Search) -> Iterator[None]:
    """Solve the monolithic model until it has nothing to add and is well scaled."""
    link, dirty = search.link, isinstance(search.link.answers, DirtyPaperAnswers)
    # Each link's rate as a share of its capacity: one variable in both layers' constraints.
    shares = cp.Variable(link.links, nonneg=True)
    rates = [
        cp.multiply(link.capacities[link.rows[own]] / link.bandwidths[own], shares[link.rows[own]])
        for own in link.answers.row_ranges()
    ]
    pairs = zip(link.answers.radios, rates, strict=True)
    regions = _Macs(link, pairs) if dirty else _Declared(search, pairs)
    usable = np.flatnonzero(link.capacities)
    limits = [shares <= np.where(np.isin(np.arange(link.links), link.wires), 1, 2)]
    # A slight charge on loads keeps traffic off detours, whose nodes would need sets too. It is
    # part of the price, and costs at most a fifth of the tolerance.
    charge = 0.2 * min(search.tol, 1e-4) / len(usable)
    while True:
        model = search.formulation(arcs=True)
        used = model.loads[usable] / link.capacities[usable]
        capacity = used <= shares[usable]
        objective = cp.Maximize(model.utility - charge * cp.sum(used))
        problem = cp.Problem(objective, [capacity, *model.constraints, *limits, *regions.constraints])
        search.conic.solve(problem, "the reference model")

        prices = np.zeros(link.links)
        prices[usable] = np.maximum(capacity.dual_value, 0) + charge
        prices, worth = regions.bound(prices * search.network.lengths * model.slope, model.slope)
        search.prove(prices, search.choose(prices), worth)
        paths = search.network.routed(model.flow_values())
        loads = paths.per_link(link.links)
        slots, duals = fit_slots(search, loads, regions.best_slots, prices)
        search.offer(Plan(paths, slots))
        yield
        if not regions.tighten(loads, [prices, duals]) and model.suits(search.typical_rates()):
            return


class _Declared:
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


class _Macs:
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
