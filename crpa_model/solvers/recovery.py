"""Primal recovery: from a master's plan, which may be a little infeasible, to a feasible point."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crpa_model.model.checks import Floats
from crpa_model.model.cvxpy_private import is_comparison
from crpa_model.model.declared.variables import Point
from crpa_model.routing.layer import SLACK
from crpa_model.solvers.layers import Layers
from crpa_model.solvers.plan import Plan, covered, mixture, within_capacity

# What a master chose besides the plan: the user's own variables, and capacities and powers. Or a
# function that chooses those for a given point, and may also lower its rates.
Proposal = Point | Callable[[Point], Point | None] | None


class Primal(NamedTuple):
    """A feasible plan, its values as a point, and the objective and its slope there."""

    plan: Plan
    point: Point
    utility: float
    slope: float

    @property
    def rates(self) -> Floats:
        """(F,) each session's rate."""
        return self.point.rates


class Demands(NamedTuple):
    """A `plan` that meets all demands, and the `time` that its busiest owner needs."""

    plan: Plan
    time: float


@dataclass(frozen=True)
class Recovery:
    """Makes plans feasible, by scaling down their flows and by mixing in feasible plans.

    Attributes:
        demands: Is mixed in where scaling down the flows would leave a demand unmet.
        interior: A plan well inside the user's constraints, mixed in where those are violated.
    """

    layers: Layers
    demands: Demands | None = None
    interior: Plan | None = None

    @property
    def time_allowed(self) -> float:
        """The limit on a sender's total time share: 1, or a rounding more if demands need it."""
        return 1.0 if self.demands is None else max(self.demands.time, 1.0)

    def time_with_margin(self, plan: Plan, time: float, most: float) -> float:
        """Return the limit on each sender's total time share for the next master problem.

        `plan` solved the last one under the limit `time`, and overran it by rounding. The new limit
        is below 1 by twice that overrun, but by at `most` so much. Without this margin, making the
        plan feasible would push a rate below its demand.
        """
        overrun = covered(plan, self.layers.link)[1].max() - time
        least = 1 - most if self.demands is None else max(1 - most, (1 + self.demands.time) / 2)
        return min(max(min(1 - 2 * overrun, time), least), self.time_allowed)

    def __call__(self, plan: Plan, proposal: Proposal = None) -> Primal | None:
        """Return a feasible point near the plan, with a finite objective; None if none is found.

        `proposal` has the master problem's capacities, powers and values of the user's own CVXPY
        variables, or is a function that chooses those.
        """
        for candidate in self._candidates(plan):
            point = self.layers.point(candidate)
            if not self.layers.network.meets_demands(point.rates):
                continue
            if callable(proposal):  # that takes a CVXPY solve, so it is tried only once
                primal, proposal = self._fitted(candidate, point, proposal), None
            else:
                primal = self._as_proposed(candidate, point, proposal)
            if primal:
                return primal
        return None

    def _candidates(self, plan: Plan) -> Iterator[Plan]:
        """Yield versions of the plan that overload no link, for the caller to test in turn.

        In the first, flows are scaled down to fit. The others mix in plans that meet the demands
        and the user's constraints.
        """
        link, network, demands = self.layers.link, self.layers.network, self.demands
        if self.layers.on_power and "capacities" not in network.quantities.at:
            useful = plan.slots.worth(plan.paths.per_link(link.links)) > 0  # the others waste power
            plan = Plan(plan.paths, plan.slots.select(useful))
        fitting = within_capacity(plan, link)
        yield self._within_caps(fitting) if len(network.side.caps) else fitting
        if demands is not None and demands.time < 1:
            plan, times = covered(plan, link)
            shares = [1 - demands.time, max(times.max() - 1, 0.0)]  # so that the time is just 1
            yield (mixed := within_capacity(mixture([plan, demands.plan], shares), link))
            fitting = fitting if network.meets_demands(network.rates(fitting.paths)) else mixed
        if self.interior is not None:
            needed = self._share_needed(fitting, self.interior)
            # The last three shares mend a solver's rounding, in constraints of any kind.
            for share in (*[needed] * (SLACK < needed < math.inf), SLACK, 10 * SLACK, 100 * SLACK):
                yield within_capacity(mixture([fitting, self.interior], [1, share]), link)

    def _within_caps(self, plan: Plan) -> Plan:
        """Scale down the flows and slots that exceed a user's cap; return the plan that results.

        The given plan must overload no link, and neither does the result.
        """
        (paths, slots), link, network = plan, self.layers.link, self.layers.network
        speeds = network.side.caps.speeds(network.quantities.of(self.layers.point(plan)))
        parts = network.quantities.parts(speeds)
        kept = parts.get("loads", np.ones(link.links))
        if "powers" in parts:
            slots = slots.weighted(slots.weights * link.spending(slots).least(parts["powers"]))
            loads, offered = paths.per_link(link.links), slots.per_link(link.links)
            kept = np.divide(offered, loads, out=kept.copy(), where=offered < kept * loads)
        return Plan(paths.weighted(paths.weights * paths.least(kept)), slots)

    def _share_needed(self, plan: Plan, interior: Plan) -> float:
        """Return how much of the strictly feasible plan `interior` must be mixed into `plan`.

        The mixture (plan + x·interior) / (1 + x) then meets the user's inequalities. Returns x.
        """
        declared, shares = self.layers.network.declared, [0.0]
        if declared.constraints and not declared.own:
            outside, inside = (declared.differences(self.layers.point(p)) for p in (plan, interior))
            for constraint, excess, room in zip(declared.constraints, outside, inside, strict=True):
                if is_comparison(constraint):
                    mendable = (excess > 0) & (room < 0)
                    shares += (excess[mendable] / -room[mendable]).tolist()
        return max(shares)

    def _fitted(
        self, plan: Plan, point: Point, fit: Callable[[Point], Point | None]
    ) -> Primal | None:
        """Return the plan as a feasible point, cut to `fit`'s rates if need be; or None.

        `point` has the plan's rates and loads. `fit` gives the best feasible values within those.
        """
        if primal := self._as_proposed(plan, point, None):
            return primal
        if (best := fit(point)) is None:
            return None
        kept = np.divide(best.rates, point.rates, np.ones(len(best.rates)), where=point.rates > 0)
        plan = Plan(plan.paths.weighted(plan.paths.weights * kept[plan.paths.owners]), plan.slots)
        return self._as_proposed(plan, self.layers.point(plan), best)

    def _as_proposed(self, plan: Plan, point: Point, proposal: Point | None) -> Primal | None:
        """Return the plan as a feasible point with its utility; None if it violates a constraint.

        `point` has the plan's rates and loads. `proposal` is the master problem's solution, which
        gives the user's own CVXPY variables. Its lower capacities and higher powers are taken too
        if that is better, since a radio can always code more slowly and send more loudly.
        """
        if proposal is None:
            return None if self.layers.network.declared.own else self._checked(plan, point)
        primal = self._checked(plan, point := point._replace(own=proposal.own))
        if point.capacities is None and point.powers is None:
            return primal
        if point.capacities is not None:
            lowered = np.maximum(np.fmin(point.capacities, proposal.capacities), point.loads)
            point = point._replace(capacities=lowered)
        if point.powers is not None:
            most = self.layers.link.most_power(plan.slots)
            point = point._replace(powers=np.minimum(np.fmax(point.powers, proposal.powers), most))
        wasteful = self._checked(plan, point)
        if primal and wasteful and wasteful.utility <= primal.utility + SLACK * primal.slope:
            return primal
        return wasteful or primal

    def _checked(self, plan: Plan, point: Point) -> Primal | None:
        """Return a plan and its `point` of values with their utility; None if infeasible or −∞."""
        network = self.layers.network
        if network.allows(point) and (utility := network.declared.value(point)) > -math.inf:
            return Primal(plan, point, utility, network.declared.slope(point))
        return None
