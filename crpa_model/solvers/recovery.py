"""From any plan to a feasible point."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import is_comparison
from crpa_model.model.declared.variables import Point
from crpa_model.routing.layer import SLACK
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan, cover, mixture, throttled, trim

TRACES = (1e-7, 1e-6, 1e-5)  # shares of the interior plan: a solver's rounding, and a little more

Wish = Point | Callable[[Point], Point | None] | None  # or a function that fits one to a plan


class Primal(NamedTuple):
    """A feasible plan, the point that it realises, the objective there and its slope."""

    plan: Plan
    point: Point
    utility: float
    slope: float

    @property
    def rates(self) -> Floats:
        """Each session's rate."""
        return self.point.rates


class Anchor(NamedTuple):
    """A `plan` that meets all demands, and the `time` that its busiest owner needs."""

    plan: Plan
    time: float


@dataclass(frozen=True)
class Repair:
    """Makes plans feasible.

    Attributes:
        anchor: Mixing it in repairs a plan for which slowing down would break a demand.
        interior: A plan well inside the constraints. Mixing it in repairs one that is outside.
    """

    layers: Layers
    anchor: Anchor | None = None
    interior: Plan | None = None

    @property
    def time_allowed(self) -> float:
        """1, or a rounding more where the demands leave no time to spare."""
        return 1.0 if self.anchor is None else max(self.anchor.time, 1.0)

    def __call__(self, plan: Plan, wish: Wish = None) -> Primal | None:
        """The first of the plan's repairs that is feasible and has a finite objective.

        The `wish` gives the user's own variables, and capacities and powers to settle for.
        """
        primal = self._first(self._candidates(plan), wish)
        if self.layers.link.shared:
            return better(primal, self._first([throttled(plan, self.layers.link)], wish))
        return primal

    def _first(self, candidates: Iterable[Plan], wish: Wish) -> Primal | None:
        for candidate in candidates:
            point = self.layers.point(candidate)
            if not self.layers.network.meets_demands(point.rates):
                continue
            if primal := self._granted(candidate, point, wish):
                return primal
            wish = None if callable(wish) else wish  # one fit is dear enough
        return None

    def _candidates(self, plan: Plan) -> Iterator[Plan]:
        """Plans that fit the capacities, ever further from the given one."""
        link, anchor = self.layers.link, self.anchor
        if self.layers.on_power and "capacities" not in self.layers.network.quantities.at:
            useful = plan.slots.worth(plan.paths.per_link(link.links)) > 0
            plan = Plan(plan.paths, plan.slots.select(useful))
        plan, times = cover(plan, link)
        yield (fitting := trim(plan, times, link))
        if anchor is not None and anchor.time < 1 < times.max():
            plan = mixture([plan, anchor.plan], [1 - anchor.time, times.max() - 1])
            mixed = trim(*cover(plan, link), link)
            if not self.layers.network.meets_demands(self.layers.network.rates(fitting.paths)):
                fitting = mixed
            yield mixed
        if self.interior is not None:
            for share in (*self._share_needed(fitting, self.interior), *TRACES):
                yield trim(*cover(mixture([fitting, self.interior], [1, share]), link), link)

    def _share_needed(self, plan: Plan, interior: Plan) -> Iterator[float]:
        """How much of the interior brings the plan within its inequalities, by convexity."""
        declared = self.layers.network.declared
        if declared.own or not declared.constraints:
            return
        outside, inside = (declared.differences(self.layers.point(p)) for p in (plan, interior))
        shares = [0.0]
        for constraint, excess, room in zip(declared.constraints, outside, inside, strict=True):
            if is_comparison(constraint):
                mendable = (excess > 0) & (room < 0)
                shares += (excess[mendable] / -room[mendable]).tolist()
        if TRACES[0] < max(shares) < math.inf:
            yield max(shares)

    def _granted(self, plan: Plan, point: Point, wish: Wish) -> Primal | None:
        """The plan as it is, or as the wish would have it if that is better."""
        declared = self.layers.network.declared
        if callable(wish):
            if not declared.own and (primal := self._checked(plan, point)):
                return primal
            if (wish := wish(point)) is None:
                return None
            kept = np.divide(
                wish.rates, point.rates, np.ones(len(point.rates)), where=point.rates > 0
            )
            paths = plan.paths.weighted(plan.paths.weights * kept[plan.paths.owners % len(kept)])
            plan = Plan(paths, plan.slots)
            point = self.layers.point(plan)
        if wish is None:
            return None if declared.own else self._checked(plan, point)
        primal = self._checked(plan, point := point._replace(own=wish.own))
        if point.capacities is not None:
            lowered = np.maximum(np.fmin(point.capacities, wish.capacities), point.loads)
            point = point._replace(capacities=lowered)
        elif point.powers is None:
            return primal
        if point.powers is not None:
            raised = np.minimum(
                np.fmax(point.powers, wish.powers), self.layers.link.loudest(plan.slots)
            )
            point = point._replace(powers=raised)
        wasteful = self._checked(plan, point)
        if primal and wasteful and wasteful.utility <= primal.utility + SLACK * primal.slope:
            return primal
        return wasteful or primal

    def _checked(self, plan: Plan, point: Point) -> Primal | None:
        network = self.layers.network
        if network.allows(point) and (utility := network.declared.value(point)) > -math.inf:
            return Primal(plan, point, utility, network.declared.slope(point))
        return None


def better(best: Primal | None, other: Primal | None) -> Primal | None:
    """The point of higher utility; of equal ones, the first."""
    return other if best is None or (other is not None and other.utility > best.utility) else best
